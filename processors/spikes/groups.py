"""Groups of events with a like field and shape, found in a pool of fixed size.

Each event becomes a unit vector: its waveform around the peak, whitened in space. Noise lowers the
likeness of two events within a group as much as between two groups, so groups are joined by the
ratio of the two, which is the correlation that they would have without noise.
"""

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamer.chunk import Floats
from streamer.result import Array, Schema

if TYPE_CHECKING:
    import xarray as xr

_FEWEST = 3  # events in a group
_POOL = 256  # events and groups that are held; a full pool is joined, and half of it kept
_ALIKE, _DOUBT = 0.8, 0.25  # the correlation without noise, and its error from one event
_PAIR, _LEAST = 0.55, 0.17  # the least correlation with noise: of two events, and of many
_TIMES = np.linspace(-0.12, 0.15, 19)  # s from the peak that are compared
_MIDDLE, _TAPER = 0.015, 0.06  # s: the Gaussian that weighs them
_SMOOTH, _LEVEL = 0.012, 0.1  # s: the Gaussians whose difference takes out jitter and drift
_SHRINKAGE, _WORTH = 0.25, 30  # the least, and how many samples of the noise an event is worth
_ELECTRODES = ("eeg", "seeg", "ecog", "dbs")


class _Part(NamedTuple):
    """Some events, and their sums. A new event's `feature` is (time, sensor), and not yet white."""

    rows: "array[int]"
    total: Array
    feature: Floats


class Groups:
    """Takes the events of a `spikes` step, of which `schema` is the output, one at a time."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._lags = lags = np.asarray(schema.coords["lag"], float)
        self._types = np.array(schema.attrs["channel_types"])
        narrow, wide = (_bell(_TIMES[:, None] - lags, width) for width in (_SMOOTH, _LEVEL))
        band = narrow / narrow.sum(axis=1)[:, None] - wide / wide.sum(axis=1)[:, None]
        self._filter = band * _bell(_TIMES - _MIDDLE, _TAPER)[:, None]
        self._parts: list[_Part] = []
        self._whitener: Floats | None = None
        self._count = 0

    def add(self, waveform: Array, summed: Array | None = None) -> None:
        """An event's (lag, sensor). Its group sums that, or `summed` in its place."""
        total = waveform if summed is None else summed
        self._parts.append(_Part(array("q", [self._count]), total, self._filter @ waveform))
        self._count += 1
        if len(self._parts) == _POOL:
            if self._whitener is None:  # for good, as the sums cannot be whitened anew
                self._whitener = self._whitening()
            parts, kept = self._joined(), _POOL // 4
            newest = sorted(parts[kept:], key=lambda part: -part.rows[-1])
            self._parts = parts[:kept] + newest[:kept]

    def found(self) -> list[tuple[Array, Array]]:
        """The rows and the sum of each group, the largest first."""
        return [(np.sort(p.rows), p.total) for p in self._joined() if len(p.rows) >= _FEWEST]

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
        """(sensor, sensor): takes the reference out, and evens out the types and the noise.

        The noise is what tells an event from the one most like it. The signal before an event
        would not do: a wide or frequent discharge is in it, and would cancel itself.
        """
        features, sensors = np.array([part.feature for part in self._parts]), len(self._types)
        plain = np.eye(sensors)
        for kind in np.unique(self._types):
            own = self._types == kind
            if kind in _ELECTRODES and own.sum() > 2:
                plain[np.ix_(own, own)] -= 1 / own.sum()
            plain[:, own] /= np.median((features @ plain[:, own]).std(axis=(1, 2))) or 1.0
        features, white = _unit(features @ plain), np.eye(sensors)
        shrinkage = min(1.0, _SHRINKAGE + sensors / (_WORTH * len(features)))
        for _ in range(2):  # the second time, the likest are known better
            vectors = _unit(features @ white).reshape(len(features), -1)
            likest = (vectors @ vectors.T - 3 * np.eye(len(vectors))).argmax(axis=1)
            noise = _unit(features - features[likest]).reshape(-1, sensors)
            powers, axes = np.linalg.eigh(noise.T @ noise)
            white = axes / np.sqrt((1 - shrinkage) * powers / (powers.mean() or 1.0) + shrinkage)
        return plain @ white

    def _joined(self) -> list[_Part]:
        """The pool with like parts joined, the largest first. The pool stays as it is."""
        if not (parts := self._parts):
            return []
        white = self._whitening() if self._whitener is None else self._whitener
        features = np.array(
            [p.feature if p.feature.ndim == 1 else _unit(p.feature @ white).ravel() for p in parts]
        )
        joined = []
        for some in _link(features @ features.T, np.array([len(p.rows) for p in parts], float)):
            rows, total = array("q"), np.zeros(())
            for part in sorted((parts[i] for i in some), key=lambda part: part.rows[-1]):
                rows += part.rows
                total = total + part.total if len(some) > 1 else part.total
            joined.append(_Part(rows, total, features[some].sum(axis=0)))
        return sorted(joined, key=lambda part: -len(part.rows))


class OneGroup:
    """Stands in for `Groups` where all the events belong together."""

    def __init__(self) -> None:
        self._count, self._total = 0, np.zeros(())

    def add(self, waveform: Array, summed: Array) -> None:
        self._count, self._total = self._count + 1, self._total + summed

    def found(self) -> list[tuple[Array, Array]]:
        return [(np.arange(self._count), self._total)] if self._count else []


def _bell(times: Floats, deviation: float) -> Floats:
    return np.exp(-0.5 * (times / deviation) ** 2)


def _unit(events: Floats) -> Floats:
    """Each (time, sensor) at a length of 1, unless it is flat."""
    size = np.linalg.norm(events, axis=(-2, -1), keepdims=True)
    return events / np.where(size > 0, size, 1.0)


def _link(gram: Floats, counts: Floats) -> list[list[int]]:
    """Average linkage of sums of `counts` unit vectors, whose products are `gram`."""

    def likeness(rows: Array) -> Floats:
        """(row, sum): the mean correlation between their events, or 0 if they must stay apart."""
        within = np.maximum(gram.diagonal() - counts, 0) / np.maximum(counts * (counts - 1), 1)
        own, pairs = within[rows, None], counts[rows, None] * counts
        fewer = np.minimum(counts[rows, None], counts)
        # A lone event is taken to be as noisy as those that it would join.
        usual = np.where(fewer > 1, np.sqrt(own * within), np.maximum(own, within))
        least = _LEAST + (_PAIR - _LEAST) / np.sqrt(pairs)
        between = gram[rows] / pairs
        between[np.arange(len(rows)), rows] = 0
        return between * (between >= np.maximum(least, (_ALIKE - _DOUBT / np.sqrt(fewer)) * usual))

    members, table = [[i] for i in range(len(counts))], likeness(np.arange(len(counts)))
    while table.flat[best := int(table.argmax())] > 0:
        a, b = sorted(divmod(best, len(counts)))
        gram[a] += gram[b]
        gram[:, a] += gram[:, b]
        gram[b] = gram[:, b] = table[b] = table[:, b] = 0
        counts[a] += counts[b]
        table[a] = table[:, a] = likeness(np.array([a]))[0]
        members[a], members[b] = members[a] + members[b], []
    return [some for some in members if some]
