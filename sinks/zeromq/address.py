"""ZeroMQ addresses as people type them."""

import errno
import os
import re
import socket
from pathlib import Path

from streamer.errors import NeurotideError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
ANY_FREE_PORT = "tcp://127.0.0.1:*"


def endpoint(address: str) -> str:
    """The full form of `5556`, `host:5556`, `tcp://host:5556` or `ipc://path`."""
    address = address.strip()
    if address.startswith("ipc://"):
        return address
    match = re.fullmatch(r"(?:tcp://)?(?:([\w.*-]*):)?(\d{1,5}|\*)", address, re.IGNORECASE)
    if match is None or (match[2] != "*" and int(match[2]) > 65535):
        raise NeurotideError(f"'{address}' is not an address. Write it as {DEFAULT_ADDRESS}.")
    host = "127.0.0.1" if (match[1] or "localhost").casefold() == "localhost" else match[1]
    return f"tcp://{host}:{match[2]}"


def check_vacant(address: str) -> None:
    """ZeroMQ would remove whatever is at the path of an `ipc://` address, to bind there."""
    name = address.removeprefix("ipc://")
    path = Path(name)
    if name == address or not name or not os.path.lexists(path):
        return
    if path.is_symlink() or not path.is_socket():
        cause = f"{path} exists, and is kept"
    else:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.settimeout(1.0)
            if probe.connect_ex(name) == errno.ECONNREFUSED:  # left by a publisher that has ended
                return
        cause = "it is in use, maybe by another pipeline"
    raise NeurotideError(
        f"Cannot publish on {address}: {cause}. Choose another address with --publish."
    )


def is_local(address: str) -> bool:
    """Whether only this machine can reach a full address."""
    return re.match(r"ipc://|tcp://127\.\d+\.\d+\.\d+:", address) is not None
