"""Whether results were made from a recording, judged by its samples and not by its name."""

import numpy as np

from neurotide.registry import step_class
from neurotide.report.results import Group, is_live
from sim.recording import Recording
from sinks.results.survey import second_length, surveyed
from streamer.chunk import Floats
from streamer.errors import NeurotideError, listed, log
from streamer.result import Array
from streamer.step import SignalStep

_TOLERANCE = 0.02  # of a second's size: room for a copy in 16 bits
_MOST_UNLIKE = 0.05  # share of the sizes that may differ by more
_SLACK = 2.0  # seconds by which lengths may differ: EDF pads its last record
_EVENTS, _LEAST_CORRELATION = 9, 0.7


class Unlike(Exception):
    """How the recording differs from the one that the results were made from."""


def compare(root: Group, step: str, recording: Recording) -> float:
    """The recording's scale over that of the results: 1, unless another unit was taken."""
    signal, rate = root.child("signal"), recording.description.rate
    if not np.isclose(made_at := float(root.attrs.get("rate", rate)), rate, rtol=1e-6):
        raise Unlike(f"they were made at {made_at:g} Hz, and it has {rate:g} Hz")
    if signal is None or "amplitude" not in signal:
        return _by_waveforms(root, step, recording)
    columns, samples = _columns(signal.labels("channel"), recording), int(signal.attrs["samples"])
    stretches = recording.stretches()
    held = sum(stop - start for start, stop in stretches)
    # A live run may have been stopped before the end of the file that it replayed.
    if held < samples - _SLACK * rate or (held > samples + _SLACK * rate and not is_live(root)):
        raise Unlike(f"they cover {samples / rate:.0f} s, and it holds {held / rate:.0f} s")
    if "probe_start" in signal:
        inside = signal["probe_start"] + second_length(rate) <= recording.length
        theirs = signal["probe_size"][inside]
        ours = _sizes(recording, signal["probe_start"][inside].tolist())[:, columns]
    else:  # earlier results have only the median, which takes more reading
        theirs = signal["amplitude"][None]
        sizes = _sizes(recording, surveyed(_first(stretches, samples), rate))[:, columns]
        ours = np.ma.median(np.ma.masked_invalid(sizes), axis=0).filled(np.nan)[None]
    return _scale(ours, theirs, np.array(signal.labels("type")))


def _columns(labels: list[str], recording: Recording) -> list[int]:
    """By name; or in order, if they were named otherwise."""
    own = recording.description.labels
    if set(labels) <= set(own):
        return [own.index(label) for label in labels]
    if len(labels) == len(own):
        return list(range(len(own)))
    raise Unlike(f"it has no channel {listed((k for k in labels if k not in own), 4)}")


def _first(stretches: list[tuple[int, int]], samples: int) -> list[tuple[int, int]]:
    kept = []
    for start, stop in stretches:
        kept.append((start, min(stop, start + samples)))
        samples = max(0, samples - (stop - start))
    return kept


def _sizes(recording: Recording, starts: list[int]) -> Floats:
    """(second, channel); NaN where a sample is no number."""
    length = second_length(recording.description.rate)
    sizes = np.empty((len(starts), len(recording.description)))
    with np.errstate(all="ignore"):
        for row, start in zip(sizes, starts, strict=True):
            data = recording.read(start, start + length)
            row[:] = (data - data[0]).std(axis=0)
    return sizes


def _scale(ours: Floats, theirs: Floats, types: Array) -> float:
    """Sizes (second, channel) must agree but for a factor, which a corrected unit changes."""
    counted = np.isfinite(ours) & np.isfinite(theirs) & ((ours > 0) | (theirs > 0))
    if not counted.any():
        return 1.0
    ratio = np.ma.array(np.log(ours.clip(1e-300)) - np.log(theirs.clip(1e-300)), mask=~counted)
    factor = np.ma.median(ratio, axis=0)
    if len(ratio) < 4:  # too few to tell each channel's own factor
        for kind in np.unique(types):
            factor[types == kind] = np.ma.median(ratio[:, types == kind])
    unlike = (abs(ratio - factor) > _TOLERANCE) | ((ours > 0) != (theirs > 0))
    if unlike.filled(False)[counted].mean() > _MOST_UNLIKE:
        raise Unlike("its samples are not the ones that were analysed")
    return float(np.exp(np.ma.median(ratio)))


def _changes_samples(use: str) -> bool:
    try:
        return use != "pick" and issubclass(step_class(use), SignalStep)
    except NeurotideError:  # a user's own step, which may
        return True


def _by_waveforms(root: Group, step: str, recording: Recording) -> float:
    """For a run that was cut off before its survey was written."""
    spikes, description = root.child(step), recording.description
    assert spikes is not None
    if spikes.rows and (last := float(spikes["elapsed"].max())) > recording.duration:
        raise Unlike(
            f"they have an event at {last:.0f} s, and it ends at {recording.duration:.0f} s"
        )
    changed = any(_changes_samples(str(s.get("use"))) for s in root.parsed("pipeline", []))
    correlations = []
    if "waveform" in spikes and not changed:
        columns = _columns(spikes.labels("sensor"), recording)
        lags = np.round(spikes["lag"] * description.rate).astype(int)
        for time, stored in zip(*spikes.sample("elapsed", "waveform", most=_EVENTS), strict=True):
            at = round(time * description.rate) + lags
            if at[0] >= 0 and at[-1] < recording.length:
                data = recording.read(at[0], at[-1] + 1)[at - at[0]][:, columns]
                correlations.append(_correlation(data, stored.astype(float)))
    if not correlations:
        log.warning(
            "The results are of a run that was cut off, and hold too little to tell whether they "
            "are of this recording. Check that the events lie on spikes."
        )
    elif np.median(correlations) < _LEAST_CORRELATION:
        raise Unlike("it does not hold the spikes that they do")
    return 1.0


def _correlation(data: Floats, stored: Floats) -> float:
    """Of the slow part, which mains noise does not reach, on the median channel."""
    a, b = (np.cumsum(np.nan_to_num(x - x.mean(axis=0)), axis=0) for x in (data, stored))
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    sizes = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return float(np.median((a * b).sum(axis=0) / np.where(sizes > 0, sizes, np.inf)))
