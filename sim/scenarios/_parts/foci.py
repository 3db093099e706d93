"""Spikes from two foci over brain noise, for any set of sensors."""

import itertools
from collections.abc import Iterator
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import mne
import numpy as np

from sim.added_spikes import thinned, truth_of
from sim.cortical import Brain, pulse, snr, static, travelling
from sim.scenarios._parts.base import Scenario, Truth
from streamer.chunk import Floats

RATE = 1000
FIRST, APART = 7.0, (0.8, 1.6)  # seconds
_SNR = (12.0, 20.0)  # over the 20 ms of the wave
_VARIANTS, _SCATTER, _SEARCH = 6, 0.002, 0.012  # spikes of a focus; metres between and around them
_TIME = np.arange(-round(0.05 * RATE), round(0.35 * RATE)) / RATE


class Focus(NamedTuple):
    """Near `place`, in metres in the head frame. A static one has no `speed`."""

    place: tuple[float, float, float]
    speed: float | None = None
    heading: tuple[float, float, float] = (0.0, 1.0, 0.0)


FOCI = (Focus((-0.052, 0.012, 0.075), speed=0.5), Focus((0.04, -0.03, 0.088)))


class Event(NamedTuple):
    data: Floats  # (_TIME, channel), at an SNR of 1
    label: str
    truth: dict[str, Any]


def _course(time: Floats) -> Floats:
    """The paper's pulse, and a slow wave."""
    return pulse(time) - 0.1 * pulse(time - 0.15, 0.24)


class Foci(Scenario):
    """Waves at 0.5 m/s on the left, and static spikes of the same shape on the right.

    The truth is `spike/wave` or `spike/static` at each peak. In a file, each annotation's `extras`
    hold the origin, direction, speed and SNR.
    """

    pipeline = "spikes"
    known = MappingProxyType({"waves": {"own_folds": True}})  # its cortex is the template's

    def __init__(self, seed: int, info: mne.Info) -> None:
        super().__init__(seed)
        self.info = info
        self._brain = Brain(info, keep=True)

    def blocks(self) -> Iterator[tuple[Floats, list[Truth]]]:
        noise = self._brain.noise(np.random.default_rng([self.seed, 0]))
        schedule = self._schedule()
        peak, size, event = next(schedule)
        # Each second is made with the next, into which a spike may reach.
        following, truth = noise.take(RATE).copy(), []
        for start in itertools.count(0, RATE):
            both = np.vstack([following, noise.take(RATE)])
            while (first := peak + round(_TIME[0] * RATE) - start) < RATE:
                both[first : first + len(_TIME)] += size * event.data
                truth.append(Truth(peak / RATE, 0.0, event.label))
                peak, size, event = next(schedule)
            due = [spike for spike in truth if round(spike.onset * RATE) < start + RATE]
            following, truth = both[RATE:], truth[len(due) :]
            yield both[:RATE], due

    def raw(self, duration: float) -> mne.io.RawArray:
        raw = super().raw(duration)
        spikes = itertools.islice(self._schedule(), len(raw.annotations))
        raw.annotations.extras = [event.truth | {"snr": size} for _, size, event in spikes]
        return raw

    def _schedule(self) -> Iterator[tuple[int, float, Event]]:
        """Each spike's peak as a sample, and its SNR."""
        rng, peak = np.random.default_rng([self.seed, 1]), round(FIRST * RATE)
        while True:
            yield peak, rng.uniform(*_SNR), self._events[rng.integers(len(self._events))]
            peak += round(rng.uniform(*APART) * RATE)

    @cached_property
    def _events(self) -> list[Event]:
        brain, rng = self._brain, np.random.default_rng([self.seed, 2])
        cortex = brain.cortex
        own = np.array(self.info.get_channel_types()) == self.info.get_channel_types()[-1]
        sources, speeds = [], []
        for focus in FOCI:
            # The spot nearby that these sensors see best: for MEG, the wall of a sulcus.
            near = cortex.near(np.array(focus.place), _SEARCH)[::16]
            fields = brain.fields(cortex.positions[near], cortex.normals[near])[:, own]
            centre = near[np.linalg.norm(fields, axis=1).argmax()]
            for vertex in rng.choice(cortex.near(cortex.positions[centre], _SCATTER), _VARIANTS):
                heading = focus.heading + 0.2 * rng.normal(size=3)
                sources.append(
                    thinned(static(cortex, vertex, shape=_course))
                    if focus.speed is None
                    else travelling(cortex, vertex, heading, focus.speed, _course)
                )
                speeds.append(focus.speed)
        background = brain.noise(np.random.default_rng([self.seed, 0])).take(2 * RATE)[:, own]
        return [
            Event(
                -data / snr(data[np.abs(_TIME) <= 0.01][:, own], background),
                "spike/static" if speed is None else "spike/wave",
                truth_of(source, speed),
            )
            for source, speed, data in zip(
                sources, speeds, brain.signals(sources, _TIME), strict=True
            )
        ]
