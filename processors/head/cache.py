"""Arrays that are slow to make, kept on disk."""

import contextlib
import hashlib
import os
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import platformdirs

from streamer.errors import log
from streamer.result import Array

VERSION = 1  # raise it whenever the same key would give another array
_MOST_BYTES = 2 << 30


def folder() -> Path:
    return Path(os.environ.get("NEUROTIDE_CACHE") or platformdirs.user_cache_dir("neurotide"))


def cached(kind: str, key: Iterable[object], make: Callable[[], Array]) -> Array:
    """The array that `make` gave for this key before, or gives now. A damaged file is made anew."""
    digest = hashlib.sha256()
    for part in key:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    path = folder() / f"head-v{VERSION}-{kind}-{digest.hexdigest()[:32]}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        values = np.load(path, allow_pickle=False)
        with contextlib.suppress(OSError):
            path.touch()
        return values
    log.info("Computing %s lead fields. Later runs reuse them.", kind.upper(), extra={"once": True})
    values = make()
    draft = path.with_name(f"{path.stem}-{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            np.save(file, values)
        draft.replace(path)
    except OSError as error:
        log.warning(
            "The head model cannot be kept in %s (%s), so each run computes it. Set "
            "NEUROTIDE_CACHE to a folder that you may write to.",
            path.parent,
            error.strerror,
        )
    with contextlib.suppress(OSError):  # another process may be pruning too
        draft.unlink(missing_ok=True)
        _prune(path.parent)
    return values


def _prune(directory: Path) -> None:
    """Drop the files used least lately: each MEG head position adds one."""
    total = 0
    for path in sorted(directory.glob("head-v*"), key=lambda path: -path.stat().st_mtime):
        total += path.stat().st_size
        if total > _MOST_BYTES:
            path.unlink()
