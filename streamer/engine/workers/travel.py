"""Whether a step can go to another process, and still do what its author expects."""

import dis
import pickle
from collections import deque
from collections.abc import Iterator
from types import BuiltinMethodType, CodeType, FunctionType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from streamer.engine.workers.pipe import Packed, pack
from streamer.step import AnyStep

_OURS = ("neurotide", "processors", "sinks", "streamer")
_CONTAINERS = (list, dict, set, deque, bytearray)
_MOST_BYTES = 1 << 16  # of an attribute that is copied back while the step runs


class TiedError(Exception):
    """The step cannot leave. The message completes "as it ..."."""


def is_ours(thing: Any) -> bool:
    return str(thing.__module__).partition(".")[0] in _OURS


def packed(step: AnyStep, message: Any) -> Packed:
    """A `message` that holds the step. What a script or a notebook defines goes with it."""
    for kind in type(step).__mro__:
        for member in () if is_ours(kind) else (kind, *vars(kind).values()):
            _check(member)
    try:
        return pack(message, cloudpickle.Pickler if is_ours(type(step)) else _Wary)
    except TiedError:
        raise
    except Exception as error:  # any `__reduce__` may raise anything
        raise TiedError(f"cannot be copied ({error})") from None


class _Wary(cloudpickle.Pickler):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._views: dict[int, list[Any]] = {}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, np.ndarray):
            others = self._views.setdefault(id(thing if thing.base is None else thing.base), [])
            if any(np.shares_memory(thing, other) for other in others[:100]):
                raise TiedError("holds arrays that are views of each other")
            others.append(thing)
        if isinstance(thing, BuiltinMethodType) and isinstance(thing.__self__, _CONTAINERS):
            raise TiedError(f"calls `{thing.__qualname__}` on an object of your program")
        if isinstance(thing, FunctionType | type) and _is_local(thing):
            _check(thing)
        return super().reducer_override(thing)


def _is_local(thing: FunctionType | type) -> bool:
    return not is_ours(thing) and (
        thing.__module__ == "__main__" or "<locals>" in thing.__qualname__
    )


def _check(thing: Any) -> None:
    """A copy of a variable would part from the one that the program reads or changes."""
    if isinstance(thing, type):
        used = {name: value for name, value in vars(thing).items() if name[0] != "_"}
    elif isinstance(thing, FunctionType) and _runs_later(thing.__name__):
        used = dict(_variables(thing))
    else:
        return
    for name, value in used.items():
        # A module's full tables are taken for constants; a script may change its own at any time.
        holds = isinstance(value, _CONTAINERS) and (_is_local(thing) or not value)
        is_buffer = isinstance(value, np.ndarray) and not value.any()
        if holds or is_buffer or isinstance(value, SimpleNamespace) or _is_local(type(value)):
            raise TiedError(f"shares `{name}` with your program")


def _runs_later(name: str) -> bool:
    return name == "__call__" or not (name == "setup" or name.startswith("__"))


def _variables(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Those outside it that it names."""
    outer = function.__code__.co_freevars
    for name, cell in zip(outer, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # not bound yet
            continue
    codes = [function.__code__]
    for code in codes:
        codes += [own for own in code.co_consts if isinstance(own, CodeType)]
        for own in dis.get_instructions(code):
            if own.opname == "STORE_GLOBAL" or (
                own.opname == "STORE_DEREF" and own.argval in outer
            ):
                raise TiedError(f"sets `{own.argval}` in your program")
            if own.opname == "LOAD_GLOBAL":
                yield own.argval, function.__globals__.get(own.argval)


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

    def follow(self, changes: dict[str, bytes]) -> None:
        """Lists and the like are changed in place, as the user may hold them too."""
        for name, content in changes.items():
            old: Any = self._attributes.get(name)
            if old is not self._known.get(name):  # set by the user meanwhile
                continue
            if type(new := pickle.loads(content)) is not type(old):
                pass
            elif isinstance(old, list | bytearray):
                old[:], new = new, old
            elif isinstance(old, dict | set | deque):
                old.clear()
                (old.extend if isinstance(old, deque) else old.update)(new)
                new = old
            self._attributes[name] = self._known[name] = new
