"""A P300 speller. Look at the green letter, and count its flashes.

It has you copy letters until the decoder is calibrated, and then spell a word. Start each line in a
terminal of its own. With an amplifier, leave out the first.

    python examples/speller_subject.py
    python examples/speller.py HELLO
    neurotide run p300 --stream speller-subject --markers speller-flashes --view

Flashes can provoke seizures in people with photosensitive epilepsy. Measure your screen's delay
with `neurotide delay`.
"""

import random
import sys

import pylsl
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QApplication, QGridLayout, QLabel, QWidget

import neurotide

GRID = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"
WORD = sys.argv[1].upper().replace(" ", "_") if len(sys.argv) > 1 else "HELLO"
ADDRESS = sys.argv[2] if len(sys.argv) > 2 else "tcp://127.0.0.1:5555"
LINES = {f"row {i + 1}": GRID[6 * i : 6 * i + 6] for i in range(6)}
LINES |= {f"column {i + 1}": GRID[i::6] for i in range(6)}
ON, OFF, PAUSE = 80, 60, 2000  # milliseconds. A pause of over a second begins a new round.
PRACTICE, MOST = 5, 15  # repetitions for a letter


def show(lit, colour):
    for letter, cell in cells.items():
        cell.setStyleSheet(f"color: {colour if letter in lit else '#444'}")
    window.repaint()


def listen():
    """Whether the decoder is ready, and what it has chosen, if anything."""
    ready, choice = False, ""
    while (result := decoder.get(0)) is not None:
        ready |= bool(result["ready"].any())
        choice += "".join(result["choice"].values)
    return ready, choice


def spell(letter, practice):
    """Flash for one letter. Yields the milliseconds to wait, and returns what `listen` heard."""
    show(letter, "#4c4")
    yield PAUSE
    ready = listen()[0]
    for _ in range(PRACTICE if practice else MOST):
        for name in random.sample(list(LINES), len(LINES)):
            show(LINES[name], "white")
            stamp = pylsl.local_clock()
            flashes.push_sample([name], stamp)
            # Only the calibration and the score use this one.
            flashes.push_sample(["target" if letter in LINES[name] else "other"], stamp)
            yield ON
            show("", "")
            yield OFF
            now, choice = listen()
            ready |= now
            if choice and not practice:
                return ready, choice
    return ready, "?"


def session():
    print("Waiting for the pipeline.", flush=True)
    while not flashes.have_consumers():
        yield 100
    top.setText("Calibrating")
    while not (yield from spell(random.choice(GRID), practice=True))[0]:
        pass
    spelt = ""
    for letter in WORD:
        top.setText(f"{WORD}: {spelt}")
        spelt += (yield from spell(letter, practice=False))[1]
        print(f"Spelt: {spelt}", flush=True)
    top.setText(f"{WORD}: {spelt}")
    yield PAUSE


def advance():
    if (wait := next(steps, None)) is None:
        app.quit()
    else:
        timer.start(wait)


if set(WORD) - set(GRID):
    sys.exit(f"The word can hold only these: {GRID}")
app, name = QApplication([]), "speller-flashes"
window, top = QWidget(), QLabel("Waiting for the pipeline")
window.setStyleSheet("background: black; color: white; font-size: 48px")
cells, layout = {letter: QLabel(letter) for letter in GRID}, QGridLayout(window)
layout.addWidget(top, 0, 0, 1, 6)
for at, cell in enumerate(cells.values()):
    layout.addWidget(cell, 1 + at // 6, at % 6, Qt.AlignmentFlag.AlignCenter)
window.resize(720, 720)
window.show()
flashes = pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, "string", name))
with neurotide.Subscriber(ADDRESS, "decode") as decoder:
    steps, timer = session(), QTimer(singleShot=True, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(advance)
    advance()
    app.exec()
