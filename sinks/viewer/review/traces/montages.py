"""The ways of laying a recording's channels out as traces."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamer.channels.description import Description
from streamer.channels.labels import BRAIN_TYPES
from streamer.channels.positions import standard_positions
from streamer.chunk import Floats

LONGITUDINAL = "Longitudinal bipolar"
# Left, then right: temporal, parasagittal, and the midline last.
_DOUBLE_BANANA = (
    "Fp1 F7 T7 P7 O1",
    "Fp2 F8 T8 P8 O2",
    "Fp1 F3 C3 P3 O1",
    "Fp2 F4 C4 P4 O2",
    "Fz Cz Pz",
)
_TEN_TEN = (
    "F9 FT9 T9 TP9 P9", "F10 FT10 T10 TP10 P10",
    "Fp1 AF7 F7 FT7 T7 TP7 P7 PO7 O1", "Fp2 AF8 F8 FT8 T8 TP8 P8 PO8 O2",
    "F5 FC5 C5 CP5 P5", "F6 FC6 C6 CP6 P6",
    "Fp1 AF3 F3 FC3 C3 CP3 P3 PO3 O1", "Fp2 AF4 F4 FC4 C4 CP4 P4 PO4 O2",
    "F1 FC1 C1 CP1 P1", "F2 FC2 C2 CP2 P2",
    "Fpz AFz Fz FCz Cz CPz Pz POz Oz Iz",
)  # fmt: skip
_ACROSS = (
    "F7 Fp1 Fp2 F8",
    "F7 F3 Fz F4 F8",
    "A1 T7 C3 Cz C4 T8 A2",
    "P7 P3 Pz P4 P8",
    "P7 O1 O2 P8",
)
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_INSIDE = ("seeg", "ecog", "dbs")
_MEG = {"mag": "Magnetometers", "grad": "Gradiometers", "meg": "MEG"}
BESIDE = ("eog", "ecg")  # shown under every montage
_MOST_BESIDE = 2  # of each type
_FEWEST_AVERAGED = 4
_CONTACT = re.compile(r"(.*?)(\d+)")

Chain = list[int]


class Trace(NamedTuple):
    """The column `plus`, less the column `minus` if there is one. A chain's first has `opens`."""

    name: str
    kind: str
    plus: int
    minus: int | None = None
    opens: bool = False


@dataclass(frozen=True)
class Montage:
    """The mean of each set of columns in `averaged` is taken from the channels of its type."""

    name: str
    traces: list[Trace]
    averaged: dict[str, list[int]] | None = None

    def derive(self, data: Floats) -> Floats:
        """(trace, sample) from (sample, channel)."""
        means = {kind: mean_of(data[:, own]) for kind, own in (self.averaged or {}).items()}
        return np.array(
            [
                data[:, t.plus] - (means.get(t.kind, 0.0) if t.minus is None else data[:, t.minus])
                for t in self.traces
            ]
        )

    def rows_of(self, column: int) -> list[int]:
        return [row for row, t in enumerate(self.traces) if column in (t.plus, t.minus)]


def mean_of(data: Floats) -> Floats:
    """(sample,): over the channels that have a value."""
    return np.nansum(data, axis=1) / np.isfinite(data).sum(axis=1).clip(1)


