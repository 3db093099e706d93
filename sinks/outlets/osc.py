"""Results as OSC messages over UDP."""

import errno
import socket
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pythonosc.osc_message_builder import OscMessageBuilder

from sinks.outlets.selection import select, width
from sinks.zeromq.address import endpoint, is_local
from streamer.errors import NeurotideError, log
from streamer.result import Result, Schema
from streamer.sink import Sink

_MOST_BYTES = 8192  # python-osc's server reads no more, and macOS sends at most 9,216
_UNASKED_VALUES = 16


class OscOut(Sink):
    """One message for each row: `/neurotide/<step>/<variable>`, with its values as arguments.

    Numbers go as 32-bit floats. Text, such as a marker's, is only ever an argument. If nothing is
    `asked` for, the markers go out, and each variable of 16 values or fewer.
    """

    def __init__(self, address: str, asked: Sequence[str], network: bool = False) -> None:
        full = endpoint(address.removeprefix("udp://"))
        host, _, port = full.removeprefix("tcp://").rpartition(":")
        if not (is_local(full) or network):
            raise NeurotideError(f"{host} is another machine. Add --network to send results there.")
        try:
            self._target = (socket.gethostbyname(host), int(port))
        except (OSError, ValueError):
            raise NeurotideError(
                f"--osc {address} cannot be reached. Write it as 127.0.0.1:9000."
            ) from None
        self._asked, self._sent, self.dropped = asked, dict[str, list[str]](), 0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        asked = self._asked or [
            name for name in outputs if "/" not in name and outputs[name].variables
        ]
        self._sent = {}
        for name, key in select(outputs, asked, "--osc-out"):
            count = width(outputs[name], key)
            if self._asked and count > (most := _most_values(f"/neurotide/{name}/{key}")):
                raise NeurotideError(
                    f"'{name}.{key}' has {count} values in a row, and an OSC message takes "
                    f"{most}. Name a smaller variable, or give the step fewer `channels`."
                )
            if self._asked or count <= _UNASKED_VALUES:
                self._sent.setdefault(name, []).append(key)
        names = [f"/neurotide/{name}/{key}" for name, keys in self._sent.items() for key in keys]
        log.info("Sending OSC to %s:%d: %s", *self._target, " ".join(names))

    def write(self, name: str, result: Result, stamp: float) -> None:
        for key in self._sent.get(name, ()) if len(result.time) else ():
            rows = result.values[key].reshape(len(result.time), -1)
            is_text = rows.dtype.kind in "UO"
            with np.errstate(over="ignore"):
                rows = rows if is_text else rows.astype(np.float32)
            for row in rows.tolist():
                message = OscMessageBuilder(f"/neurotide/{name}/{key}")
                for value in row:
                    message.add_arg(
                        value.replace("\0", " ") if is_text else value, "s" if is_text else "f"
                    )
                self._send(message.build().dgram)

    def close(self) -> None:
        self._socket.close()
        if self.dropped:
            log.warning("%d OSC messages could not be sent.", self.dropped)

    def _send(self, datagram: bytes) -> None:
        try:
            if len(datagram) > _MOST_BYTES:  # of text, whose size is not known beforehand
                raise OSError(errno.EMSGSIZE, f"one is longer than {_MOST_BYTES} bytes")
            self._socket.sendto(datagram, self._target)
        except OSError as error:
            if not self.dropped:
                log.warning("OSC messages are being dropped: %s.", error.strerror)
            self.dropped += 1


def _most_values(address: str) -> int:
    """A float takes four bytes and a letter, after a comma. Texts end in zeros, in fours."""
    room = _MOST_BYTES - (len(address.encode()) // 4 + 1) * 4
    return (room - 2) // 5
