"""Messages between a run and one of its workers, over pipes that nobody else holds."""

import contextlib
import io
import pickle
import struct
import sys
from collections.abc import Callable
from typing import IO, Any

import numpy as np

_LARGE = 1 << 14  # bytes from which an array is written as it is, with no copy and without the GIL
_ROOM = 1 << 20

Packed = list[Any]  # a pickle, and the buffers that it refers to


def pack(message: Any, pickler: Callable[..., pickle.Pickler] = pickle.Pickler) -> Packed:
    """It shares memory with the message's large arrays."""
    file, buffers = io.BytesIO(), []

    def is_inline(buffer: pickle.PickleBuffer) -> bool:
        if large := buffer.raw().nbytes >= _LARGE:
            buffers.append(buffer.raw())
        return not large

    pickler(file, 5, buffer_callback=is_inline).dump(message)
    return [file.getvalue(), *buffers]


def unpack(packed: Packed) -> Any:
    return pickle.loads(packed[0], buffers=packed[1:])


def write(file: IO[bytes], packed: Packed) -> None:
    file.write(struct.pack(f"<{len(packed) + 1}Q", len(packed), *map(len, packed)))
    file.writelines(packed)
    file.flush()


def read(file: IO[bytes]) -> Packed:
    """Raises `EOFError` once the other side has gone."""
    count = int(_exactly(file, 8).view("<u8")[0])
    return [_exactly(file, size) for size in _exactly(file, 8 * count).view("<u8").tolist()]


def widen(file: IO[bytes]) -> None:
    """So that a chunk of many channels passes at one go. Only Linux can do that."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _ROOM)


def _exactly(file: Any, size: int) -> Any:
    data = np.empty(size + 64, np.uint8)
    if size >= _LARGE:  # on a cache line, as vector code may have had it
        data = data[-data.ctypes.data % 64 :]
    data = data[:size]
    if file.readinto(data) < size:
        raise EOFError
    return data
