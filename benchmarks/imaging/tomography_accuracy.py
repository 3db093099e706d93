"""How far from a simulated dipole its cell lies, by noise and depth, and with a second source.

MNE computes every field, at places that are on no grid. Nothing here is timed.
"""

import numpy as np
from scipy.spatial import KDTree

from benchmarks._common import table
from benchmarks.imaging._tomography import FILES, recording, searching, unit
from processors.head.conductor import Conductor
from processors.head.template import surface, template_cortex
from processors.tomography.oscillations import split

DEPTHS = ((0, 0.03), (0.03, 0.05), (0.05, 0.08))  # m below the scalp
EACH, BACKGROUND = 200, 1000
LAGS = (0, 30, 60, 90)


class Trial:
    """Dipoles along the cortex's normals, and the background of 1,000 others."""

    def __init__(self, kind):
        self.rng = rng = np.random.default_rng(2027)
        space, rows, self.search = searching(recording(kind).info)
        cortex = template_cortex()
        depth = KDTree(surface("scalp")[0]).query(cortex.positions)[0]
        groups = [np.flatnonzero((low <= depth) & (depth < high)) for low, high in DEPTHS]
        chosen = [rng.choice(group, EACH, replace=False) for group in groups]
        chosen = np.concatenate([*chosen, rng.choice(len(cortex), BACKGROUND, replace=False)])
        cells = rng.choice(self.search.grid.cells(), 500)
        points = np.vstack([cortex.positions[chosen], self.search.grid.positions(cells)])
        free = Conductor(space.sensors).lead_field(points) @ rows.T
        fields = np.einsum("vx,vxr->vr", cortex.normals[chosen], free[: len(chosen)])
        self.places, self.patterns = points[: 3 * EACH], unit(fields[: 3 * EACH])
        self._background = fields[3 * EACH :]

        ours, exact = self.search.lead_field(cells), free[len(chosen) :]
        ours = ours * np.median(norms(exact) / norms(ours))
        self.misfit = norms(ours - exact) / norms(exact)
        self.deep = space.depth(points[len(chosen) :]) > 0.006

    def noise(self, count, brain):
        """Fourier coefficients (count, row) of length 1."""
        size = len(self._background) if brain else self._background.shape[1]
        white = self.rng.normal(size=(count, size, 2)) @ [1, 1j]
        return unit(white @ self._background if brain else white)

    def one(self, snr, brain):
        """(depth, dipole): the error of the stronger oscillation in mm."""
        parts = split(self.patterns + self.noise(len(self.patterns), brain) / snr)
        found = self.search.grid.positions(self.search.locate(parts.pattern[:, 0])[0])
        return 1000 * np.linalg.norm(found - self.places, axis=1).reshape(len(DEPTHS), -1)

    def two(self, lag, snr):
        """The errors in mm without and with `unmix`, for equal sources 4 cm or more apart."""
        pairs = self.rng.integers(2 * EACH, size=(2 * EACH, 2))
        places = self.places[pairs]
        apart = np.linalg.norm(places[:, 0] - places[:, 1], axis=1) >= 0.04
        places, patterns = places[apart], self.patterns[pairs[apart]]
        both = patterns[:, 0] + np.exp(1j * np.radians(lag)) * patterns[:, 1]
        parts = split(both + self.noise(len(both), True) / snr)
        cells, fit = self.search.locate(parts.pattern)
        for found in (cells, self.search.unmix(parts, cells, fit)[1]):
            found = self.search.grid.positions(found)
            ways = np.linalg.norm([found - places, found[:, ::-1] - places], axis=-1)
            yield 1000 * ways[ways.sum(axis=2).argmin(axis=0), np.arange(len(found))]


def norms(fields):
    return np.linalg.norm(fields, axis=(1, 2))


def spread(errors):
    return "{:.1f} ({:.1f})".format(*np.percentile(errors, [50, 90]))


def main():
    trials = {kind: Trial(kind) for kind in FILES}
    table(
        "Our lead field less MNE's, in % of MNE's: median (90th percentile)",
        ["sensors", "10 mm or more from the skull", "nearer"],
        [
            [
                kind,
                *(
                    "{:.2g} ({:.2g})".format(*np.percentile(100 * t.misfit[part], [50, 90]))
                    for part in (t.deep, ~t.deep)
                ),
            ]
            for kind, t in trials.items()
        ],
    )
    clean = trials["MEG"].one(np.inf, False)
    print(
        f"\nWithout noise the greatest error of {clean.size} MEG dipoles is {clean.max():.1f} mm."
    )
    noises = [("none", np.inf, False)]
    noises += [(name, snr, name == "brain") for name in ("sensor", "brain") for snr in (10, 3, 1)]
    table(
        "One source: the error in mm, median (90th percentile), by depth below the scalp",
        ["sensors", "noise", "SNR", "under 30 mm", "30–50 mm", "over 50 mm"],
        [
            [kind, name, f"{snr:g}".replace("inf", "∞"), *map(spread, trial.one(snr, brain))]
            for kind, trial in trials.items()
            for name, snr, brain in noises
        ],
    )
    table(
        "Two sources at one frequency, each at an SNR of 10: the error in mm, by phase lag",
        ["sensors", "split", *(f"{lag}°" for lag in LAGS)],
        [
            [kind, name, *map(spread, errors)]
            for kind, trial in trials.items()
            for name, *errors in zip(
                ("SVD", "`unmix`"), *(trial.two(lag, 10) for lag in LAGS), strict=True
            )
        ],
    )


if __name__ == "__main__":
    main()
