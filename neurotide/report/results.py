"""Reading a results file a few megabytes at a time."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from sinks.results.dataset import FORMAT_VERSION
from sinks.results.judgements import Judgements
from streamer.errors import NeurotideError
from streamer.result import Array

PIECE_BYTES = 4 << 20
OTHERS = "(others)"
_TEXT_BYTES = 128  # a guess at one text in memory
_MOST_KINDS = 1000


@dataclass
class Span:
    """The stretch of the file's clock that the results cover. Plots count from `start`."""

    start: float = 0.0
    length: float = 0.0


class Group:
    """One group of the file. Its `time` comes in seconds from the start of the span.

    The `root` has the `judgements` that the page is to use.
    """

    def __init__(self, node: Any, span: Span, path: Path, root: "Group | None" = None) -> None:
        self._node, self.span, self.path, self.root = node, span, path, root or self
        self.judgements: Judgements | None = None
        self.name: str = node.name.rsplit("/", 1)[-1]
        self.attrs: dict[str, Any] = dict(node.attrs)
        self.variables: list[str] = [key for key in node.variables if key not in node.dimensions]
        self.children: list[str] = list(node.groups)

    def __contains__(self, name: str) -> bool:
        return name in self._node.variables

    def __getitem__(self, name: str) -> Array:
        """The whole of a variable that does not grow with the recording."""
        return self.read(name, ...)

    def child(self, name: str) -> "Group | None":
        if name not in self.children:
            return None
        return Group(self._node.groups[name], self.span, self.path, self.root)

    @cached_property
    def rows(self) -> int:
        return self.shape("time")[0] if "time" in self else 0

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(self._node.variables[name].dimensions)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._node.variables[name].shape)

    def unit(self, name: str) -> str:
        return str(self._node.variables[name].attrs.get("units", ""))

    def about(self, name: str) -> str:
        return str(self._node.variables[name].attrs.get("long_name", ""))

    def dtype(self, name: str) -> str:
        """As `Variable.dtype`."""
        variable = self._node.variables[name]
        kind = np.dtype(variable.dtype)
        return "str" if kind.kind in "OSU" else str(variable.attrs.get("dtype", kind.name))

    def is_number(self, name: str) -> bool:
        return np.dtype(self._node.variables[name].dtype).kind in "fiub"

    def parsed(self, key: str, default: Any) -> Any:
        """An attribute that holds JSON, or `default` if it holds nothing of that kind."""
        try:
            value = json.loads(self.attrs[key])
        except (KeyError, TypeError, ValueError):
            return default
        return value if isinstance(value, type(default)) else default

    def labels(self, name: str) -> list[str]:
        return [str(label) for label in self[name].tolist()]

    def read(self, name: str, index: Any) -> Array:
        variable = self._node.variables[name]
        values = np.asarray(variable[index])
        if values.dtype.kind in "OS":
            texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.flat]
            return np.array(texts, dtype=object).reshape(values.shape)
        if variable.attrs.get("dtype") == "bool":
            return values.astype(bool)
        return values - self.span.start if name == "time" else values

    def pieces(self, *names: str) -> Iterator[list[Array]]:
        """The variables side by side, cut along their first dimension."""
        size = sum(
            math.prod(self.shape(name)[1:]) * (8 if self.is_number(name) else _TEXT_BYTES)
            for name in names
        )
        rows, step = self.shape(names[0])[0], max(1, PIECE_BYTES // max(size, 1))
        for start in range(0, rows, step):
            yield [self.read(name, slice(start, min(start + step, rows))) for name in names]

    def first(self, *names: str, most: int) -> list[Array]:
        return [self.read(name, slice(0, min(most, self.shape(name)[0]))) for name in names]

    def sample(self, *names: str, most: int) -> list[Array]:
        """All rows, or if there are more than `most`, every second, third, ..."""
        rows = self.shape(names[0])[0]
        return [self.read(name, slice(0, rows, max(1, -(-rows // most)))) for name in names]

    def tally(self, name: str) -> Counter[str]:
        """How often each text comes. Those after the first thousand kinds count as `OTHERS`."""
        counts: Counter[str] = Counter()
        for (texts,) in self.pieces(name):
            for text, count in Counter(texts.ravel().tolist()).items():
                counts[text if text in counts or len(counts) < _MOST_KINDS else OTHERS] += count
        return counts

    def total(self, name: str) -> float:
        return float(sum(np.nansum(values) for (values,) in self.pieces(name)))


@contextmanager
def opened(path: Path) -> Iterator[Group]:
    """The root of a results file."""
    remedy = "Give a .nc file from `neurotide analyze` or `neurotide run -o`."
    if not path.is_file():
        raise NeurotideError(f"There is no file {path}. {remedy}")
    with ExitStack() as stack:
        try:
            # Where h5netcdf fails to open a file it prints a traceback, so h5py looks first.
            with h5py.File(path, "r") as probe:
                kind, version = (probe.attrs.get(key) for key in ("format", "format_version"))
                if str(kind) != "neurotide results":
                    raise NeurotideError(f"{path} holds no results of neurotide. {remedy}")
                probe.visititems(lambda *_: None)
            if version > FORMAT_VERSION:
                raise NeurotideError(
                    f"{path} is in results format {version}, and this neurotide reads "
                    f"{FORMAT_VERSION}. Upgrade neurotide."
                )
            root = Group(stack.enter_context(h5netcdf.File(path, "r")), Span(), path)
            _measure(root)
        except BlockingIOError:
            raise NeurotideError(f"{path} is still being written. Stop the run first.") from None
        except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
            raise NeurotideError(f"{path} cannot be read as results ({error}). {remedy}") from None
        yield root


def is_live(root: Group) -> bool:
    return root.attrs.get("clock") == "lsl"


def _measure(root: Group) -> None:
    """Set the span. A marker may bear any time, so markers count only if there is nothing else."""
    ends: list[float] = []
    for name in sorted(root.children, key=lambda name: name == "markers"):
        group = root.child(name)
        if group and group.rows and not (name == "markers" and ends):
            ends += [float(group.read("time", row)) for row in (0, group.rows - 1)]
    ends = [time for time in ends if math.isfinite(time)]
    if is_live(root):
        root.span.start = float(root.attrs.get("start", min(ends, default=0.0)))
    signal = root.child("signal")
    recorded = signal.attrs.get("samples", 0) / root.attrs.get("rate", 1) if signal else 0.0
    if recorded and (gaps := root.child("gaps")) and gaps.rows:
        # What a heavy step skipped is among the recorded samples.
        for lengths, causes in gaps.pieces("duration", "cause"):
            recorded += lengths[[not cause.startswith("overrun of") for cause in causes]].sum()
    root.span.length = max(max(ends, default=0.0) - root.span.start, float(recorded))
