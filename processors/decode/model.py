"""A trained decoder as plain numbers, and the file that holds it."""

from pathlib import Path
from typing import Annotated, Literal, Self

import msgspec
import numpy as np
from msgspec import Meta

from streamer.channels.description import Description
from streamer.chunk import Picks
from streamer.encoding.text import decode_text
from streamer.errors import NeurotideError, listed
from streamer.step import Positive

FORMAT, VERSION = "neurotide decoder", 1
_RATE_TOLERANCE = 1e-3


class _Header(msgspec.Struct):
    format: str
    version: int


class Model(msgspec.Struct, kw_only=True):
    """CSP with LDA. The file is this as JSON, so opening one runs no code.

    Attributes
    ----------
    bands
        In Hz. Each is a causal Butterworth high-pass and low-pass of order 4.
    window, tmin, tmax
        In seconds: what one decision looks at, and the part of each trial that was trained on.
    filters, patterns
        (band, component, channel): the weights that give each component, and its field.
    weights, bias
        (condition, band × component) and (condition,): from the log of each component's mean
        square to the log odds.
    score
        The cross-validated balanced accuracy.
    """

    format: str = FORMAT
    version: int = VERSION
    method: Literal["csp-lda"] = "csp-lda"
    conditions: Annotated[list[str], Meta(min_length=2)]
    rate: Positive
    channels: Annotated[list[str], Meta(min_length=1)]
    units: list[str]
    bands: Annotated[list[tuple[Positive, Positive]], Meta(min_length=1)]
    window: Positive
    tmin: float
    tmax: float
    score: float
    filters: list[list[list[float]]]
    patterns: list[list[list[float]]]
    weights: list[list[float]]
    bias: list[float]

    def __post_init__(self) -> None:
        shape, classes = np.shape(self.filters), len(self.conditions)
        if (
            shape[::2] != (len(self.bands), len(self.channels))
            or np.shape(self.patterns) != shape
            or np.shape(self.weights) != (classes, shape[0] * shape[1])
            or (len(self.bias), len(self.units)) != (classes, len(self.channels))
        ):
            raise ValueError("its arrays do not fit together")

    def to_json(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"

    @classmethod
    def load(cls, path: Path) -> Self:
        remedy = f"Make it with `neurotide train RECORDING -o {path}`."
        if not path.is_file():
            raise NeurotideError(f"There is no model {path}. {remedy}")
        try:
            text = decode_text(path)
            header = msgspec.json.decode(text, type=_Header)
        except (msgspec.MsgspecError, NeurotideError, RecursionError):
            header = None
        if header is None or header.format != FORMAT:
            raise NeurotideError(f"{path} cannot be read as a decoder of neurotide's. {remedy}")
        if header.version > VERSION:
            raise NeurotideError(
                f"{path} is in decoder format {header.version}, and this neurotide reads "
                f"{VERSION}. Upgrade neurotide."
            )
        try:
            return msgspec.json.decode(text, type=cls)
        except msgspec.MsgspecError as error:
            raise NeurotideError(f"{path} is damaged ({error}). {remedy}") from None

    def picks(self, signal: Description) -> Picks:
        """The model's channels in `signal`, which may hold others too, and in any order."""
        if abs(signal.rate / self.rate - 1) > _RATE_TOLERANCE:
            raise NeurotideError(
                f"The model was trained at {self.rate:g} samples a second, and '{signal.name}' has "
                f"{signal.rate:g}. Put a `resample` step to {self.rate:g} first, or train again."
            )
        columns = {label.casefold(): i for i, label in enumerate(signal.labels)}
        columns |= {label: i for i, label in enumerate(signal.labels)}
        found = [columns.get(name, columns.get(name.casefold(), -1)) for name in self.channels]
        if missing := [name for name, i in zip(self.channels, found, strict=True) if i < 0]:
            raise NeurotideError(
                f"The model needs channels that '{signal.name}' lacks: {listed(missing)}. Train "
                "again on a recording with this cap, or on the shared channels with --channels."
            )
        picks = np.array(found, dtype=np.intp)
        for name, unit, own in zip(
            self.channels, self.units, signal.pick(picks).units, strict=True
        ):
            if unit != own:
                raise NeurotideError(
                    f"The model has {name} in '{unit}', and '{signal.name}' has it in '{own}'. "
                    "Correct the unit at the source, or train again."
                )
        return picks
