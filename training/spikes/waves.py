"""Simulated discharges, and the rhythms and artefacts that are none.

Each function gives (sample, channel), in units of the background's usual size.
"""

import numpy as np
from scipy import signal

from sim.added_spikes import SHAPES
from training.spikes.caps import log_uniform

SPAN = (-0.5, 0.9)  # seconds around the peak of a discharge


def bump(time, width, skew=0.0, power=2.0):
    """1 at time 0, and `width` at half that. With a `power` near 1 it is pointed."""
    return 0.5 ** np.abs(2 * time / (width * (1 + skew * np.sign(time)))) ** power


def coloured(rng, shape, rate, gain):
    """Noise of unit variance along the first axis, whose amplitude spectrum is `gain(freqs)`."""
    freqs = np.fft.rfftfreq(shape[0], 1 / rate)
    spectrum = np.fft.rfft(rng.standard_normal(shape), axis=0) * gain(freqs)[:, None]
    noise = np.fft.irfft(spectrum, shape[0], axis=0)
    return noise / noise.std(axis=0)


def wander(rng, samples, rate, hz):
    return coloured(rng, (samples, 1), rate, lambda f: np.exp(-((f / hz) ** 2)) * (f > 0))[:, 0]


def add_at(data, start, piece):
    first, last = max(0, start), min(len(data), start + len(piece))
    if first < last:
        data[first:last] += piece[first - start : last - start]


class Discharge:
    """A patient's discharge: a main phase between lesser ones, each with a field of its own."""

    def __init__(self, cap, rng, blunt):
        self.rng = rng
        self.width = width = log_uniform(rng, *((0.05, 0.23) if blunt else (0.012, 0.08)))
        self.fields = cap.brain(broad=blunt or rng.random() < 0.25) * rng.choice([-1, 1])
        self.shape = None
        if not blunt and rng.random() < 0.5:
            self.shape = list(SHAPES.values())[rng.integers(len(SHAPES))]
        some = lambda share, most: (rng.random() < share) * rng.uniform(0.1, most)  # noqa: E731
        before, after = width * rng.uniform(0.5, 1.1), width * rng.uniform(0.8, 1.8)
        slow = rng.uniform(0.12, 0.35)
        turn = after * rng.uniform(0.55, 0.9) + 0.35 * width
        self.phases = [  # height, time, width
            (1.0, 0.0, width),
            (-some(0.7, 0.7), -(before + width) * rng.uniform(0.4, 0.6), before),
            (-some(0.8, 0.9), turn, after),
            (some(0.7, 0.9) * rng.choice([1, 1, -1]), turn + slow * rng.uniform(0.5, 0.9), slow),
        ]
        if rng.random() < 0.25:  # a further spike, or a notch
            further = rng.choice([-1, 1]) * rng.uniform(0.04, 0.11)
            self.phases.append((rng.uniform(0.2, 0.6), further, rng.uniform(0.02, 0.06)))
        if rng.random() < 0.08:
            self.phases = self.phases[:1]
        self.skews = rng.uniform(-0.3, 0.45, len(self.phases))
        # The wider a wave, the more it is its point that makes it a sharp one.
        self.power = rng.uniform(1.1, 2.0) if rng.random() < 0.7 else 2.0
        self.mixes = np.eye(3)[0] + rng.normal(0, rng.uniform(0, 0.6), (len(self.phases), 3))
        self.mixes[0] = np.eye(3)[0]
        self.lag = rng.normal(0, 0.2) * width * (rng.random() < 0.6)

    def draw(self, time, vary):
        rng = self.rng
        time = time * np.exp(rng.normal(0, 0.4 * vary))
        if self.shape is not None:
            courses = [self.shape(time - lag, self.width) for lag in (0, self.lag)]
            return np.column_stack(courses) * (1, 0.3) @ self.fields[:2]
        event = np.outer(0.4 * bump(time - self.lag, self.width), self.fields[1] - self.fields[0])
        for number, (height, at, width) in enumerate(self.phases):
            course = bump(time - at, width, self.skews[number], 2 if number > 1 else self.power)
            field = (self.mixes[number] + rng.normal(0, 0.5 * vary, 3)) @ self.fields
            height *= np.exp(rng.normal(0, vary)) if number else 1
            event += np.outer(height * course, field / np.abs(field).max())
        return event


def ongoing(cap, rng, samples, rate):
    """The brain at rest, from awake to comatose."""
    count = min(3 * len(cap) + 10, 400)
    sources = cap.sources(count) * log_uniform(rng, 0.5, 2, (count, 1))
    if cap.types[0] == "eeg" and rng.random() < 0.15:
        sources = np.array([cap.blob(place, rng.uniform(0.025, 0.045)) for place in cap.places])
    slope, knee = rng.uniform(0.4, 1.8), log_uniform(rng, 0.5, 7)
    gain = lambda f: (f > 0.2) * (1 + (f / knee) ** 2) ** (-slope / 2)  # noqa: E731
    mixing = np.linalg.qr(sources, mode="r")
    data = coloured(rng, (samples, len(mixing)), rate, gain) @ mixing
    data /= np.median(data.std(axis=0))
    if rng.random() < 0.6:
        for _ in range(rng.integers(1, 6)):
            data += rng.uniform(0.3, 1.3) * irregular(cap, rng, samples, rate)
    return data + log_uniform(rng, 0.01, 0.25) * rng.standard_normal(data.shape)


