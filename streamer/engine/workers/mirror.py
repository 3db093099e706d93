"""Keeping the step that a user holds like its copy in a worker."""

import pickle
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from streamer.step import AnyStep

_MOST_BYTES = 1 << 16  # of an attribute that is copied back while the step runs

Changed = dict[str, tuple[bytes, bool]]  # each value, and whether it is still the same object


class Changes:
    """In the worker: the attributes of a user's step that have changed."""

    def __init__(self, step: AnyStep) -> None:
        self._step, self._told = step, dict[str, bytes]()
        self._large: set[str] = set()
        self.held = dict(vars(step))  # the objects of which the run has the likes
        self.since_last()

    def since_last(
        self, large: bool = False, dumps: Callable[..., bytes] = pickle.dumps
    ) -> Changed:
        changed = {}
        for name, value in vars(self._step).items():
            if large or name not in self._large:
                try:
                    content = dumps(value, 5)
                except Exception:
                    if (
                        dumps is pickle.dumps
                    ):  # of the script's classes, which a copy would redefine
                        continue
                    raise
                is_same = self.held.get(name) is value
                if len(content) > _MOST_BYTES and not large:
                    self._large.add(name)
                elif content != self._told.get(name):
                    changed[name] = content, is_same
                    self._told[name], self.held[name] = content, value
        return changed


class Mirror:
    """In the run: keeps the object that the user holds like the one in the worker."""

    def __init__(self, step: AnyStep) -> None:
        self._attributes = vars(step)
        self._known = dict(self._attributes)

    def assigned(self) -> dict[str, Any]:
        """What the user has set since the last call."""
        now = dict(self._attributes)
        new = {k: v for k, v in now.items() if k not in self._known or self._known[k] is not v}
        self._known = now
        return new

    def follow(self, changed: Changed) -> None:
        for name, (content, is_same) in changed.items():
            old, new = self._attributes.get(name), pickle.loads(content)
            if old is self._known.get(name):  # or else the user has set it meanwhile
                in_place = is_same and type(new) is type(old) and _refill(old, new)
                self._attributes[name] = self._known[name] = old if in_place else new


def _refill(old: Any, new: Any) -> bool:
    """What the step has changed in place is so changed here, as the user may hold it too."""
    if isinstance(old, list | bytearray):
        old[:] = new
    elif isinstance(old, dict | set | deque):
        old.clear()
        (old.extend if isinstance(old, deque) else old.update)(new)
    elif isinstance(old, np.ndarray) and old.shape == new.shape and old.flags.writeable:
        old[...] = new
    elif type(getattr(old, "__dict__", None)) is dict and not hasattr(old, "__array__"):
        vars(old).update(vars(new))
    else:
        return False
    return True