def montages(description: Description) -> list[Montage]:
    """Those that the channels allow, the most usual first."""
    labels, types = description.labels, description.types
    electrodes = [i for i, kind in enumerate(types) if kind in ("eeg", *_INSIDE)]
    sites = _sites(description, electrodes)
    sound = [i for i in sites if labels[i] not in description.bads]
    scalp = {_RENAMED.get(sites[i][0], sites[i][0]): i for i in sound if types[i] == "eeg"}
    # Caps that count their electrodes A1, ..., C3, C4, ... have a few such names by chance.
    if 2 * len(scalp.keys() & standard_positions().keys()) <= len(scalp):
        scalp = {}
    found: list[Montage] = []

    def bipolar(name: str, chains: Iterable[Chain]) -> None:
        traces = [
            Trace(f"{sites[a][0]}-{sites[b][0]}", types[a], a, b, a == chain[0])
            for chain in chains
            for a, b in itertools.pairwise(chain)
            if sites[a][1] == sites[b][1]
        ]
        if len(traces) > 1 and all(traces != other.traces for other in found):
            found.append(Montage(name, traces))

    bipolar(LONGITUDINAL, _chains(_DOUBLE_BANANA, scalp))
    bipolar("Longitudinal, 10-10", _chains(_TEN_TEN, scalp))
    bipolar("Transverse bipolar", _chains(_ACROSS, scalp))
    bipolar(
        "Neighbouring contacts", _contacts(description, [i for i in sound if types[i] != "eeg"])
    )
    listed = _listed(description, electrodes, scalp)
    good = {kind: [i for i in sound if types[i] == kind] for kind in ("eeg", *_INSIDE)}
    averaged = {
        k: own for k, own in good.items() if len(own) > 1 == len({sites[i][1] for i in own})
    }
    plain = [Montage("As recorded", listed)] * bool(listed)
    if single := [t for t in listed if t.plus in sites and t.kind in averaged]:
        usual = len(single) >= max(_FEWEST_AVERAGED, len(listed) / 2)
        plain.insert(
            0 if usual else 1,
            Montage("Average reference", [_bare(t, sites) for t in single], averaged),
        )
    found += plain
    if not scalp:  # as intracranial contacts are, in a format that calls everything EEG
        bipolar("Neighbouring channels", _contacts(description, good["eeg"]))
    for kind, name in _MEG.items():
        if own := [i for i, other in enumerate(types) if other == kind]:
            found.append(Montage(name, _listed(description, own, {})))
    beside = [
        Trace(labels[i], kind, i, None, not n)
        for kind in BESIDE
        for n, i in enumerate([i for i, other in enumerate(types) if other == kind][:_MOST_BESIDE])
    ]
    found = [Montage(m.name, m.traces + beside, m.averaged) for m in found]
    if len(beside) + sum(kind in BRAIN_TYPES for kind in types) < len(types) or not found:
        found.append(Montage("All channels", _listed(description, range(len(types)), {})))
    return found


def _sites(description: Description, columns: list[int]) -> dict[int, tuple[str, str]]:
    """The electrode of each channel, and its reference if the label has one, as `Fp1-A1` does.

    A channel that is bipolar already, as `Fp1-F7` or `LA1-LA2` is, has none.
    """
    ends: dict[int, tuple[str, str]] = {}
    for i in columns:
        first, _, second = description.labels[i].split("#")[0].partition("-")
        paired = all(
            end in standard_positions() or _CONTACT.fullmatch(end) for end in (first, second)
        )
        ends[i] = (first, second) if paired else (description.labels[i], "")
    uses = Counter(second for _, second in ends.values())
    return {i: two for i, two in ends.items() if not two[1] or uses[two[1]] >= _FEWEST_AVERAGED}


def _bare(trace: Trace, sites: dict[int, tuple[str, str]]) -> Trace:
    """Without the name of the reference that it was recorded with."""
    site, reference = sites[trace.plus]
    return trace._replace(name=trace.name.replace(f"{site}-{reference}", site))


def _chains(rows: Sequence[str], scalp: dict[str, int]) -> list[Chain]:
    """A chain goes on past an electrode that is missing or bad."""
    return [[scalp[site] for site in row.split() if site in scalp] for row in rows]


def _contacts(description: Description, columns: list[int]) -> list[Chain]:
    """The numbered contacts of each shaft or strip, in order."""
    shafts: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for i in columns:
        if named := _CONTACT.fullmatch(description.labels[i]):
            shafts.setdefault((description.types[i], named[1]), []).append((int(named[2]), i))
    return [[i for _, i in sorted(shaft)] for shaft in shafts.values()]


def _listed(description: Description, columns: Iterable[int], scalp: dict[str, int]) -> list[Trace]:
    """A trace for each column: those on the scalp chain by chain, then the others as they come."""
    chain_of: dict[int, object] = {}
    for number, chain in enumerate(_chains(_TEN_TEN, scalp)):
        chain_of |= {i: number for i in chain if i not in chain_of}
    chain_of |= {i: description.types[i] for i in columns if i not in chain_of}
    traces, before = [], None
    for i, own in chain_of.items():
        label = description.labels[i]
        name = f"{label} (bad)" if label in description.bads else label
        traces.append(Trace(name, description.types[i], i, None, own != before))
        before = own
    return traces
