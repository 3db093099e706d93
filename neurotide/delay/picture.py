"""The plot of `neurotide delay`."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection

from neurotide.delay.edges import Read
from neurotide.delay.measure import Delays
from neurotide.report.drawing import plots
from streamer.errors import NeurotideError

_MOST_TRACES = 60


def draw(
    path: Path, found: Delays, read: Read, rate: float, within: tuple[float, float], channel: str
) -> None:
    """The signal around some markers, each delay in time, and their histogram."""
    with plots.styled():
        traces, course, counts = plots.panels(3.4, 1, 3, width_ratios=[3, 3, 2])
        lines = []
        for time in found.times[:: 1 + len(found.times) // _MOST_TRACES]:
            start, stop = (round((time + lag) * rate) for lag in within)
            lines.append(np.c_[1e3 * (np.arange(start, stop) / rate - time), read(start, stop)])
        traces.add_collection(LineCollection(lines, color=plots.BLUE, alpha=0.3, linewidth=0.6))
        traces.autoscale()
        traces.axvline(1e3 * found.median, color=plots.RED, linewidth=0.8)
        title = f"median {1e3 * found.median:.1f} ms"
        traces.set(xlabel="ms after the marker", ylabel=channel, title=title)

        course.plot(found.times, 1e3 * found.delays, ".", color=plots.BLUE, markersize=4)
        if drift := found.drift():
            ends = found.times[[0, -1]]
            course.plot(ends, 1e3 * (drift[0] * ends + drift[1]), color=plots.RED, linewidth=0.8)
        silent = found.times[np.isnan(found.delays)]
        foot = course.get_xaxis_transform()
        course.plot(silent, np.full(len(silent), 0.03), "x", color=plots.INK, transform=foot)
        course.set(xlabel="s", ylabel="delay (ms)", title=f"× no response ({len(silent)})")

        counts.hist(1e3 * found.answered.round(6), bins=30, color=plots.BLUE)
        counts.set(xlabel="delay (ms)", ylabel="markers")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            traces.figure.savefig(path, dpi=130)
        except OSError as error:
            raise NeurotideError(
                f"Cannot write {path}: {error.strerror}. Name another place with -o."
            ) from None
