"""The boards that BrainFlow knows, what each needs, and the streams that it gives."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from streamer.channels.description import Description
from streamer.channels.labels import tidy
from streamer.errors import NeurotideError, suggest

RELAYS = ("playback", "streaming")  # they pass on what a `master_board` gave
_ELECTRODES = ("eeg", "emg", "eog", "ecg")  # BrainFlow lists a row under each use that it can have
_GROUPS = {
    "motion": ("accel", "gyro", "magnetometer", "rotation"),
    "pulse": ("ppg", "optical"),
    "other": ("eda", "temperature", "resistance", "analog", "other", "battery"),
}
_SERIAL = ("cyton", "ganglion", "galea", "bled", "freeeeg", "ironbci", "neuropawn", "shimmer")
_NEEDS = {  # by the first word that is part of the name
    "synthetic": "nothing",
    "playback": "--board-option file=FILE and --board-option master_board=BOARD",
    "streaming": "--ip-address, and the options ip_port and master_board",
    "wifi": "--board-option ip_port=N, a free port; perhaps --ip-address",
    "native": "Bluetooth; perhaps --mac-address",
    **dict.fromkeys(_SERIAL, "--serial-port"),
    "": "to be on and in reach; perhaps --mac-address, --ip-address or the option serial_number",
}


def brainflow() -> Any:
    """Its module `board_shim`, with its own log silenced."""
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()
    except ImportError:
        raise NeurotideError(
            "Devices need BrainFlow. Install it: pip install 'neurotide[devices]'."
        ) from None
    except OSError as error:
        raise NeurotideError(
            f"BrainFlow's library cannot be loaded ({error}). Build it for this machine."
        ) from None
    return board_shim


class Stream(NamedTuple):
    """The `rows` of one of a board's `preset` tables. Electrodes come in microvolts."""

    description: Description
    kind: str
    preset: int
    rows: list[int]


@dataclass(frozen=True)
class Board:
    name: str
    number: int

    @property
    def needs(self) -> str:
        return next(need for word, need in _NEEDS.items() if word in self.name)

    def tables(self) -> dict[int, dict[str, Any]]:
        """BrainFlow's description of each preset. The first is the main one."""
        shim = brainflow().BoardShim
        presets = sorted(shim.get_board_presets(self.number))
        return {preset: shim.get_board_descr(self.number, preset) for preset in presets}

    def streams(self, name: str, rate: float | None = None) -> list[Stream]:
        """The electrodes, if it has any, and then motion, pulse and the rest."""
        found: dict[str, Stream] = {}
        for preset, table in self.tables().items():
            own_rate, taken = float((not preset and rate) or table["sampling_rate"]), set[int]()
            for group, kinds in ({"": _ELECTRODES} | _GROUPS).items():
                if channels := _channels(table, kinds, taken):
                    called = f"{name}-{group}" if group else name
                    called += f"-{preset + 1}" * (called in found)
                    labels, types = zip(*channels.values(), strict=True)
                    units = ("" if group else "V",) * len(labels)
                    description = Description(called, own_rate, labels, types, units)
                    kind = group.title() or types[0].upper()
                    found[called] = Stream(description, kind, preset, list(channels))
        return list(found.values())


def _channels(
    table: dict[str, Any], kinds: tuple[str, ...], taken: set[int]
) -> dict[int, tuple[str, str]]:
    """The label and the type of each row that is not `taken` yet."""
    channels = {}
    for kind in kinds:
        rows = table.get(f"{kind}_channels", [table.get(f"{kind}_channel")])
        rows = [row for row in rows if row is not None and row not in taken]
        names = [tidy(name) for name in table.get(f"{kind}_names", "").split(",") if name]
        if not len(names) == len(set(names)) == len(rows):
            stem = kind.upper() if kind in _ELECTRODES else kind
            names = [f"{stem}{number}" for number in range(1, len(rows) + 1)]
        for row, label in zip(rows, names, strict=True):
            channels[row] = label, kind if kind in _ELECTRODES else "misc"
        taken.update(rows)
    return channels


def boards() -> dict[str, Board]:
    named = {_plain(own.name): int(own) for own in brainflow().BoardIds if own.name != "NO_BOARD"}
    return {name: Board(name, number) for name, number in named.items()}


def find(words: str) -> Board:
    """By our name, BrainFlow's, or its number."""
    known = boards()
    for board in known.values():
        if words.strip() == str(board.number) or _tight(words) == _tight(board.name):
            return board
    hint = suggest(_plain(words), known)
    raise NeurotideError(f"There is no board '{words}'. {hint} `neurotide device` lists them all.")


def _plain(name: str) -> str:
    words = name.casefold().replace("_", " ").replace("-", " ").split()
    return "-".join(word for word in words if word not in ("board", "file"))


def _tight(name: str) -> str:
    return _plain(name).replace("-", "")
