"""The two static dipoles, each with any orientation and any course, that best explain an event."""

import numpy as np

from processors.dipoles.background import ForEachNoise, Noise
from processors.head import Head
from processors.head.template import Singles
from streamer.chunk import Floats

_APART = 0.02  # m: nearer ones are a wave's own two ends
_SPACING = 0.006  # m between the places that are tried
_SILENT = 1e-4  # of a place's power in its loudest direction: MEG's radial one
_ALIKE = 0.99  # two fields with a larger squared cosine are no two sources
_ROUNDS = 6


class Pairs:
    """Searches a head by turns: one dipole is held, and the other goes to its best place."""

    def __init__(self, head: Head) -> None:
        cells = np.floor(head.cortex.positions / _SPACING).astype(int)
        chosen = np.unique(cells, axis=0, return_index=True)[1]
        self._places, self._free = head.cortex.positions[chosen], head.free[chosen]
        self._spans = ForEachNoise[Singles]()

    def _prepare(self, noise: Noise) -> Singles:
        """(place, axis, rank): orthonormal axes of each place's whitened fields, or zero."""
        if noise not in self._spans:
            white = self._free.reshape(-1, self._free.shape[2]) @ noise.whitener.T.astype("f4")
            white = white.reshape(len(self._free), 3, -1)
            powers, axes = np.linalg.eigh((white @ white.mT).astype(float))
            heard = powers > _SILENT * powers[:, -1:]
            gains = heard / np.sqrt(np.where(heard, powers, 1.0))
            self._spans[noise] = (axes.mT * gains[..., None]).astype("f4") @ white
        return self._spans[noise]

    def explained(self, data: Floats, noise: Noise) -> float:
        """The energy of whitened `data` (course, rank) in the fields of the best pair."""
        spans, scale = self._prepare(noise), float(np.linalg.norm(data))
        if not scale:
            return 0.0
        data = data / scale
        seen = (spans.reshape(-1, spans.shape[2]) @ data.T.astype("f4")).reshape(len(spans), 3, -1)
        # Where two sources are alike in size, the best single dipole lies between them.
        plane = np.linalg.svd(data, full_matrices=False)[2][:2]
        flat = (spans.reshape(-1, spans.shape[2]) @ plane.T.astype("f4")).reshape(len(spans), 3, -1)
        best = 0.0
        for start in (seen, flat):
            place, mix, _ = _strongest(start)
            field, energy = mix @ spans[place], 0.0
            for _ in range(_ROUNDS):
                place, other, both = self._partner(spans, seen, data, place, field)
                if both <= energy * (1 + 1e-4):
                    break
                field, energy = other, both
            best = max(best, energy)
        return best * scale**2

    def _partner(
        self, spans: Singles, seen: Singles, data: Floats, place: int, field: Floats
    ) -> tuple[int, Floats, float]:
        """For the dipole at `place`: the other's place and unit field, and what both explain."""
        course = data @ field
        shared = (spans.reshape(-1, len(field)) @ field.astype("f4")).reshape(-1, 3)
        cosines = np.minimum((shared**2).sum(axis=1), _ALIKE)
        # (1 − shared sharedᵀ)^(−1/2) makes a place's axes orthonormal again, less `field`.
        left = np.sqrt(1 - cosines)
        turn = np.eye(3) + np.einsum("p,pi,pj->pij", 1 / (left * (1 + left)), shared, shared)
        far = np.linalg.norm(self._places - self._places[place], axis=1) >= _APART
        rest = turn @ (seen - shared[..., None] * course) * far[:, None, None]
        place, mix, gain = _strongest(rest)
        other = turn[place] @ mix @ spans[place]
        return place, other / (np.linalg.norm(other) or 1.0), float(course @ course + gain)


def _strongest(products: Floats | Singles) -> tuple[int, Floats, float]:
    """Of (place, axis, course): the place and the mix of its axes with most energy, and that."""
    bounds = np.einsum("pac,pac->p", products, products)
    first = np.linalg.norm(products[bounds.argmax()], 2) ** 2
    rivals = np.flatnonzero(bounds >= first * (1 - 1e-5))
    powers, mixes = np.linalg.eigh((products[rivals] @ products[rivals].mT).astype(float))
    best = powers[:, -1].argmax()
    return int(rivals[best]), mixes[best, :, -1], float(powers[best, -1])
