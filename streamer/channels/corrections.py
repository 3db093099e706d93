"""What the user knows better than a stream or a file."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamer.channels.declaration import Declaration, check_rate_limit, interpret
from streamer.channels.description import Description
from streamer.channels.entry import Entry
from streamer.channels.geometry import with_sensors
from streamer.channels.labels import TYPES, VOLTAGE_TYPES, type_named
from streamer.channels.montage import with_montage
from streamer.channels.units import is_other_quantity, to_si
from streamer.errors import NeurotideError, suggest


@dataclass(frozen=True)
class Corrections:
    """Each field that is set takes the place of what the source declares.

    Attributes
    ----------
    labels
        One for each channel, in order.
    types, units
        By channel name or type. The key "" stands for all channels (types), or for all that measure
        what the unit measures. A unit may carry a factor, as in `0.02235 uV`. Types may also be
        a tuple, with one for each channel.
    montage
        The name of one of MNE's standard montages, or the path of a file that MNE reads as one.
    sensors
        An `mne.Info` with the geometry.
    """

    labels: tuple[str, ...] = ()
    types: dict[str, str] | tuple[str, ...] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    rate: float | None = None
    bads: tuple[str, ...] = ()
    montage: str | None = None
    sensors: Any = None

    def stated(self) -> dict[str, Any]:
        """Those that are set, for the record of a run. The geometry is only mentioned."""
        values = vars(self) | {"sensors": self.sensors is not None}
        return {key: value for key, value in values.items() if value}

    def apply(self, declared: Declaration) -> Declaration:
        """The declaration as it would have been, had the source said these things."""
        entries, before = list(declared.entries), declared.description
        check_rate_limit(before.name, self.rate or before.rate)
        if self.labels:
            if len(self.labels) != len(entries):
                raise NeurotideError(
                    f"--labels gives {len(self.labels)} names, and '{before.name}' has "
                    f"{len(entries)} channels. Give one for each, in order."
                )
            entries = [e._replace(label=k) for e, k in zip(entries, self.labels, strict=True)]

        def current() -> Declaration:
            return interpret(before.name, declared.kind, self.rate or before.rate, entries)

        types = self.types
        if isinstance(types, tuple):
            if len(types) != len(entries):
                raise NeurotideError(
                    f"--types gives {len(types)} types for {len(entries)} channels. Give one for "
                    "each, or name the channels: --types ch9=emg."
                )
            types = dict(zip(current().description.labels, types, strict=True))
        for channels, word in types.items():
            if (kind := type_named(word)) is None:
                raise NeurotideError(f"--types names '{word}'. {suggest(word, sorted(TYPES))}")
            for i in current().description.select(channels or "all"):
                # A type for all channels does not make a voltage of a percentage.
                spared = (
                    not channels and kind in VOLTAGE_TYPES and is_other_quantity(entries[i].unit)
                )
                own = "misc" if spared else kind
                entries[i] = entries[i]._replace(type=own, certain=True, type_from="--types")
        for channels, unit in self.units.items():
            _set_unit(entries, current().description, channels, unit)

        corrected = current()
        description = replace(corrected.description, sensors=before.sensors)
        if self.sensors is not None:
            description = with_sensors(description, self.sensors)
        if self.montage:
            description = with_montage(description, self.montage)
        bads = {description.labels[description.index(name)] for name in self.bads}
        return corrected._replace(description=replace(description, bads=description.bads | bads))


def _set_unit(entries: list[Entry], description: Description, channels: str, unit: str) -> None:
    if (known := to_si(unit)) is None:
        raise NeurotideError(
            f"--unit names '{unit}'. Give one such as uV, mV, V, fT or fT/cm, or for counts the "
            "size of one step, such as '0.02235 uV'."
        )
    if channels:
        picks = description.select(channels)
    else:
        wanted = {"V": VOLTAGE_TYPES, "T": {"mag", "meg", "ref_meg"}, "T/m": {"grad", "meg"}}
        picks = np.flatnonzero([kind in wanted[known[1]] for kind in description.types])
    if not len(picks):
        raise NeurotideError(
            f"No channel of '{description.name}' measures in {known[1]}. Set the channels' types "
            f"with --types, or name them: --unit NAME={unit}."
        )
    for i in picks:
        entries[i] = entries[i]._replace(unit=unit, unit_from="--unit", unit_guess="")
