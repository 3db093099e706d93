"""The delays of a recording's markers, and their summary."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import theilslopes

from neurotide.delay.edges import Read, find_edges
from neurotide.delay.matching import responses
from processors.epochs.cues import CuedStep, Cues, spelling, spellings
from sim.recording import Recording
from streamer.chunk import Floats, Marker, Mask
from streamer.engine.chain import INPUT, ticks
from streamer.errors import NeurotideError, listed
from streamer.step import Context

_FEWEST_FOR_DRIFT, _MOST_FOR_DRIFT = 5, 1000


@dataclass(frozen=True)
class Delays:
    """Arrays are (marker,), in seconds. `delays` is NaN where there is no response.

    Attributes
    ----------
    recorded
        False where the signal is missing at the time that a response was due.
    """

    times: Floats
    labels: list[str]
    delays: Floats
    recorded: Mask

    @property
    def answered(self) -> Floats:
        return self.delays[np.isfinite(self.delays)]

    @property
    def median(self) -> float:
        return float(np.median(self.answered))

    def drift(self) -> tuple[float, float, float, float] | None:
        """Theil and Sen's line: slope, intercept, and the slope's 95% interval. None if too few."""
        rows = np.flatnonzero(np.isfinite(self.delays))
        rows = rows[:: 1 + len(rows) // _MOST_FOR_DRIFT]
        if len(np.unique(self.times[rows])) < _FEWEST_FOR_DRIFT:
            return None
        with np.errstate(invalid="ignore"):  # the interval of delays that are all the same
            slope, intercept, low, high = theilslopes(self.delays[rows], self.times[rows])
        return slope, intercept, *np.nan_to_num([low, high], nan=slope).tolist()


def measure(
    recording: Recording,
    channel: str,
    wanted: Sequence[str],
    trigger: str | None,
    within: tuple[float, float],
) -> Delays:
    """From the markers that are `wanted`, or all, as they were stamped."""
    signal = recording.description
    read, every = reader(recording, channel), _events(recording, channel, trigger)
    tally = Counter(spelling(marker.label) for marker in every)
    if absent := [label for label in spellings(list(wanted)) if label not in tally]:
        held = listed(f"{label!r} ({count}×)" for label, count in tally.most_common())
        raise NeurotideError(f"No marker is {absent[0]!r}. Choose from: {held}.")
    codes = set(spellings(list(wanted)) or tally)
    markers = [marker for marker in every if spelling(marker.label) in codes]
    times, rivals = (np.array([marker.time for marker in some]) for some in (markers, every))
    delays = responses(times, find_edges(read, signal.rate, times, within), rivals)
    if not np.isfinite(delays).any():
        raise NeurotideError(
            f"'{channel}' shows no response from {within[0]:g} to {within[1]:g} s after any of "
            f"{len(times)} markers. Check the channel with `neurotide review`, or widen --within."
        )
    due, reach = np.rint((times + np.nanmedian(delays)) * signal.rate), round(0.05 * signal.rate)
    recorded = [
        np.isfinite(delay) or np.isfinite(read(int(at) - reach, int(at) + reach + 1)).all()
        for at, delay in zip(due, delays, strict=True)
    ]
    return Delays(times, [marker.label for marker in markers], delays, np.array(recorded))


def reader(recording: Recording, channel: str) -> Read:
    column, stretches = recording.description.index(channel), np.array(recording.stretches())

    def read(start: int, stop: int) -> Floats:
        values = np.full(stop - start, np.nan)
        parts = stretches.reshape(-1, 2).clip(start, stop)
        for low, high in parts[parts[:, 0] < parts[:, 1]].tolist():
            values[low - start : high - start] = recording.read(low, high)[:, column]
        return values

    return read


def _events(recording: Recording, channel: str, trigger: str | None) -> list[Marker]:
    """The markers; or the codes of `trigger`, which a file with no markers need not name."""
    signal = recording.description
    lines = [
        label
        for i, (label, kind) in enumerate(zip(signal.labels, signal.types, strict=True))
        if kind == "stim" and i != signal.index(channel)
    ]
    if not (trigger or recording.markers) and len(lines) == 1:
        trigger = lines[0]
    events = recording.markers
    if trigger:
        pieces = partial(recording.pieces, max(1, round(signal.rate)))
        whole = (chunk for tick in ticks(pieces(), signal) if (chunk := tick.signals.get(INPUT)))
        cues = Cues(CuedStep(trigger=trigger), Context(signal, recording=lambda: whole))
        found = [cue for chunk in whole for cue in cues.in_samples(chunk)]
        events = [Marker(cue.sample / signal.rate, cue.text) for cue in found]
    if not events:
        remedy = f"Give --trigger one of: {listed(lines)}." if lines else "Record with --markers."
        what = f"codes on '{trigger}'" if trigger else "markers"
        raise NeurotideError(f"'{signal.name}' has no {what} to measure from. {remedy}")
    return sorted(events)
