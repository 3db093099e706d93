"""The wire format: a topic, a JSON header, and one raw buffer for each array."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from streamer.errors import NeurotideError
from streamer.result import Array, Schema, Variable

VERSION = 1
STATUS = "status"
VIEW = "view/"  # starts the topics that are for plots alone

_KINDS = "biufcS"


class Layout(msgspec.Struct):
    """One buffer, in row-major order."""

    name: str
    dtype: str
    shape: list[Annotated[int, msgspec.Meta(ge=0)]]
    dims: list[str]


class Message(NamedTuple):
    topic: str
    header: dict[str, Any]
    arrays: dict[str, Array]


def to_json(value: Any) -> bytes:
    """JSON for plain and NumPy values. NaN becomes null."""
    return msgspec.json.encode(value, enc_hook=lambda item: item.tolist())


def wire_type(dtype: str) -> np.dtype[Any] | None:
    """The little-endian form of a variable's type. None for text, whose width varies."""
    if dtype == "str":
        return None
    return np.dtype(np.dtype(dtype).newbyteorder("<").str)


def to_buffer(values: Array, dtype: np.dtype[Any] | None) -> Array:
    """A contiguous array of a `wire_type`. Text is UTF-8, padded with zero bytes to one width."""
    if dtype is None:
        return np.asarray(np.char.encode(np.asarray(values, dtype=str), "utf-8"), order="C")
    return np.asarray(values, dtype, "C")


def describe(schema: Schema) -> dict[str, Any]:
    """A schema as it goes on the wire."""
    variables = {
        name: {"dims": v.dims, "dtype": v.dtype, "unit": v.unit, "about": v.about}
        for name, v in schema.variables.items()
    }
    return {
        "variables": variables,
        "coords": dict(schema.coords),
        "units": dict(schema.units),
        "attrs": dict(schema.attrs),
    }


class _Described(msgspec.Struct):
    variables: dict[str, Variable]
    coords: dict[str, list[Any]]
    units: dict[str, str]
    attrs: dict[str, Any]


def read_schema(described: Mapping[str, Any]) -> Schema:
    try:
        parsed = msgspec.convert(described, _Described)
    except msgspec.ValidationError as error:
        raise _malformed(f"its schema is wrong: {error}") from None
    return Schema(parsed.variables, parsed.coords, parsed.units, parsed.attrs)


def decode(frames: Sequence[bytes]) -> Message:
    """Read a message, checking the header against the buffers."""
    try:
        topic = frames[0].decode()
        header = msgspec.json.decode(frames[1], type=dict[str, Any])
        version, _ = msgspec.convert([header["v"], header["seq"]], tuple[int, int])
        if version > VERSION:
            raise NeurotideError(
                f"The publisher speaks wire format {version}, and this neurotide reads up to "
                f"{VERSION}. Upgrade neurotide here."
            )
        layouts = msgspec.convert(header["arrays"], list[Layout])
        if len(layouts) != len(frames) - 2:
            raise ValueError(f"{len(layouts)} arrays are announced and {len(frames) - 2} came")
        arrays = {a.name: _array(a, frame) for a, frame in zip(layouts, frames[2:], strict=True)}
    except (IndexError, KeyError, TypeError, ValueError, RecursionError, msgspec.MsgspecError) as e:
        raise _malformed(f"{type(e).__name__}: {e}") from None
    return Message(topic, header, arrays)


def _array(layout: Layout, frame: bytes) -> Array:
    if not (layout.dtype[1:2] in _KINDS and layout.dtype[2:].isdecimal()):
        raise ValueError(f"'{layout.name}' has the type {layout.dtype[:20]}")
    dtype = np.dtype(layout.dtype)
    fits = math.prod(layout.shape) * dtype.itemsize == len(frame)
    if not fits or len(layout.dims) != len(layout.shape):
        raise ValueError(f"the {len(frame)} bytes of '{layout.name}' do not fit its shape")
    values = np.frombuffer(frame, dtype).reshape(layout.shape)
    return np.char.decode(values, "utf-8", "replace") if dtype.kind == "S" else values


def _malformed(why: str) -> NeurotideError:
    return NeurotideError(
        f"A message is not in neurotide's wire format ({why}). Check that the address is that of "
        "a neurotide pipeline."
    )
