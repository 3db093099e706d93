"""Short recordings whose discharges are known: real or simulated, and mostly a mixture."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import signal

from streamer.channels.description import Description
from training.spikes import recorded, waves
from training.spikes.caps import SITES, Cap, Contacts, Helmet, log_uniform, mirrored, some_of

_RATES = (100.0, 128.0, 160.0, 200.0, 200.0, 250.0, 256.0, 500.0, 500.0)
_KINDS = {"eegmat": 0.26, "eegmmidb": 0.22, "sparcnet": 0.07, "patient": 0.05, "scalp": 0.28}
_KINDS |= {"meg": 0.04, "implant": 0.08}
_HARDSHIPS = (  # and the share of scenes on the scalp that have each
    (waves.blinks, 0.3),
    (waves.glances, 0.16),
    (waves.muscle, 0.2),
    (waves.pops, 0.18),
    (waves.movements, 0.1),
    (waves.slow_waves, 0.12),
)


class Scene(NamedTuple):
    """`data` (sample, channel) has discharges at `times`, and no other unless it is `partial`."""

    signal: Description
    data: np.ndarray
    times: np.ndarray
    kind: str
    partial: bool


def scene(seed, hard=False):
    """A `hard` one more often has rhythms, wide sporadic discharges, or a quick run of spikes."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(list(_KINDS), p=list(_KINDS.values()))
    rate, seconds = rng.choice(_RATES), rng.choice([10, 10, 14, 22, 32])
    times = np.empty(0)
    if kind == "patient":
        values, names, own_rate, times = recorded.patients()[
            rng.choice(5, p=(0.25, 0.2, 0.3, 0.15, 0.1))
        ]
        cap, data, times = _excerpt(rng, values, names, own_rate, rate, seconds, 1.0, times)
    elif kind in recorded.backgrounds():
        some = recorded.backgrounds()[kind]
        # Played slowly, a healthy person's EEG is much like that of an ill one.
        slower = rng.uniform(1.5, 3) if kind != "sparcnet" and rng.random() < 0.2 else 1.0
        cap, data, _ = _excerpt(rng, *some[rng.integers(len(some))], rate, seconds, slower, times)
    else:
        if kind == "meg":
            cap, seconds = Helmet(rng), min(seconds, 14)
        elif kind == "implant":
            cap = Contacts(rng.choice([1, 4, 6, 8, 16, 32, 64]), rng)
        else:
            cap = Cap(some_of(SITES, rng), rng)
        data = waves.ongoing(cap, rng, round(seconds * rate), rate)
    real = kind in ("patient", *recorded.backgrounds())
    data = data / np.median(_usual(data, rate))
    if kind != "patient":
        _add_rhythms(rng, cap, data, rate, real, hard)
    rough = not real or rng.random() < 0.6
    if rough:
        _add_hardships(rng, cap, data, rate)
    if kind != "patient":
        usual = _usual(_referenced(cap, data), rate)
        if rng.random() < 0.3:
            _add_discharges(rng, cap, data, rate, usual, faint=True)
        if rng.random() < 0.65:
            times = _add_discharges(rng, cap, data, rate, usual, hard=hard)
    if rough:
        data, delay = _amplified(rng, data, rate)
        times = times + delay
        times = times[times < _break(rng, data, rate)]
    names, data = _montage(rng, cap, data)
    types = tuple(cap.types[: len(names)])
    described = Description("scene", float(rate), tuple(names), types, ("V",) * len(names))
    return Scene(described, np.ascontiguousarray(data), times, str(kind), kind == "patient")


def _resampled(values, ratio):
    ratio = Fraction(ratio).limit_denominator(24)
    up, down = ratio.numerator, ratio.denominator
    return signal.resample_poly(values, up, down, axis=0, padtype="line"), float(ratio)


