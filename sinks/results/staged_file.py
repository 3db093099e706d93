"""A file under HDF5 that is valid whenever the process is killed, or the disk fills.

HDF5 by itself writes in any order, and after a failed write it can neither flush nor close. So it
writes to memory here, where nothing fails, and the disk is brought up to date in a safe order.
"""

import contextlib
import io
import os
from pathlib import Path
from typing import Any

_NEAR = 128 << 10  # bytes between two blocks that one write still joins
_OBJECT_HEADERS, _TREE = (b"OHDR", b"OCHK"), b"TREE"


class StagedFile(io.RawIOBase):
    """A new file for h5py. What is written reaches the disk at `commit`, and `close` drops it."""

    def __init__(self, path: Path) -> None:
        self._disk = path.open("x+b", buffering=0)
        self.size = 0  # on disk
        self._at = 0
        self._tail = bytearray()  # what follows that
        self._patches: list[tuple[int, bytes]] = []  # what replaces parts of it, oldest first

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self.size + len(self._tail))[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._content(self._at, self._at + len(view))
        self._at += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        inside = min(len(view), max(0, self.size - self._at))
        if inside:
            self._patches.append((self._at, bytes(view[:inside])))
        if inside < len(view):
            self.truncate(self._at)
            start = self._at + inside - self.size
            self._tail[start : start + len(view) - inside] = view[inside:]
        self._at += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        """It only grows: HDF5 does not mind bytes after its end."""
        self._tail += bytes(max(0, (size or 0) - self.size - len(self._tail)))
        return self.size + len(self._tail)

    def commit(self, only_rows: bool) -> None:
        """Call it after HDF5 has flushed. If there is no room, the file stays as it was.

        New space comes first, as only that can run out, and nothing points at it yet. Then comes
        the superblock, with the new length. If `only_rows` were added, they are not seen before
        the object headers say so; those come last, and a group's all in one write.
        """
        try:
            self._put(self.size, self._tail)
        except OSError:
            with contextlib.suppress(OSError):
                self._disk.truncate(self.size)
            raise
        singly, jointly = [], []
        for at, block in self._patches:
            if at and (block.startswith(_OBJECT_HEADERS) or not only_rows):
                jointly.append((at, at + len(block)))
            else:
                # A node of the chunk index gives entries away only once its parent knows where to.
                level = block[5] if block.startswith(_TREE) and len(block) > 5 else 0
                singly.append((at > 0, -level, at, at + len(block)))
        spans = [span[2:] for span in sorted(singly)] + _joined(jointly)[::-1]
        for at, content in [(start, self._content(start, stop)) for start, stop in spans]:
            self._put(at, content)
        self.size += len(self._tail)
        self._tail, self._patches = bytearray(), []

    def close(self) -> None:
        super().close()
        with contextlib.suppress(AttributeError):  # it could not be opened
            self._disk.close()

    def _content(self, start: int, stop: int) -> bytearray:
        """As HDF5 has left it, with zeros past the end."""
        content = bytearray(stop - start)
        if start < self.size:
            self._disk.seek(start)
            self._disk.readinto(memoryview(content)[: self.size - start])
        for at, block in (*self._patches, (self.size, self._tail)):
            low, high = max(start, at), min(stop, at + len(block))
            if low < high:
                content[low - start : high - start] = block[low - at : high - at]
        return content

    def _put(self, at: int, content: bytearray) -> None:
        self._disk.seek(at)
        with memoryview(content) as view:
            done = 0
            while done < len(view):
                with view[done:] as rest:  # or an error's traceback would keep `content` fixed
                    done += self._disk.write(rest)


def _joined(spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        if joined and start - joined[-1][1] < _NEAR:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        else:
            joined.append((start, stop))
    return joined
