"""The variables of a MATLAB or NumPy file. None is unpickled."""

import mmap
import struct
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sim.readers.contents import MOST_PACKED
from streamer.chunk import Floats
from streamer.errors import NeurotideError

_DAMAGED = "it is cut short, or the size of a variable is damaged"
_ARRAY, _PACKED, _ELEMENTS = 14, 15, {*range(1, 8), 9, *range(12, 19)}
_UNSIZED = (5, 17)  # the classes of sparse arrays and of objects


class Matrix:
    """Samples that are (sample, channel) in memory, as the columns of several arrays."""

    def __init__(self, *parts: Any) -> None:
        self._parts = parts

    def read(self, start: int, stop: int) -> Floats:
        return np.hstack([part[start:stop] for part in self._parts], dtype=float)


def matlab_variables(path: Path) -> dict[str, Any]:
    """Structures are dictionaries, and cells are lists."""
    from pymatreader import read_mat

    check_matlab(path)
    return {k: v for k, v in read_mat(path).items() if not k.startswith("__")}


def check_matlab(path: Path) -> None:
    """SciPy allocates each size that the file states, and an unknown type can end the process."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if 0 in content[:4]:  # format 4
            sizes = (struct.unpack_from(f"{order}4xII", content) for order in "<>")
            if not any(0 < rows * columns <= len(content) for rows, columns in sizes):
                raise ValueError(_DAMAGED)
        elif content[124:128] in (b"\0\1IM", b"\1\0MI"):
            _check_elements(content, "<" if content[126:128] == b"IM" else ">", 128, len(content))


def _check_elements(content: mmap.mmap, order: str, at: int, end: int, inner: bool = False) -> None:
    """Of format 5. Those of an `inner` array begin with its class and its dimensions."""
    if inner and end - at >= 32:
        kind, count = struct.unpack_from(f"{order}8xI8xI", content, at)
        shape = content[at + 24 : min(end, at + 24 + min(count, 256) // 4 * 4)]
        cells = np.frombuffer(shape[: len(shape) // 4 * 4], f"{order}u4").prod(dtype=float)
        if kind & 0xFF not in _UNSIZED and cells > end - at:
            raise ValueError(_DAMAGED)
    while at + 8 <= end:
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # a small one holds its value in the place of the size
            kind, size = kind & 0xFFFF, 0
        if kind not in _ELEMENTS or at + 8 + size > end:
            raise ValueError(_DAMAGED)
        if kind == _ARRAY:
            _check_elements(content, order, at + 8, at + 8 + size, inner=True)
        at += 8 + size + (-size % 8) * (kind != _PACKED)


def numpy_variables(path: Path) -> dict[str, Any]:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            _check_array(path, file, path.stat().st_size)
        return {"data": np.load(path, mmap_mode="r")}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                _check_array(path, file, min(member.file_size, MOST_PACKED * path.stat().st_size))
    with np.load(path) as arrays:
        return dict(arrays)


def _check_array(path: Path, file: Any, size: int) -> None:
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise NeurotideError(
            f"{path} holds pickled objects, and opening those could run code. Save plain arrays."
        )
    if np.prod(shape, dtype=float) * dtype.itemsize > size:
        raise ValueError("it is shorter than its header says")
