"""A session with one board, and why there may be none."""

import contextlib
import errno
import os
import sys
from codecs import BOM_UTF8
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sim.devices.boards import RELAYS, Board, brainflow, find
from streamer.chunk import Floats
from streamer.errors import NeurotideError, suggest

_BUFFER = 60  # seconds that BrainFlow keeps for us
_BUSY = "Its port could not be opened. Close any other program that uses it, and check its name."
_CAUSES = {
    "PORT_ALREADY_OPEN_ERROR": _BUSY,
    "UNABLE_TO_OPEN_PORT_ERROR": _BUSY,
    "SER_PORT_ERROR": "Its port could not be set up. Check that it is the dongle's.",
    "UNSUPPORTED_BOARD_ERROR": "BrainFlow does not support it on this system.",
    "INVALID_ARGUMENTS_ERROR": "BrainFlow refuses its options.",
}
_SILENT = "It does not answer. Check that it is on, charged and in reach."


class Link:
    """`options` are BrainFlow's input parameters, and `commands` go to the board at each start.

    Attributes
    ----------
    master
        The board that the samples are from.
    length
        The rows of a file that is played once, or None.
    """

    def __init__(self, board: Board, options: Mapping[str, str], commands: Sequence[str]) -> None:
        self.board = self.master = board
        self._commands, self._parameters = commands, brainflow().BrainFlowInputParams()
        self._shim: Any = None
        self.length: int | None = None
        for key, text in options.items():
            setattr(self._parameters, key, self._value(key, text))
        if self.master.name in RELAYS or (board.name == "playback" and "file" not in options):
            raise NeurotideError(f"The board '{board.name}' needs {board.needs}. Add them.")
        if board.name == "playback":
            rows = self._rows_of(Path(self._parameters.file))
            self.length = None if "loopback_true" in commands else rows

    def open(self) -> None:
        """Connect, and configure it."""
        module, doing = brainflow(), "be opened"
        _check_port(self._parameters.serial_port)
        try:
            self._shim = module.BoardShim(self.board.number, self._parameters)
            self._shim.prepare_session()
            for command in self._commands:
                doing = f"take the command '{command}'"
                with contextlib.suppress(UnicodeDecodeError):  # of its answer
                    self._shim.config_board(command)
        except module.BrainFlowError as error:
            self.close()
            raise self._explained(error, doing) from None

    def start(self, rate: float) -> None:
        try:
            self._shim.start_stream(round(_BUFFER * rate))
        except brainflow().BrainFlowError as error:
            raise self._explained(error, "start") from None

    def read(self, preset: int) -> Floats | None:
        """(row, sample) since the last call, if any came."""
        if not self._shim.get_board_data_count(preset):
            return None
        return self._shim.get_board_data(None, preset)

    def close(self) -> None:
        shim, self._shim = self._shim, None
        if shim is not None:
            with contextlib.suppress(brainflow().BrainFlowError):  # it was never open, or is gone
                shim.release_session()

    def _value(self, key: str, text: str) -> int | str:
        known = vars(self._parameters)
        if key not in known:
            raise NeurotideError(f"A board has no option '{key}'. {suggest(key, known)}")
        if key == "master_board":
            master = find(text)
            self.master = master if self.board.name in RELAYS else self.board
            return master.number
        if isinstance(known[key], str):
            return os.path.expanduser(text)  # noqa: PTH111 (not always a path)
        if not text.isdecimal():
            raise NeurotideError(f"The option `{key}` is '{text}'. Give a whole number.")
        return int(text)

    def _rows_of(self, path: Path) -> int:
        """BrainFlow would skip lines of another width, and make up values, in silence."""
        width, rows = self.master.tables()[0]["num_rows"], 0
        try:
            with path.open("rb") as file:
                for number, line in enumerate(file, start=1):  # noqa: B007 (for the error)
                    cells = line.removeprefix(BOM_UTF8).rstrip(b"\r\n\t,")
                    if len(values := cells.split(b"\t" if b"\t" in line else b",")) == width:
                        rows += len([*map(float, values)]) // width
        except ValueError:
            raise NeurotideError(
                f"Line {number} of {path} has a value that is no plain number. "
                "Replay it with --file instead."
            ) from None
        except OSError as error:
            raise NeurotideError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
        if not rows:
            raise NeurotideError(
                f"{path} has no row of {width} values, as '{self.master.name}' writes them. Give "
                "the `master_board` that recorded it, or replay it with --file."
            )
        return rows

    def _explained(self, error: Any, doing: str) -> NeurotideError:
        code = str(error).partition(":")[0]
        return NeurotideError(
            f"The board '{self.board.name}' could not {doing} ({code}). "
            f"{_CAUSES.get(code, _SILENT)} It needs {self.board.needs}."
        )


def _check_port(port: str) -> None:
    if not port or sys.platform == "win32":
        return
    if not Path(port).exists():
        raise NeurotideError(
            f"There is no serial port {port}. Plug the dongle in, and look for /dev/ttyUSB*, "
            "/dev/ttyACM* or, on macOS, /dev/cu.*."
        )
    if not os.access(port, os.R_OK | os.W_OK):
        raise NeurotideError(
            f"You may not open {port}. Join its group, as with `sudo usermod -aG dialout $USER`, "
            "and log in again."
        )
    import fcntl

    try:  # BrainFlow would share the port, and each program would get a part of the bytes
        with os.fdopen(os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK), "rb", 0) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EBUSY, errno.EAGAIN):
            raise NeurotideError(f"{port} is busy. Close the program that uses it.") from None
