"""Adding simulated spikes to a real recording."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import mne
import numpy as np
from scipy import signal
from scipy.spatial.distance import cdist

from sim.cortical import Brain, Source, static, travelling
from sim.info import describe
from streamer.channels.description import Description
from streamer.chunk import Floats, Picks
from streamer.errors import NeurotideError, log

FIRST = 10.0  # seconds that stay as they are, for a detector or a noise model to learn from
WIDTHS = (0.012, 0.07)  # seconds at half height
_APART = (1.5, 2.5)
_SPAN = (-0.25, 0.5)  # seconds around the peak
_SNR_SPAN, _STRONGEST = 0.05, 5
_DIPOLES = 8
_SPEEDS, _PATCHES = (0.2, 0.8), (0.003, 0.008)


def _bump(time: Floats, centre: float, width: float) -> Floats:
    return 0.5 ** (2 * (time - centre) / width) ** 2


def _monophasic(time: Floats, width: float) -> Floats:
    return _bump(time, 0, width)


def _spike_and_wave(time: Floats, width: float) -> Floats:
    spike = _bump(time / np.where(time < 0, 0.7, 1.3), 0, width)
    return spike - 0.4 * _bump(time, 0.08 + width, 0.12)


def _biphasic(time: Floats, width: float) -> Floats:
    after = 0.3 * _bump(time, 0.2, 0.14) - 0.5 * _bump(time, 1.1 * width, 1.3 * width)
    return _bump(time, 0, width) + after


def _triphasic(time: Floats, width: float) -> Floats:
    return (1 - (1.25 * time / width) ** 2) * _bump(time, 0, 1.88 * width)


def _pointed(time: Floats, width: float) -> Floats:
    corners = [-0.8 * width, 0, 1.5 * width, 2 * width + 0.02, width + 0.15, 0.35]
    return np.interp(time, corners, [0, 1, -0.3, 0, 0.45, 0])


SHAPES: dict[str, Callable[..., Floats]] = {
    "monophasic": _monophasic,
    "spike and wave": _spike_and_wave,
    "biphasic": _biphasic,
    "triphasic": _triphasic,
    "pointed": _pointed,
}


def add_spikes(raw: mne.io.BaseRaw, snr: float = 3.0, seed: int = 0) -> mne.io.BaseRaw:
    """A copy of a recording with a spike of random width and shape about every 2 s, after 10 s.

    Half are waves and half static patches, anywhere on the template cortex. If no channel has a
    position, as in intracranial EEG, each spike falls off over a few consecutive channels.

    Parameters
    ----------
    raw
        EEG, MEG or both.
    snr
        The spike's RMS on its five strongest channels over the 50 ms around its peak, over that of
        the recording's median 50 ms on them, above 1 Hz. With several types of channel it holds for
        the type that shows the spike best.
    seed
        The same seed gives the same spikes.

    Returns
    -------
    mne.io.Raw
        With an annotation `spike/wave` or `spike/static` at each peak. Its `extras` hold the truth.
    """
    if not 0 < snr < np.inf:
        raise NeurotideError(f"The SNR is {snr}. Give a number above 0, such as 3.")
    rng, rate = np.random.default_rng(seed), raw.info["sfreq"]
    gaps = rng.uniform(*_APART, int(raw.duration) + 1)
    peaks = FIRST + np.cumsum(gaps) - _APART[0]
    peaks = peaks[peaks < raw.duration - 1]
    if not len(peaks):
        raise NeurotideError(
            f"The recording lasts {raw.duration:.3g} s, and its first {FIRST:g} s get no spikes. "
            f"Choose one of {FIRST + 2:g} s or more, or repeat it."
        )
    description = describe(raw.info, "recording")
    picks = description.select()
    copy = raw.copy().load_data(verbose="error")
    power = _power(copy, picks)
    time = np.arange(round(_SPAN[0] * rate), round(_SPAN[1] * rate)) / rate
    events, truths = _events(raw.info, description, picks, len(peaks), time, rng)

    types = np.array(description.types)[picks]
    good = ~description.marked_bad()[picks] & power.any(axis=0)
    groups = [np.flatnonzero(good & (types == kind)) for kind in np.unique(types[good])]
    if not groups:
        raise NeurotideError("Every channel is flat or bad, so no SNR can be set. Choose another.")
    for at, event, truth in zip(peaks, events, truths, strict=True):
        ratio, peak = max(_snr(event[:, own], power[:, own], rate) for own in groups)
        start = round(at * rate) - peak
        rows = slice(start, start + len(time))
        copy[picks, rows] = copy[picks, rows][0] + (snr / ratio) * event.T
        label = "spike/wave" if "speed" in truth else "spike/static"
        onset = copy.first_time + round(at * rate) / rate
        copy.annotations.append(onset, 0.0, label, extras=[truth | {"snr": float(snr)}])
    return copy


def thinned(patch: Source) -> Source:
    """A patch with fewer dipoles, each of which stands for those nearest to it.

    MNE takes milliseconds for the EEG of one dipole, and a patch has hundreds.
    """
    every = -(-len(patch.positions) // _DIPOLES)
    kept = patch.positions[::every]
    members = np.eye(len(kept))[cdist(patch.positions, kept).argmin(axis=1)]
    weights = patch.courses(np.zeros(1))[0]
    moments = members.T @ (weights[:, None] * patch.normals) / weights.sum()
    return replace(
        patch,
        positions=kept,
        normals=moments,
        courses=lambda time: patch.courses(time).sum(axis=1, keepdims=True).repeat(len(kept), 1),
    )


def truth_of(source: Source, speed: float | None) -> dict[str, Any]:
    """A source as an annotation's `extras`: metres in the head frame, and m/s for a wave."""
    truth = {f"origin_{axis}": float(x) for axis, x in zip("xyz", source.origin, strict=True)}
    if speed is not None:
        truth |= {f"direction_{a}": float(x) for a, x in zip("xyz", source.direction, strict=True)}
        truth["speed"] = float(speed)
    return truth


