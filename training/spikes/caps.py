"""Sets of sensors, and the fields that the brain, the eyes and the heart make on them."""

from functools import cache

import numpy as np

from benchmarks.detection._epilepsy import CLINICAL
from processors.head import load_head
from sim.cortical import meg_info
from sim.info import describe
from sim.scenarios._parts.eeg import cap_info
from sim.scenarios.spikes import CAP_64
from streamer.channels.positions import standard_positions

SITES = [*CAP_64, "Fpz", "Iz", "T9", "T10"]
_CENTRE = np.array([0.0, 0.015, 0.04])
_EYES = np.array([[-0.032, 0.092, 0.0], [0.032, 0.092, 0.0]])


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def unit_peak(field):
    return field / np.abs(field).max()


@cache
def _head(meg):
    info = meg_info(1000.0) if meg else cap_info(SITES, 1000.0)
    head = load_head("template", describe(info, "training"))
    return head.cortex.positions, head.fixed(), info


class Cap:
    """Electrodes on the scalp, by their names."""

    def __init__(self, names, rng):
        self.names, self.types, self.rng = list(names), ["eeg"] * len(names), rng
        self.places = np.array([standard_positions()[name] for name in names])
        self.places = self.places + rng.normal(0, 0.003, self.places.shape)
        self._vertices, lead, _ = _head(meg=False)
        self._lead = lead[:, [SITES.index(name) for name in names]]
        if rng.random() < 0.5:
            self._lead = self._lead - lead[:, -2:].mean(axis=1, keepdims=True)  # linked ears

    def __len__(self):
        return len(self.names)

    def sources(self, count):
        """(source, channel) of dipoles anywhere."""
        return self._lead[self.rng.integers(len(self._lead), size=count)].astype(float)

    def patch(self, centre, sigma):
        away = np.square(self._vertices - centre).sum(axis=1) / sigma**2
        near = np.flatnonzero(away < away.min() + 9)
        return unit_peak(np.exp(-0.5 * (away[near] - away.min())) @ self._lead[near])

    def blob(self, centre, width):
        return np.exp(-0.5 * np.square(self.places - centre).sum(axis=1) / width**2)

    def brain(self, broad=False):
        """(3, channel): a source's field, and two of its neighbours'."""
        rng, kind = self.rng, self.rng.random()
        if kind < (0.35 if broad else 0.08):  # both frontal lobes, or seldom the back
            front = rng.uniform(0.04, 0.1) if rng.random() < 0.85 else rng.uniform(-0.07, 0.04)
            width, aside = rng.uniform(0.04, 0.08), rng.uniform(0, 0.05)
            fields = [
                sum(
                    rng.uniform(0.7, 1) * self.blob(self._on_head(side * aside, y), width)
                    for side in (-1, 1)
                )
                for y in front + rng.normal(0, (0.0, 0.03, 0.05))
            ]
        elif kind < (0.6 if broad else 0.25):
            centre, width = self.places[rng.integers(len(self))], rng.uniform(0.03, 0.07)
            fields = [self.blob(centre + rng.normal(0, s, 3), width) for s in (0.01, 0.02, 0.03)]
        else:
            return self._patches(*((0.012, 0.04) if broad else (0.003, 0.015)))
        return np.array([unit_peak(f * rng.normal(1, 0.1, len(self)) + 1e-9) for f in fields])

    def _patches(self, least, most):
        rng = self.rng
        centre, sigma = rng.choice(self._vertices), log_uniform(rng, least, most)
        moved = rng.normal(0, 0.4 * sigma + 0.002, (3, 3)) * [[0], [1], [2]]
        return np.array([self.patch(centre + move, sigma) for move in moved])

    def _on_head(self, x, y):
        z = 0.1 * np.sqrt(max(0.0, 1 - (x / 0.085) ** 2 - ((y - _CENTRE[1]) / 0.1) ** 2))
        return np.array([x, y, _CENTRE[2] + z])

    def eyes(self, sideways=False):
        rng, fall = self.rng, self.rng.uniform(1.2, 3.4)
        away = self.places[:, None] - _EYES - rng.normal(0, 0.004, 3)
        each = np.linalg.norm(away, axis=2) ** -fall * rng.uniform(0.75, 1, 2)
        field = (each * away[..., 0]).sum(axis=1) if sideways else each.sum(axis=1)
        return unit_peak(field * rng.normal(1, 0.08, len(self)))

    def heart(self):
        axis = np.array([1, 0.35, 0.45]) + self.rng.normal(0, 0.25, 3)
        field = (self.places - _CENTRE) @ axis
        if self.rng.random() < 0.5:  # it grows towards the neck
            field *= np.exp(-(self.places[:, 2] - _CENTRE[2]) / 0.1)
        return unit_peak(unit_peak(field) + self.rng.normal(0, 0.06, len(self)))

    def muscle(self):
        """(channel,): how strongly a muscle reaches each."""
        low = np.argsort(self.places[:, 2])[: max(1, len(self) * 2 // 3)]
        return self.blob(self.places[self.rng.choice(low)], self.rng.uniform(0.015, 0.04))


class Helmet(Cap):
    """Some of the 306 Neuromag sensors, with each type scaled to a like size."""

    def __init__(self, rng):
        self._vertices, lead, info = _head(meg=True)
        types = np.array(info.get_channel_types())
        picks = [types == "mag", types == "grad", types != ""][rng.choice(3, p=(0.6, 0.15, 0.25))]
        self.names, self.types = [f"MEG{i}" for i in range(picks.sum())], list(types[picks])
        self.places = np.array([channel["loc"][:3] for channel in info["chs"]])[picks]
        self._lead, self.rng = lead[:, picks] * np.where(types[picks] == "mag", 30, 1), rng

    def brain(self, broad=False):
        return self._patches(*((0.008, 0.025) if broad else (0.002, 0.01)))

    def eyes(self, sideways=False):
        sides = [self.blob([x, 0.09, -0.02], 0.035) for x in (-0.07, 0.07)]
        return self._turned(sides[0] + (1 if sideways else -1) * sides[1])

    def heart(self):
        return self._turned(super().heart())

    def _turned(self, field):
        planar = np.array(self.types) == "grad"
        return unit_peak(field * np.where(planar, self.rng.normal(0, 0.3, len(self)), 1))


class Contacts(Cap):
    """Rows of contacts inside the head."""

    def __init__(self, count, rng):
        self.names, self.types = [f"E{i}" for i in range(count)], ["seeg"] * count
        self.places, self.rng = np.arange(count)[:, None] * np.array([0.01, 0, 0]), rng

    def sources(self, count):
        if self.rng.random() < 0.3:  # a grid, whose contacts share more
            return np.array([self.blob(self.rng.choice(self.places), 0.02) for _ in range(count)])
        return np.array([self.brain()[0] for _ in range(count)])

    def brain(self, broad=False):
        rng = self.rng
        centre, width = rng.choice(self.places), log_uniform(rng, 0.003, 0.05 if broad else 0.03)
        fields = [self.blob(centre + rng.normal(0, s * width, 3), width) for s in (0.1, 0.3, 0.5)]
        if rng.random() < 0.25:
            fields = [1.0 * (self.places[:, 0] == centre[0])] * 3
        if rng.random() < 0.3:
            fields = [field - 0.7 * np.roll(field, 1) for field in fields]
        return np.array([unit_peak(field + 1e-9) for field in fields])


def mirrored(name):
    """The site on the other side."""
    row = name.rstrip("0123456789")
    if row == name:
        return name
    number = int(name[len(row) :])
    return f"{row}{number + 1 if number % 2 else number - 1}"


def some_of(names, rng):
    """A montage that a lab might use, from these sites."""
    kind = rng.random()
    if kind < 0.18:
        return list(rng.choice(names, rng.choice([1, 1, 1, 2, 4, 6, 8, 8, 14]), replace=False))
    if len(names) > len(CLINICAL) and kind < 0.58:
        return list(CLINICAL)
    if len(names) > len(CLINICAL) and kind < 0.72:
        others = [name for name in names if name not in CLINICAL]
        return [*CLINICAL, *rng.choice(others, 13, replace=False)]
    return list(names)