def _excerpt(rng, values, names, own_rate, rate, seconds, slower, times):
    """Part of a recording, a little faster or slower, and maybe mirrored."""
    if rng.random() < 0.6:
        slower *= np.exp(rng.normal(0, 0.13))
    if slower != 1:  # the mains would move to where no detector expects it
        for hz in (50, 60):
            values = signal.filtfilt(*signal.iirnotch(hz, 12, own_rate), values, axis=0)[50:-50]
        times = times - 100 / own_rate
    length = min(len(values), round(seconds / slower * own_rate))
    start = rng.integers(len(values) - length + 1)
    chosen = some_of(names, rng) if not len(times) else names
    values = values[start : start + length, [names.index(name) for name in chosen]]
    data, ratio = _resampled(values - values.mean(axis=0), slower * rate / own_rate)
    if rng.random() < 0.5:
        chosen = [mirrored(name) for name in chosen]
    return Cap(chosen, rng), data, (times * own_rate - start) * ratio / rate


def _referenced(cap, data):
    scalp = cap.types[0] == "eeg" and len(cap) >= 6
    return data - np.median(data, axis=1, keepdims=True) if scalp else data


def _usual(data, rate):
    """(channel,): the RMS of the median 50 ms, between 1 and 40 Hz."""
    sections = signal.butter(3, (1, 40), "bandpass", fs=rate, output="sos")
    passed, length = signal.sosfiltfilt(sections, data, axis=0), round(0.05 * rate)
    pieces = passed[: len(passed) // length * length].reshape(-1, length, data.shape[1])
    usual = np.sqrt(np.median(np.square(pieces).mean(axis=1), axis=0))
    return np.maximum(usual, 0.5 * np.median(usual))


class _Borrowed:
    """A real discharge's time courses, with its own fields or with simulated ones."""

    def __init__(self, cap, rng):
        self.rng = rng
        values, names, rate, times = recorded.patients()[
            rng.choice(5, p=(0.27, 0.25, 0.3, 0.08, 0.1))
        ]
        peak = round(rng.choice(times[(times > 1) & (times < 49)]) * rate)
        sections = signal.butter(3, (0.7, 35), "bandpass", fs=rate, output="sos")
        passed = signal.sosfiltfilt(sections, values - values.mean(axis=1)[:, None], axis=0)
        reach = min(1, 0.4 * np.median(np.diff(times)) / 0.25)  # so that it holds only one
        before, after = (round(reach * rng.uniform(*s) * rate) for s in ((0.2, 0.3), (0.3, 0.5)))
        piece = passed[peak - before : peak + after]
        piece = piece * signal.windows.tukey(len(piece), 0.4)[:, None]
        self.time = np.arange(-before, after) / rate * np.exp(rng.normal(0.05, 0.22))
        courses, sizes, fields = np.linalg.svd(piece, full_matrices=False)
        self.courses = courses[:, :3] * sizes[:3]
        self.fields = cap.brain(broad=True)
        self.fields = np.linalg.qr(self.fields.T)[0].T if len(cap) > 3 else self.fields
        if sorted(cap.names) == sorted(names) and rng.random() < 0.5:
            self.fields = fields[:3, [names.index(name) for name in cap.names]]

    def draw(self, time, vary):
        time = time * np.exp(self.rng.normal(0, 0.4 * vary))
        courses = [np.interp(time, self.time, course) for course in self.courses.T]
        return np.column_stack(courses) * np.exp(self.rng.normal(0, vary, 3)) @ self.fields


def _add_discharges(rng, cap, data, rate, usual, faint=False, hard=False):
    """Sporadic ones from anywhere, or those of one focus again and again. Gives their times.

    `faint` ones are no larger than the `usual` signal around them, so no reader would mark them.
    Healthy people have many, and a spatial filter makes them look large.
    """
    seconds = len(data) / rate
    time = np.arange(round(waves.SPAN[0] * rate), round(waves.SPAN[1] * rate)) / rate

    def focus(bluntness):
        """A source, its usual SNR, and how long it needs before it can fire again."""
        if faint:
            return waves.Discharge(cap, rng, rng.random() < 0.15), rng.uniform(0.6, 1.55), 0.5
        if rng.random() < 0.3 * bluntness:
            return _Borrowed(cap, rng), log_uniform(rng, 2.5, 12), 0.6
        source = waves.Discharge(cap, rng, blunt=rng.random() < bluntness)
        least = np.interp(source.width, (0.06, 0.23), (2.3, 4.0))
        most = least * rng.choice([2, 4, 15, 200], p=(0.5, 0.33, 0.11, 0.06))
        return source, log_uniform(rng, least, most), 0.22 + 2.2 * source.width

    recurs = rng.random() < 0.55
    source, snr, rest = focus(0.75)
    if recurs:
        pace = max(rest, log_uniform(rng, *((0.4, 2.2) if rng.random() < 0.75 else (0.25, 5))))
        jitter, vary = rng.uniform(0, 0.3), rng.uniform(0, 0.35)
        if hard and rng.random() < 0.2:
            source, snr, rest = focus(0.0)
            pace = rest = rest * rng.uniform(0.7, 1.25)
            snr, jitter = 1.3 * snr, jitter * rng.random()
        gaps = np.maximum(pace * np.exp(rng.normal(0, jitter, 200)), 0.9 * rest)
    else:
        gaps, vary = rng.uniform(0.9, 3, 200), 0.0
    times = np.cumsum(gaps) - rng.random() * gaps[0]
    if recurs and rng.random() < 0.2:
        times += rng.uniform(0, 0.7 * seconds)
    times = np.round(times[times < seconds - 0.1] * rate) / rate
    # What is cut from one recording and pasted into another brings its own background along.
    carried = waves.ongoing(cap, rng, 2 * len(time), rate)[: len(time)] * (rng.random() < 0.15)
    carried *= waves.bump(time - 0.1, rng.uniform(0.4, 0.8), 0, 6)[:, None] * rng.uniform(0.03, 0.2)
    for at in times:
        if not recurs:
            source, snr, rest = focus(0.45 if hard else 0.25)
            snr *= np.interp(rest, (0.35, 0.65), (1, 1.4))  # alone, a wide wave must be plainer
        event = source.draw(time, vary)
        seen = _referenced(cap, event[np.abs(time) <= 0.025])
        power = np.square(seen).mean(axis=0)
        strongest = np.argsort(power)[-max(1, min(5, len(cap) // 3)) :]
        level = np.sqrt(power[strongest].sum() / np.square(usual[strongest]).sum())
        # A narrow spike on one contact has little power, but is plain to see.
        level = max(level, 0.35 * (np.abs(seen) / usual).max())
        size = snr * np.exp(rng.normal(0, 0.5 * vary * (not faint))) / level
        event = event + carried * np.abs(seen).max() * (recurs and pace > 0.7 and not faint)
        waves.add_at(data, round((at + time[0]) * rate), size * event)
    return times


def _add_rhythms(rng, cap, data, rate, real, hard):
    if rng.random() < (0.25 if real else 0.5) + 0.15 * hard:
        hz = log_uniform(rng, 0.8, 4) if rng.random() < 0.75 else rng.uniform(4, 14)
        rhythm = waves.rhythm if rng.random() < 0.5 else waves.ragged
        data += log_uniform(rng, 1.5, 9) * rhythm(cap, rng, len(data), rate, hz)
    if real and rng.random() < 0.25:
        for _ in range(rng.integers(1, 5)):
            data += rng.uniform(0.5, 2) * waves.irregular(cap, rng, len(data), rate, 7)


def _add_hardships(rng, cap, data, rate):
    samples, implant = len(data), isinstance(cap, Contacts)
    for make, share in _HARDSHIPS:
        if rng.random() < share and (not implant or make in (waves.pops, waves.slow_waves)):
            data += make(cap, rng, samples, rate)
    if not implant and len(cap) > 5 and rng.random() < 0.13:
        lead = recorded.hearts()[rng.integers(len(recorded.hearts()))]
        lead = _resampled(lead - np.median(lead), rate / 500 * rng.uniform(0.8, 1.4))[0]
        data += waves.heartbeats(cap, rng, samples, rate, lead[-samples:])
    if rng.random() < 0.4:
        data += log_uniform(rng, 0.02, 0.35) * rng.standard_normal(data.shape)
    if len(cap) > 5 and rng.random() < 0.15:  # poor contacts
        for channel in rng.choice(len(cap), rng.integers(1, 4)):
            slope = rng.uniform(0, 1.2)
            noise = waves.coloured(rng, (samples, 1), rate, lambda f: (1 + f) ** -slope)[:, 0]  # noqa: B023
            envelope = np.exp(rng.uniform(0, 0.7) * waves.wander(rng, samples, rate, 0.5))
            data[:, channel] += log_uniform(rng, 1, 15) * noise * envelope
    if rng.random() < 0.25 and (hz := rng.choice([50, 60]) + rng.normal(0, 0.03)) < rate / 2 - 1:
        hum = np.sin(2 * np.pi * hz * np.arange(samples) / rate + rng.uniform(0, 7))
        data += np.outer(hum, log_uniform(rng, 0.3, 30) * np.exp(rng.normal(0, 1, len(cap))))


def _break(rng, data, rate):
    """Now and then a gain changes, or channels die or wake. Gives the seconds that have signal."""
    kind, at = rng.random(), rng.integers(len(data) // 3, len(data))
    if kind < 0.07:
        data[at:] *= rng.choice([0.05, 0.3, 3, 20, 20])
    elif kind < 0.12:
        at = len(data) - round(rng.uniform(0.1, 1) * rate)
        data[at:] = rng.normal(0, 3) * rng.integers(2)
        return at / rate - 0.1
    elif kind < 0.22 and data.shape[1] > 7:
        for channel in rng.choice(data.shape[1], rng.integers(1, 4)):
            at = rng.integers(len(data))
            span = slice(at, None) if rng.random() < 0.7 else slice(at)
            data[span, channel] = rng.choice([0, 1, -1]) * log_uniform(rng, 10, 30_000)
    return np.inf


def _amplified(rng, data, rate):
    """Through an amplifier's filters, and the seconds by which they delay a peak."""
    delay = 0.0
    if rng.random() < 0.45:
        sections = signal.butter(
            rng.integers(1, 3), log_uniform(rng, 0.1, 1.5), "high", fs=rate, output="sos"
        )
        data = signal.sosfilt(sections, data - data[: round(rate)].mean(axis=0), axis=0)
    if rng.random() < 0.4 and (hz := rng.uniform(28, 75)) < 0.45 * rate:
        taps = signal.butter(4, hz, fs=rate)
        if rng.random() < 0.5:
            return signal.filtfilt(*taps, data, axis=0), delay
        data, delay = (
            signal.lfilter(*taps, data, axis=0),
            signal.group_delay(taps, [12], fs=rate)[1][0] / rate,
        )
    return data, delay


def _montage(rng, cap, data):
    """The names and the signal, in one of the ways that files hold scalp EEG."""
    names, kind = cap.names, rng.random()
    if cap.types[0] == "eeg" and len(cap) >= 8:
        if kind < 0.25:
            data = data - data.mean(axis=1, keepdims=True)
        elif kind < 0.35:
            data = data - data[:, [rng.integers(len(cap))]]
        elif kind < 0.43:  # each against the next one behind it
            behind = cap.places[:, None] - cap.places - [0, 0.055, 0]
            others = (np.linalg.norm(behind, axis=2) + np.eye(len(cap))).argmin(axis=1)
            data = data - data[:, others]
            names = [f"{name}-{names[other]}" for name, other in zip(names, others, strict=True)]
    if rng.random() < 0.1:
        names = [f"E{number}" for number in range(len(names))]
    return names, data
