"""The `reference` step."""

from dataclasses import dataclass, replace

import numpy as np

from streamer.channels.description import Description
from streamer.chunk import Chunk, Picks
from streamer.errors import NeurotideError, listed
from streamer.step import Context, SignalStep, setting

_ELECTRODES = ("eeg", "ecog", "seeg", "dbs")


@dataclass(kw_only=True)
class Reference(SignalStep):
    """Gives the electrodes a new reference. MEG and other channels pass through."""

    use = "reference"
    to: str | list[str] = setting(
        "average",
        "The channel, or channels, whose mean is subtracted. `average` takes those of each type "
        "that are not marked bad.",
    )
    bipolar: list[tuple[str, str]] = setting(
        [], "Pairs of channels, whose differences replace `channels` under names like `F3-C3`."
    )

    def setup(self, context: Context) -> Description:
        description = context.description
        picks = description.select(self.channels)
        if self.channels is None:
            picks = picks[np.isin(np.array(description.types)[picks], _ELECTRODES)]
        if self.bipolar:
            return self._set_up_pairs(description, picks)
        if not len(picks):
            raise NeurotideError("There is no electrode to reference: MEG needs no such step.")
        self._groups: list[tuple[Picks, Picks]] = []
        if isinstance(self.to, str) and self.to.casefold() == "average":
            types = np.array(description.types)[picks]
            for kind in dict.fromkeys(types):
                members = picks[types == kind]
                good = members[~description.marked_bad()[members]]
                if len(good) < 2:
                    raise NeurotideError(
                        f"An average of {len(good)} good {kind} channels leaves no signal. Choose "
                        "more `channels`, or name a reference with `to`."
                    )
                self._groups.append((members, good))
        else:
            self._groups.append((picks, description.select(self.to)))
        for group in self._groups:
            _check_units(description, np.concatenate(group))
        return description

    def process(self, chunk: Chunk) -> Chunk:
        if self.bipolar:
            return self._differences(chunk)
        data, bad = chunk.data.copy(), None if chunk.bad is None else chunk.bad.copy()
        for members, references in self._groups:
            level = chunk.data.take(references, axis=1).mean(axis=1, keepdims=True)
            if len(members) == data.shape[1]:
                data -= level
            else:
                data[:, members] -= level
            if bad is not None:
                bad[:, members] |= chunk.mask()[:, references].any(axis=1, keepdims=True)
        return Chunk(data, chunk.start, bad)

    def _set_up_pairs(self, description: Description, replaced: Picks) -> Description:
        if self.to != "average":
            raise NeurotideError("`to` and `bipolar` are two references. Keep one of them.")
        pairs = np.array([[description.index(name) for name in pair] for pair in self.bipolar])
        for pair in pairs:
            _check_units(description, pair)
        kept = np.setdiff1d(np.arange(len(description)), np.append(replaced, pairs))
        self._columns, self._cathodes = np.append(pairs[:, 0], kept), pairs[:, 1]
        ends = [(description.labels[a], description.labels[b]) for a, b in pairs]
        others = description.pick(kept)
        labels = (*(f"{a}-{b}" for a, b in ends), *others.labels)
        if len(set(labels)) < len(labels) or (pairs[:, 0] == pairs[:, 1]).any():
            raise NeurotideError("`bipolar` repeats a pair, or a channel in one. List each once.")
        known = description.positions
        middles = {
            f"{a}-{b}": tuple(np.add(known[a], known[b]) / 2) for a, b in ends if {a, b} <= {*known}
        }
        return replace(
            description.pick(self._columns),
            labels=labels,
            positions={k: (float(x), float(y), float(z)) for k, (x, y, z) in middles.items()}
            | others.positions,
            bads=others.bads | {f"{a}-{b}" for a, b in ends if description.bads & {a, b}},
        )

    def _differences(self, chunk: Chunk) -> Chunk:
        out, cathodes = chunk.pick(self._columns), chunk.pick(self._cathodes)
        out.data[:, : len(self._cathodes)] -= cathodes.data
        if out.bad is not None:
            out.bad[:, : len(self._cathodes)] |= cathodes.mask()
        return out


def _check_units(description: Description, columns: Picks) -> None:
    units = {description.units[i] or "no unit": description.labels[i] for i in columns}
    if len(units) > 1:
        mixed = listed(f"{label} ({unit})" for unit, label in units.items())
        raise NeurotideError(f"These cannot share a reference: {mixed}. Choose other `channels`.")
