"""Keeping the step that a user holds like its copy in a worker."""

import pickle
from collections import deque
from typing import Any

from streamer.step import AnyStep

_MOST_BYTES = 1 << 16  # of an attribute that is copied back while the step runs


class Changes:
    """In the worker: the attributes of a user's step that have changed."""

    def __init__(self, step: AnyStep) -> None:
        self._step, self._told = step, dict[str, bytes]()
        self._large: set[str] = set()
        self.since_last()

    def since_last(self, large: bool = False) -> dict[str, bytes]:
        changed = {}
        for name, value in vars(self._step).items():
            if large or name not in self._large:
                try:
                    content = pickle.dumps(value, 5)
                except Exception:  # of the script's own classes, which a copy would redefine
                    continue
                if len(content) > _MOST_BYTES and not large:
                    self._large.add(name)
                elif content != self._told.get(name):
                    changed[name] = self._told[name] = content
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

    def follow(self, changes: dict[str, Any]) -> None:
        """Lists and the like are changed in place, as the user may hold them too."""
        for name, new in changes.items():
            old: Any = self._attributes.get(name)
            if old is not self._known.get(name):  # set by the user meanwhile
                continue
            is_alike = type(new) is type(old)
            if is_alike and isinstance(old, list | bytearray):
                old[:] = new
                new = old
            elif is_alike and isinstance(old, dict | set | deque):
                old.clear()
                (old.extend if isinstance(old, deque) else old.update)(new)
                new = old
            self._attributes[name] = self._known[name] = new