def irregular(cap, rng, samples, rate, highest=22):
    """A band of activity that waxes and wanes."""
    centre = log_uniform(rng, 0.8, highest)
    width = centre * rng.uniform(0.1, 0.6 if centre < 5 else 0.3)
    courses = coloured(rng, (samples, 3), rate, lambda f: np.exp(-(((f - centre) / width) ** 2)))
    courses += rng.normal(0, 0.07) * courses**2
    courses *= np.exp(rng.uniform(0, 0.4) * wander(rng, samples, rate, 0.4))[:, None]
    return courses * (1, 0.5, 0.4) @ cap.brain(broad=True)


def rhythm(cap, rng, samples, rate, hz):
    """Waves that follow each other with no pause: smooth, saw-toothed or arched."""
    pace = hz * np.exp(rng.uniform(0.03, 0.22) * wander(rng, samples, rate, hz / 2))
    phase = 2 * np.pi * np.cumsum(pace) / rate
    second, angle = rng.uniform(0, 0.38), rng.uniform(0, 2 * np.pi)
    harmonics = [(1, 1, 0), (2, second, angle), (3, second * rng.uniform(0, 0.45), 2 * angle)]
    courses = np.column_stack(
        [
            sum(size * np.cos(n * (phase - lag) + turn) for n, size, turn in harmonics)
            for lag in (0, *rng.normal(0, 0.8, 2))
        ]
    )
    envelope = np.exp(rng.uniform(0.05, 0.35) * wander(rng, samples, rate, min(hz / 2, 1.2)))
    if rng.random() < 0.5:  # in runs
        envelope *= 1 / (1 + np.exp(-4 * wander(rng, samples, rate, min(0.12 * hz, 0.5))))
    return courses * envelope[:, None] * (1, 0.4, 0.3) @ cap.brain(broad=True)


