"""ZeroMQ addresses as people type them."""

import re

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


def is_local(address: str) -> bool:
    """Whether only this machine can reach a full address."""
    return re.match(r"ipc://|tcp://127\.\d+\.\d+\.\d+:", address) is not None
