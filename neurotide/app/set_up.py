"""What the user has chosen, as a file and as the arguments of `neurotide run`."""

import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any, Literal

import msgspec

from streamer.encoding.text import decode_text
from streamer.errors import NeurotideError

VERSION = 1
Kind = Literal["stream", "device", "file", "simulate"]  # each is a flag of `run`
_WANTED = {
    "stream": "Choose a stream. If none is listed, start the amplifier's LSL program.",
    "device": "Choose a board.",
    "file": "Choose a file.",
    "simulate": "Choose a simulation.",
}


class Corrected(msgspec.Struct, omit_defaults=True):
    """Of one source. Channels go by their corrected labels."""

    labels: list[str] = []
    types: dict[str, str] = {}
    units: dict[str, str] = {}  # "" stands for all channels
    bads: list[str] = []
    montage: str = ""

    def flags(self) -> list[str]:
        units = sorted(self.units.items(), key=lambda item: bool(item[0]))
        return _flags(
            ("labels", ",".join(self.labels)),
            ("types", ",".join(f"{label}={kind}" for label, kind in self.types.items())),
            *(("unit", f"{label}={unit}" if label else unit) for label, unit in units),
            ("bad", ",".join(self.bads)),
            ("montage", self.montage),
        )


class SetUp(msgspec.Struct, forbid_unknown_fields=True):
    """`steps` take the place of the `pipeline` once a setting has been changed."""

    version: int = VERSION
    kind: Kind = "stream"
    sources: dict[Kind, str] = {}
    serial_port: str = ""
    mac_address: str = ""
    ip_address: str = ""
    board_options: str = ""  # split as a shell would, as are the commands and `more`
    board_commands: str = ""
    network: bool = False
    markers: list[str] = []
    record_all: bool = False
    corrections: dict[str, Corrected] = {}
    meg: list[str] = []  # the sources that were seen to have MEG channels
    pipeline: str = "bands"
    steps: list[dict[str, Any]] | None = None
    display: bool = False
    participant: str = ""
    session: str = ""
    task: str = "rest"
    folder: str = "~/neurotide"
    duration: str = ""
    more: str = ""
    marker: str = "mark"

    @property
    def source(self) -> str:
        return self.sources.get(self.kind, "")

    @property
    def key(self) -> str:
        return f"{self.kind}:{self.source}"

    @property
    def corrected(self) -> Corrected:
        return self.corrections.setdefault(self.key, Corrected())

    def source_flags(self) -> list[str]:
        if not self.source:
            raise NeurotideError(_WANTED[self.kind])
        source = str(full_path(self.source)) if self.kind == "file" else self.source
        flags = _flags((self.kind, source))
        if self.kind == "device":
            flags += _flags(
                ("serial-port", self.serial_port),
                ("mac-address", self.mac_address),
                ("ip-address", self.ip_address),
                *(("board-option", word) for word in _words(self.board_options)),
                *(("board-command", word) for word in _words(self.board_commands)),
            )
        return flags + ["--network"] * self.network + self.corrected.flags()

    def session_flags(self) -> list[str]:
        """What a look at the signal does without."""
        flags = _flags(*(("markers", name) for name in self.markers), ("duration", self.duration))
        flags += ["--record-all"] * self.record_all + ["--display"] * self.display
        return flags + _words(self.more)


def full_path(text: str) -> Path:
    return Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (takes any name after ~)


def as_typed(arguments: list[str]) -> str:
    """The command, for this system's shell."""
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["neurotide", *arguments])


def read(path: Path) -> SetUp:
    if not path.exists():
        return SetUp()
    try:
        document = msgspec.json.decode(decode_text(path), type=dict[str, Any])
        if (version := document.get("version")) == VERSION:
            return msgspec.convert(document, SetUp)
        why = f"it is in format {version}, and this neurotide reads {VERSION}"
    except (msgspec.MsgspecError, NeurotideError, OSError) as error:
        why = str(error).rstrip(".")
    raise NeurotideError(
        f"{path} is no set-up that can be read ({why}). It is kept, and nothing is saved. "
        "Correct it, or move it away."
    )


def save(set_up: SetUp, path: Path) -> None:
    write_whole(path, msgspec.json.format(msgspec.json.encode(set_up)) + b"\n")


def write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise NeurotideError(
            f"{path} cannot be written ({error.strerror}). Make room, or allow writing there."
        ) from None


def _flags(*pairs: tuple[str, str]) -> list[str]:
    return [word for name, value in pairs if value for word in (f"--{name}", value)]


def _words(text: str) -> list[str]:
    reader = shlex.shlex(text, posix=True)
    reader.whitespace_split, reader.commenters, reader.escape = True, "", ""  # for C:\paths
    try:
        return list(reader)
    except ValueError:
        raise NeurotideError(f"A quotation mark is missing in: {text}. Add it.") from None