def ragged(cap, rng, samples, rate, hz):
    """A rhythm whose swings each have their own length and height, and may end in a corner."""
    count, uneven, skew = (
        int(4 * hz * samples / rate) + 8,
        rng.uniform(0.05, 0.3),
        rng.uniform(0, 0.35),
    )
    signs = (-1.0) ** np.arange(count)
    ends = np.cumsum((1 + skew * signs) * np.exp(rng.normal(0, uneven, count)) / (2 * hz)) - 2 / hz
    heights = signs * np.exp(rng.normal(0, 0.7 * uneven, count))
    if rng.random() < 0.4:  # in short runs
        heights *= 1 / (
            1
            + np.exp(
                -4 * np.interp(range(count), range(0, count, 5), rng.normal(size=-(-count // 5)))
            )
        )
    corners, time, courses = rng.uniform(0, 0.6), np.arange(samples) / rate, []
    for lag in (0, *rng.normal(0, 0.1 / hz, 2)):
        swing = np.interp(time - lag, ends, range(count))
        part = swing % 1
        eased = corners * part + (1 - corners) * (1 - np.cos(np.pi * part)) / 2
        courses.append(np.interp(swing - part + eased, range(count), heights))
    return np.column_stack(courses) * (1, 0.4, 0.3) @ cap.brain(broad=True)


def _scatter(rng, samples, rate, pace, piece):
    """The sum of `piece(time)` at random times, `pace` seconds apart on average."""
    time, data = np.arange(round(-1.5 * rate), round(2.5 * rate)) / rate, None
    for start in rng.integers(samples, size=1 + rng.poisson(samples / rate / pace)):
        values = piece(time)
        data = np.zeros((samples, values.shape[1])) if data is None else data
        add_at(data, start - round(1.5 * rate), values)
    return data


def slow_waves(cap, rng, samples, rate):
    """Lone waves that are too wide to be sharp, such as K-complexes."""

    def piece(time):
        width = rng.uniform(0.32, 0.8)
        course = bump(time, width, rng.uniform(-0.25, 0.25))
        course -= rng.uniform(0, 1) * bump(time - width, width * rng.uniform(1, 1.5))
        return np.outer(course, cap.brain(broad=True)[0]) * rng.normal(0, 6)

    return _scatter(rng, samples, rate, rng.uniform(1.5, 6), piece)


def blinks(cap, rng, samples, rate):
    field, usual = cap.eyes(), log_uniform(rng, 0.075, 0.3)
    size, dip = log_uniform(rng, 2, 30) * rng.choice([-1, 1]), rng.uniform(-0.1, 0.45)

    def piece(time):
        width = usual * np.exp(rng.normal(0, 0.15))
        course = bump(time, width, rng.uniform(0, 0.5), rng.uniform(1.6, 2.2))
        course -= dip * bump(time - 1.5 * width, 2 * width)
        if rng.random() < 0.15:  # twice
            course += rng.uniform(0.5, 1) * bump(time - rng.uniform(1, 2) * width, width, 0.3)
        return np.outer(course, field) * size * np.exp(rng.normal(0, 0.4))

    return _scatter(rng, samples, rate, log_uniform(rng, 0.6, 6), piece)


def glances(cap, rng, samples, rate):
    """Steps of the eyes, each begun by a brief twitch of their muscles."""
    twitch, size = cap.eyes() - cap.eyes().mean(), rng.uniform(0, 3.5) * rng.choice([-1, 1])

    def piece(time):
        rise, held = rng.uniform(0.008, 0.03), rng.uniform(0.2, 1.2)
        course = (np.tanh(time / rise) - np.tanh((time - held) / rise)) / 2
        step = np.outer(course, cap.eyes(sideways=rng.random() < 0.7)) * rng.normal(0, 5)
        course = bump(time + rise, 0.014) - 0.6 * bump(time + rise - 0.016, 0.018)
        return step + size * np.outer(course, twitch)

    return _scatter(rng, samples, rate, rng.uniform(0.6, 5), piece)


def muscle(cap, rng, samples, rate):
    reach, size = cap.muscle() + rng.random() * cap.muscle(), log_uniform(rng, 0.7, 12)
    sections = signal.butter(2, rng.uniform(12, 35), "highpass", fs=rate, output="sos")
    sparse = rng.random() < 0.3  # single motor units

    def piece(time):
        noise = rng.standard_normal((len(time), len(cap))) + rng.standard_normal((len(time), 1))
        if sparse:
            noise *= 3 * (rng.random((len(time), 1)) < 15 / rate)
        envelope = bump(time, log_uniform(rng, 0.3 if sparse else 0.08, 1.5), 0.3, 3)
        return signal.sosfilt(sections, noise, axis=0) * envelope[:, None] * reach * size

    return _scatter(rng, samples, rate, rng.uniform(1.5, 6), piece)


def pops(cap, rng, samples, rate):
    """A contact that jumps: one electrode's, or the reference's; or a glitch on many."""
    kind, own = rng.random(), np.eye(len(cap))[rng.integers(len(cap))]
    # Only among other electrodes is a smooth wave on one of them known to be no spike.
    smooth = cap.types[0] != "seeg" and len(cap) >= 19 and rng.random() < 0.4

    def piece(time):
        field = own if kind < 0.45 else np.eye(len(cap))[rng.integers(len(cap))]
        course = (time >= 0) * np.exp(-np.abs(time) / log_uniform(rng, 0.015, 2))
        course *= np.clip((time[-1] - time) / 1.5, 0, 1)
        if smooth:
            course = bump(time, log_uniform(rng, 0.02, 0.3), rng.uniform(0, 0.7))
        if kind > 0.9:
            field = np.ones(len(cap))
        elif kind > 0.8:
            field, course = rng.normal(0, 3, len(cap)) * (rng.random(len(cap)) < 0.6), time == 0
        size = log_uniform(rng, 4, 100 if rng.random() < 0.85 else 20_000)
        return np.outer(course, field) * size * rng.choice([-1, 1])

    return _scatter(rng, samples, rate, log_uniform(rng, 0.8, 6), piece)


def movements(cap, rng, samples, rate):
    """Many contacts stir, each in its own way."""

    def piece(time):
        highest = log_uniform(rng, 1.5, 10)
        gain = lambda f: 1 / (1 + (f / highest) ** 2)  # noqa: E731
        count = rng.integers(1, 6)
        fields = rng.standard_normal((count, len(cap))) ** 3
        envelope = bump(time, log_uniform(rng, 0.35, 1.2))[:, None] * log_uniform(rng, 0.5, 6)
        return envelope * coloured(rng, (len(time), count), rate, gain) @ fields

    return _scatter(rng, samples, rate, rng.uniform(3, 10), piece)


def heartbeats(cap, rng, samples, rate, lead):
    """From a real `lead` (sample,), or else from a sketch of a beat."""
    if rng.random() < 0.5:
        time, lead = np.arange(round(-0.3 * rate), round(0.6 * rate)) / rate, np.zeros(samples)
        width, pace = rng.uniform(0.018, 0.045), rng.uniform(0.5, 1.2)
        beat = bump(time, width) - rng.uniform(0, 0.6) * bump(time - 1.2 * width, width)
        beat += rng.uniform(-0.1, 0.3) * bump(time - rng.uniform(0.2, 0.3), 0.1)
        beats = np.cumsum(pace * rng.normal(1, rng.uniform(0.005, 0.05), int(samples / rate * 3)))
        for at in beats - 2 * rng.random():
            add_at(lead, round(at * rate), beat)
    turning = np.gradient(lead) * rate * 0.01 * rng.normal(0, 0.2)
    data = np.outer(lead, cap.heart()) + np.outer(turning, cap.heart())
    return data / np.abs(lead).max() * log_uniform(rng, 1, 12) * rng.choice([-1, 1])
