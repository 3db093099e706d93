"""Frames a second and memory of the viewer, beside plain pyqtgraph curves.

A pipeline in another process publishes 64 channels at 1 kHz and their bands, in 10 ms chunks.
A frame counts when Qt has painted it. The window is offscreen unless QT_QPA_PLATFORM is set.
"""

import itertools
import multiprocessing
import os
import time
from contextlib import contextmanager

import numpy as np
import psutil

from benchmarks._common import table

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

RATE, CHANNELS, CHUNK, SPAN = 1000, 64, 10, 10
SECONDS = 5.0  # of each measurement
SHORT = 60  # seconds of signal in the shorter run for memory


def signal():
    """20 s of 1/f noise with alpha, (sample, channel) in volts. It loops without a seam."""
    rng, count = np.random.default_rng(0), 20 * RATE
    spectrum = np.fft.rfft(rng.standard_normal((count, CHANNELS)), axis=0)
    noise = np.fft.irfft(spectrum / np.sqrt(1 + np.fft.rfftfreq(count, 1 / RATE))[:, None], axis=0)
    alpha = np.outer(np.sin(2 * np.pi * 10 * np.arange(count) / RATE), np.linspace(0, 2, CHANNELS))
    return 1e-5 * (noise / noise.std() + alpha)


def publish(pipe, paced):
    """Send a full screen at once, then go on in real time; or send as many seconds as are asked."""
    import mne

    from neurotide.pipeline import load
    from sim.info import describe
    from sinks.zeromq.address import ANY_FREE_PORT
    from sinks.zeromq.publisher import Publisher
    from streamer.chunk import Chunk, Marker
    from streamer.engine.core import Engine

    info = mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, RATE, "eeg")
    publisher, data = Publisher(ANY_FREE_PORT), signal()
    engine = Engine(load("bands"), describe(info, "benchmark"), [publisher])
    pipe.send(publisher.address)
    while not publisher.wants_signal():
        publisher.tend()
        time.sleep(0.01)

    def send(start, size):
        if start % RATE == 0:
            publisher.report({"state": "running", "received": start})
            engine.feed([Marker(start / RATE, f"second {start // RATE}")])
        engine.feed(Chunk(data[start % len(data) :][:size], start))

    for second in range(SPAN + 2) if paced else itertools.count():
        if not paced:
            pipe.recv()
        for start in range(second * RATE, (second + 1) * RATE, 200):
            send(start, 200)
    began = time.perf_counter() - (SPAN + 2)
    for start in itertools.count((SPAN + 2) * RATE, CHUNK):
        time.sleep(max(0, began + (start + CHUNK) / RATE - time.perf_counter()))
        send(start, CHUNK)


@contextmanager
def viewer(paced):
    from sinks.viewer.window.main import Window

    context = multiprocessing.get_context("spawn")
    pipe, other = context.Pipe()
    process = context.Process(target=publish, args=(other, paced), daemon=True)
    process.start()
    other.close()
    window = Window(pipe.recv())
    window.show()
    try:
        yield window, pipe
    finally:
        window.close()
        process.terminate()
        process.join()


def measure(*plots):
    """Frames a second of the plot that is painted least, its longest wait, and the CPU used."""
    from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer

    class Counter(QObject):
        def __init__(self, plot):
            super().__init__()
            self.times = []
            plot.viewport().installEventFilter(self)

        def eventFilter(self, _, event):
            if event.type() == QEvent.Type.Paint:
                self.times.append(time.perf_counter())
            return False

    counters, loop = [Counter(plot) for plot in plots], QEventLoop()
    QTimer.singleShot(round(1e3 * SECONDS), loop.quit)
    began, used = time.perf_counter(), time.process_time()
    loop.exec()
    elapsed, used = time.perf_counter() - began, time.process_time() - used
    times = min((counter.times for counter in counters), key=len)
    return len(times) / elapsed, np.diff(times).max(), used / len(times)


def ours(app):
    with viewer(paced=True) as (window, _):
        while not (window.view and window.view.now > SPAN + 4):
            app.processEvents()
        panel = window.tabs.panels[0]
        assert len(window.traces.page) == CHANNELS
        figures = measure(window.traces.plot, panel.scalogram.plot, panel.raster.plot)
        assert not window.feed.missed and not window.tabs.failures
        return figures, window.traces.plot.size()


def plain(size, thinned):
    """A curve for each channel, set anew each frame from samples that are in memory already."""
    import pyqtgraph as pg
    from PySide6.QtCore import QTimer

    rows = np.ascontiguousarray(signal().T / 5e-5 + np.arange(CHANNELS)[:, None])
    x, starts = np.arange(-SPAN * RATE, 0) / RATE, itertools.cycle(range(0, SPAN * RATE, 25))
    plot = pg.PlotWidget()
    plot.resize(size)
    plot.setRange(xRange=(-SPAN, 0), yRange=(-1, CHANNELS), padding=0)
    plot.setDownsampling(auto=thinned, mode="peak")
    curves = [plot.plot(pen="k") for _ in rows]

    def draw():
        start = next(starts)
        for curve, row in zip(curves, rows, strict=True):
            curve.setData(x, row[start : start + len(x)], skipFiniteCheck=True)

    timer = QTimer(plot, interval=25, timeout=draw)
    timer.start()
    plot.show()
    figures = measure(plot)
    timer.stop()
    plot.hide()
    return figures


def memory(app):
    """Resident megabytes after SHORT seconds of signal, and after ten times as many."""
    sizes = []
    with viewer(paced=False) as (window, pipe):
        window.timer.stop()
        for second in range(2, 10 * SHORT + 1, 2):
            pipe.send(None)
            pipe.send(None)
            while not (window.view and window.view.now > second - 0.1):
                time.sleep(0.005)
                window.tick()
            app.processEvents()
            if second in (SHORT, 10 * SHORT):
                sizes.append(psutil.Process().memory_info().rss / 1e6)
        assert not window.feed.missed and not window.tabs.failures
    return sizes


def main():
    from sinks.viewer.launch import application

    app = application()
    short, long = memory(app)
    figures, size = ours(app)
    results = {
        "neurotide: traces and the bands panel, from ZeroMQ": figures,
        "pyqtgraph curves alone, with its peak downsampling": plain(size, True),
        "pyqtgraph curves alone": plain(size, False),
    }
    table(
        f"{CHANNELS} traces of {SPAN} s at {RATE} Hz; each asks for 40 frames/s",
        ["drawn by", "frames/s", "longest wait (ms)", "CPU a frame (ms)", "CPU, to neurotide's"],
        [
            [
                name,
                f"{rate:.1f}",
                f"{1e3 * wait:.0f}",
                f"{1e3 * cpu:.1f}",
                f"{cpu / figures[2]:.1f}×",
            ]
            for name, (rate, wait, cpu) in results.items()
        ],
    )
    table(
        "Memory of the viewer's process",
        ["signal shown (s)", "resident (MB)", "to the shorter run"],
        [[SHORT, f"{short:.1f}", "1.00×"], [10 * SHORT, f"{long:.1f}", f"{long / short:.2f}×"]],
    )


if __name__ == "__main__":
    main()