def _power(raw: mne.io.BaseRaw, picks: Picks) -> Floats:
    """(stretch, channel): the mean square above 1 Hz of each 50 ms."""
    rate = raw.info["sfreq"]
    sections = signal.butter(2, 1.0, "highpass", fs=rate, output="sos")
    length = max(1, round(_SNR_SPAN * rate))
    power = np.zeros((raw.n_times // length, len(picks)))
    for column, pick in enumerate(picks):
        trace = raw[pick][0][0]
        known = np.flatnonzero(np.isfinite(trace))
        if len(known) and np.ptp(trace[known]):
            trace = signal.sosfiltfilt(sections, np.interp(range(len(trace)), known, trace[known]))
            power[:, column] = (trace[: len(power) * length].reshape(-1, length) ** 2).mean(axis=1)
    return power


def _snr(event: Floats, power: Floats, rate: float) -> tuple[float, int]:
    """The SNR of `event` (sample, channel) as it is, and the row of its peak."""
    peak = int(np.abs(event).max(axis=1).argmax())
    half = int(_SNR_SPAN / 2 * rate)
    own = (event[max(0, peak - half) : peak + half + 1] ** 2).mean(axis=0)
    strongest = np.argsort(own)[-_STRONGEST:]
    background = power[:, strongest].sum(axis=1)
    return float(np.sqrt(own[strongest].sum() / np.median(background[background > 0]))), peak


def _events(
    info: mne.Info,
    description: Description,
    picks: Picks,
    count: int,
    time: Floats,
    rng: np.random.Generator,
) -> tuple[list[Floats], list[dict[str, Any]]]:
    """Each spike (time, pick) at any scale, and what is true of it."""
    names = rng.choice(list(SHAPES), count)
    widths = np.exp(rng.uniform(np.log(WIDTHS[0]), np.log(WIDTHS[1]), count))
    truths: list[dict[str, Any]] = [
        {"shape": str(name), "width": float(width)}
        for name, width in zip(names, widths, strict=True)
    ]
    shapes: list[Callable[..., Floats]] = [
        partial(SHAPES[truth["shape"]], width=truth["width"]) for truth in truths
    ]
    try:
        brain = Brain(info)
    except NeurotideError:
        log.info("No channel has a position, so each spike is put on a few consecutive channels.")
        good = np.flatnonzero(~description.marked_bad()[picks])
        events = []
        for shape in shapes:
            offsets = (np.arange(len(picks)) - rng.choice(good)) / rng.uniform(1, 3)
            events.append(np.outer(shape(time), rng.choice([-1, 1]) * np.exp(-0.5 * offsets**2)))
        return events, truths
    sources = []
    for shape, truth in zip(shapes, truths, strict=True):
        vertex, speed = int(rng.integers(len(brain.cortex))), None
        if rng.random() < 0.5:
            speed = rng.uniform(*_SPEEDS)
            sources.append(travelling(brain.cortex, vertex, rng.normal(size=3), speed, shape))
        else:
            sigma = rng.uniform(*_PATCHES)
            sources.append(thinned(static(brain.cortex, vertex, sigma, shape, as_wave=False)))
        truth.update(truth_of(sources[-1], speed))
    # The current of a spike flows into the cortex, which makes the surface above it negative.
    return [-event[:, picks] for event in brain.signals(sources, time)], truths
