"""Whether a step can go to another process, and still do what its author expects."""

import dis
import sys
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from types import BuiltinMethodType, CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from streamer.engine.workers.pipe import Packed, pack, unpack
from streamer.step import AnyStep

_OURS = ("neurotide", "processors", "sinks", "streamer")
_CONTAINERS = (list, dict, set, deque, bytearray)

Look = Callable[[], Any]  # gives a variable's value now


class TiedError(Exception):
    """The step cannot be apart from its program. The message completes "as it ..."."""


def is_ours(thing: Any) -> bool:
    return str(thing.__module__).partition(".")[0] in _OURS


class Ties:
    """Packs what goes to one step's worker, with all that a script or a notebook defines for it.

    A copy of a variable would part from the one that the program reads or changes. So it refuses
    what may be written to, and remembers the rest.
    """

    def __init__(self, step: AnyStep) -> None:
        self._kinds = [kind for kind in type(step).__mro__[:-1] if not is_ours(kind)]
        self._copied: list[tuple[str, Look, Any]] = []
        self._given = {name for name, value in vars(step).items() if _is_local(type(value))}
        self._seen: set[int] = set()

    def pack(self, message: Any) -> Packed:
        """The message, and the (owner, name, value) that a fresh import might not give."""
        self._settings: list[tuple[Any, str, Any]] = []
        if self._given:  # no change to it could be brought back
            raise TiedError(f"was given an object of your program, as `{min(self._given)}`")
        kinds, self._kinds = self._kinds, []
        for member in (own for kind in kinds for own in (kind, *vars(kind).values())):
            self._inspect(member)
        try:
            return pack((self._settings, message), partial(_Wary, self._inspect))
        except TiedError:
            raise
        except Exception as error:  # any `__reduce__` may raise anything
            raise TiedError(f"cannot be copied ({error})") from None

    def check(self) -> None:
        for name, look, value in self._copied:
            if look() is not value:
                raise TiedError(f"reads `{name}`, which your program has changed")

    def _inspect(self, thing: Any) -> None:
        looks: dict[str, Look] = {}
        if id(thing) in self._seen:
            return
        self._seen.add(id(thing))
        if isinstance(thing, type):
            looks = {name: partial(vars(thing).get, name) for name in vars(thing) if name[0] != "_"}
        elif isinstance(thing, FunctionType) and _runs_later(thing.__name__):
            looks = dict(_variables(thing))
        for name, look in looks.items():
            # A module's full tables are taken for constants; a script may change its own.
            value = look()
            holds = isinstance(value, _CONTAINERS) and (_is_local(thing) or not value)
            is_buffer = (
                isinstance(value, np.ndarray) and value.dtype.kind != "U" and not value.any()
            )
            if holds or is_buffer or isinstance(value, SimpleNamespace) or _is_local(type(value)):
                raise TiedError(f"shares `{name}` with your program")
            self._copied.append((name, look, value))
            if isinstance(value, FunctionType) and value.__module__ == thing.__module__:
                self._inspect(value)
            elif not (_is_local(thing) or callable(value) or hasattr(value, "__get__")):
                owner = thing if isinstance(thing, type) else sys.modules.get(thing.__module__)
                if name in getattr(owner, "__dict__", ()) and not isinstance(value, ModuleType):
                    self._settings.append((owner, name, value))


def unpacked(packed: Packed) -> Any:
    """In the worker: the message that `Ties` has packed."""
    settings, message = unpack(packed)
    for owner, name, value in settings:
        setattr(owner, name, value)
    return message


class _Wary(cloudpickle.Pickler):
    def __init__(self, inspect: Callable[[Any], None], *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._inspect, self._views = inspect, dict[int, list[Any]]()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, np.ndarray):
            others = self._views.setdefault(id(thing if thing.base is None else thing.base), [])
            if any(np.shares_memory(thing, other) for other in others[:100]):
                raise TiedError("holds arrays that are views of each other")
            others.append(thing)
        elif isinstance(thing, BuiltinMethodType) and isinstance(thing.__self__, _CONTAINERS):
            raise TiedError(f"calls `{thing.__qualname__}` on an object of your program")
        elif isinstance(thing, FunctionType | type) and _is_local(thing):
            self._inspect(thing)
        return super().reducer_override(thing)


def _is_local(thing: FunctionType | type) -> bool:
    nameless = thing.__module__ == "__main__" or "<locals>" in thing.__qualname__
    return nameless and not is_ours(thing)


def _runs_later(name: str) -> bool:
    return name == "__call__" or not (name == "setup" or name.startswith("__"))


def _variables(function: FunctionType) -> Iterator[tuple[str, Look]]:
    """Those outside it that it names."""
    outer, codes = function.__code__.co_freevars, [function.__code__]
    for name, cell in zip(outer, function.__closure__ or (), strict=True):
        yield name, partial(_contents, cell)
    for code in codes:
        codes += [own for own in code.co_consts if isinstance(own, CodeType)]
        for own in dis.get_instructions(code):
            if own.opname == "STORE_GLOBAL" or (
                own.opname == "STORE_DEREF" and own.argval in outer
            ):
                raise TiedError(f"sets `{own.argval}` in your program")
            if own.opname == "LOAD_GLOBAL":
                yield own.argval, partial(function.__globals__.get, own.argval)


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not bound yet
        return None
