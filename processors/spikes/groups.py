"""Groups of events with a like field and shape, found in a pool of fixed size.

Each event becomes a unit vector: its waveform around the peak, whitened by the background. Noise
lowers the likeness of two events of one group as much as that of events of two groups, so groups
are joined by the ratio of the two, which is the correlation that they would have without noise.
"""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from streamer.chunk import Floats
from streamer.result import Array, Schema

if TYPE_CHECKING:
    import xarray as xr

FEWEST = 3  # events in a group
_POOL = 256  # events and groups that are held; a full pool is joined, and half of it kept
_ALIKE = 0.8  # correlation without noise
_LEAST = 0.3  # correlation with it
_TIMES = np.linspace(-0.06, 0.09, 13)  # s from the peak that are compared
_SMOOTH, _LEVEL = 0.008, 0.05  # s: deviations of the Gaussians whose difference is the filter
_BEFORE = -0.06  # s; the background ends here
_SHRINKAGE = 0.2
_ELECTRODES = ("eeg", "seeg", "ecog", "dbs")


@dataclass
class _Part:
    """Some events, and the sums of their features and of what is averaged."""

    rows: "array[int]"
    total: Array
    feature: Array | None = None
    waveform: Array | None = None


class Groups:
    """Takes the events of a `spikes` step, of which `schema` is the output, one at a time."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._lags = lags = np.asarray(schema.coords["lag"], float)
        self._types = np.array(schema.attrs["channel_types"])
        narrow, wide = (np.exp(-0.5 * ((lags[:, None] - lags) / s) ** 2) for s in (_SMOOTH, _LEVEL))
        band = narrow / narrow.sum(axis=1)[:, None] - wide / wide.sum(axis=1)[:, None]
        self._around = band[np.abs(lags - _TIMES[:, None]).argmin(axis=1)]
        self._parts: list[_Part] = []
        self._whitener: Floats | None = None
        self._count = 0

    def add(self, waveform: Array, summed: Array | None = None) -> None:
        """An event's (lag, sensor). Its group sums that, or `summed` in its place."""
        total = waveform if summed is None else summed
        total = total.astype(np.result_type(total, float))
        self._parts.append(_Part(array("q", [self._count]), total, waveform=waveform.copy()))
        self._count += 1
        if len(self._parts) == _POOL:
            if self._whitener is None:
                self._whitener = self._whitening()
            parts = self._joined()
            rest = sorted(parts[_POOL // 4 :], key=lambda part: -max(part.rows))
            self._parts = parts[: _POOL // 4] + rest[: _POOL // 4]

    def found(self) -> list[tuple[Array, Array]]:
        """The rows and the sum of each group, the largest first."""
        parts = [part for part in self._joined() if len(part.rows) >= FEWEST]
        return [(np.sort(part.rows), part.total) for part in parts]

    def dataset(self, channels: Sequence[int], seconds: float) -> "xr.Dataset":
        """The sub-group, given each event's strongest sensor, and how much signal was seen."""
        import xarray as xr

        found, sensors = self.found(), np.array(self._schema.coords["sensor"])
        membership = np.full(self._count, -1, np.int32)
        for number, (rows, _) in enumerate(found):
            membership[rows] = number
        count = np.array([len(rows) for rows, _ in found], np.int64)
        usual = [np.bincount(np.asarray(channels)[rows]).argmax() for rows, _ in found]
        means = np.array([total / len(rows) for rows, total in found], np.float32)
        means = means.reshape(-1, len(self._lags), len(sensors))
        unit = {"units": self._schema.variables["waveform"].unit}
        peak = means[:, np.abs(self._lags).argmin()]
        data = {
            "membership": ("event", membership, {"long_name": "each row's group; -1 for none"}),
            "count": ("group", count, {"long_name": "events"}),
            "rate": ("group", count / seconds, {"long_name": "events a second", "units": "Hz"}),
            "channel": ("group", sensors[usual], {"long_name": "where most of them are largest"}),
            "waveform": (("group", "lag", "sensor"), means, {"long_name": "mean", **unit}),
            "field": (("group", "sensor"), peak, {"long_name": "mean at the peak", **unit}),
        }
        lag = ("lag", self._lags, {"units": "s"})
        return xr.Dataset(data, {"group": np.arange(len(found)), "lag": lag, "sensor": sensors})

    def _whitening(self) -> Floats:
        """(sensor, sensor): takes the reference out, and evens out what precedes the events."""
        reference = np.eye(len(self._types))
        for kind in _ELECTRODES:
            if (own := self._types == kind).sum() > 2:
                reference[np.ix_(own, own)] -= 1 / own.sum()
        before = np.array([p.waveform for p in self._parts])[:, self._lags < _BEFORE].astype(float)
        before = (before - before.mean(axis=1, keepdims=True)) @ reference
        for kind in np.unique(self._types):
            own = self._types == kind
            level = np.median(before[..., own].std(axis=(1, 2))) or 1.0
            reference[:, own] /= level
            before[..., own] /= level
        rows = _unit(before.reshape(len(before), -1)).reshape(-1, len(reference))
        powers, axes = np.linalg.eigh(rows.T @ rows)
        powers = powers / (powers.mean() or 1.0)
        return reference @ axes / np.sqrt((1 - _SHRINKAGE) * powers + _SHRINKAGE)

    def _joined(self) -> list[_Part]:
        """The pool with like parts joined, the largest first. The pool stays as it is."""
        if not self._parts:
            return []
        white = self._whitening() if self._whitener is None else self._whitener
        features = np.array(
            [
                p.feature
                if p.waveform is None
                else _unit((self._around @ p.waveform @ white).ravel())
                for p in self._parts
            ]
        )
        counts = np.array([len(part.rows) for part in self._parts], float)
        parts = []
        for some in _link(features @ features.T, counts):
            rows = sum((self._parts[i].rows for i in some), array("q"))
            total = np.sum([self._parts[i].total for i in some], axis=0)
            parts.append(_Part(rows, total, features[some].sum(axis=0)))
        return sorted(parts, key=lambda part: -len(part.rows))


class OneGroup:
    """Stands in for `Groups` where all the events belong together."""

    def __init__(self) -> None:
        self._count, self._total = 0, np.zeros(())

    def add(self, waveform: Array, summed: Array) -> None:
        self._count, self._total = self._count + 1, self._total + summed

    def found(self) -> list[tuple[Array, Array]]:
        return [(np.arange(self._count), self._total)] if self._count else []


def _unit(rows: Floats) -> Floats:
    size = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(size > 0, size, 1.0)


def _link(gram: Floats, counts: Floats) -> list[list[int]]:
    """Average linkage of sums of `counts` unit vectors, whose products are `gram`."""
    members = [[i] for i in range(len(counts))]
    while True:
        between = gram / np.outer(counts, counts)
        within = (gram.diagonal() - counts) / np.maximum(counts * (counts - 1), 1)
        within = np.where(counts > 1, np.maximum(within, 0), 0.5)
        between[between < np.maximum(_LEAST, _ALIKE * np.sqrt(np.outer(within, within)))] = 0
        np.fill_diagonal(between, 0)
        if not between.any():
            return [some for some in members if some]
        a, b = sorted(divmod(int(between.argmax()), len(counts)))
        gram[a] += gram[b]
        gram[:, a] += gram[:, b]
        gram[b] = gram[:, b] = 0
        counts[a] += counts[b]
        members[a], members[b] = members[a] + members[b], []
