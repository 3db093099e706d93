"""Cue a hand, send the cue as a marker, and say what the decoder made of it.

Start each line in a terminal of its own. With an amplifier, leave out the first.

    python examples/bci_subject.py
    python examples/bci_stimulus.py
    neurotide run bci --stream bci-subject --markers bci-cues --view
"""

import contextlib
import random
import sys

import pylsl

import neurotide

ADDRESS = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"
HANDS, ROUNDS = ["left", "right"], 10
SETTLE, MOVE, REST = 1.5, 3.0, 1.0  # seconds. By SETTLE the decoder's window lies within the trial.


def decisions(decoder, until):
    """The decoder's results up to this time on the LSL clock."""
    for result in decoder:
        yield result
        if result["time"][-1] >= until:
            return
    sys.exit("The pipeline has stopped.")


cues = pylsl.StreamOutlet(pylsl.StreamInfo("bci-cues", "Markers", 1, 0, "string", "bci-cues"))
with contextlib.suppress(KeyboardInterrupt), neurotide.Subscriber(ADDRESS, "decode") as decoder:
    print("Waiting for the pipeline.", flush=True)
    next(decoder, None)
    for hand in [hand for _ in range(ROUNDS) for hand in random.sample(HANDS, len(HANDS))]:
        list(decisions(decoder, pylsl.local_clock() + REST))
        print(f"Clench your {hand} fist ...", end=" ", flush=True)
        cue = pylsl.local_clock()  # on a screen, take it right after the flip that shows the cue
        cues.push_sample([hand], cue)

        late = [r for r in decisions(decoder, cue + MOVE) if r["time"][-1] >= cue + SETTLE]
        if all(result["ready"].all() for result in late):
            mean = sum(result["probability"].mean("time") for result in late) / len(late)
            print(f"relax. Decoded: {mean.idxmax().item()} ({mean.max().item():.0%})", flush=True)
        else:
            print("relax. Calibrating.", flush=True)
