"""A trained decoder as plain numbers, and the file that holds it."""

from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta

from streamer.channels.description import Description
from streamer.chunk import Picks
from streamer.encoding.text import decode_text
from streamer.errors import NeurotideError, listed
from streamer.step import Positive

FORMAT, VERSION = "neurotide decoder", 2
_RATE_TOLERANCE = 1e-3


class _Header(msgspec.Struct):
    format: str
    version: int


class Model(msgspec.Struct, kw_only=True, tag_field="method"):
    """The file is this as JSON, so opening one runs no code.

    Attributes
    ----------
    events, before
        The markers of each condition; and the signal steps before it, which format 1 does not know.
    bands
        In Hz. Each is a causal Butterworth high-pass and low-pass.
    window, tmin, tmax
        In seconds: what one decision looks at, and the part of each trial that was trained on.
    score
        The balanced accuracy on held-out trials.
    sharpness, offsets
        The factor and the terms that calibrate the log odds, for equal priors.
    shares
        With `per_cue`, the conditions' shares of the cues.
    patterns
        (band, component, channel): the fields of the sources that count.
    """

    format: str = FORMAT
    version: int = VERSION
    conditions: Annotated[list[str], Meta(min_length=2)]
    events: dict[str, list[str]] = {}
    before: list[dict[str, Any]] | None = None
    rate: Positive
    channels: Annotated[list[str], Meta(min_length=1)]
    units: list[str]
    bands: list[tuple[Positive, Positive]]
    window: Positive
    tmin: float
    tmax: float
    per_cue: bool = False
    score: float
    sharpness: Positive = 1.0
    offsets: list[float] = []
    shares: list[Positive] = []
    patterns: list[list[list[float]]] = []

    def __post_init__(self) -> None:
        count, channels = len(self.conditions), len(self.channels)
        if (
            len(self.units) != channels
            or len(self.offsets) not in (0, count)
            or len(self.shares) != count * self.per_cue
            or (self.patterns and np.shape(self.patterns)[::2] != (len(self.bands), channels))
            or not self._fits(count, channels)
        ):
            raise ValueError("its arrays do not fit together")

    def _fits(self, count: int, channels: int) -> bool:
        return True

    @property
    def method(self) -> str:
        return str(self.__struct_config__.tag)

    def to_json(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"

    def complaint(self, before: list[dict[str, Any]]) -> str:
        """If a run has other signal steps before the decoder than the training had."""
        if self.before is None or self.before == before:
            return ""
        return (
            f"the model was trained after {_said(self.before)}, and here it comes after "
            f"{_said(before)}. Its decisions may be wrong. Put the same steps before it, or train "
            "again with --pipeline."
        )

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


class CspModel(Model, tag="csp-lda", kw_only=True):
    """`filters` (band, component, channel) give the components.

    `weights` (condition, band × component) and `bias` lead from the log of their mean squares to
    the log odds.
    """

    filters: list[list[list[float]]]
    weights: list[list[float]]
    bias: list[float]

    def _fits(self, count: int, channels: int) -> bool:
        shape = np.shape(self.filters)
        return (
            shape[::2] == (len(self.bands), channels)
            and np.shape(self.patterns) == shape
            and (*np.shape(self.weights), len(self.bias)) == (count, shape[0] * shape[1], count)
        )


class TangentModel(Model, tag="tangent", kw_only=True):
    """`reference` (band, channel, channel) is the mean covariance of the training recordings.

    `weights` (condition, band × upper triangle) and `bias` lead from a recentred covariance's
    logarithm to the log odds.
    """

    reference: list[list[list[float]]]
    weights: list[list[float]]
    bias: list[float]

    def _fits(self, count: int, channels: int) -> bool:
        features = len(self.bands) * channels * (channels + 1) // 2
        return (
            np.shape(self.reference) == (len(self.bands), channels, channels)
            and (*np.shape(self.weights), len(self.bias)) == (count, features, count)
            and bool((np.linalg.eigvalsh(self.reference) > 0).all())
        )


class ErpModel(Model, tag="erp", kw_only=True):
    """`gains` turn each channel into deviations. `weights` are (condition, channel, time)."""

    gains: list[float]
    weights: list[list[list[float]]]
    bias: list[float]

    def _fits(self, count: int, channels: int) -> bool:
        sizes = *np.shape(self.weights)[:2], len(self.bias), len(self.gains)
        return self.per_cue and sizes == (count, channels, count, channels)


class NetworkModel(Model, tag="onnx", kw_only=True):
    network: bytes


class EstimatorModel(Model, tag="estimator", kw_only=True):
    estimator: Any

    def to_json(self) -> bytes:
        raise NeurotideError(
            "A model with your own estimator cannot be saved, since only a pickle could hold it. "
            "Give it to `decode` in the same program, or export its `estimator` to ONNX."
        )


def load(path: Path) -> Model:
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
    kinds: Any = CspModel | TangentModel | ErpModel | NetworkModel
    try:
        return msgspec.json.decode(text, type=CspModel if header.version == 1 else kinds)
    except msgspec.MsgspecError as error:
        raise NeurotideError(f"{path} is damaged ({error}). {remedy}") from None


def _said(steps: list[dict[str, Any]]) -> str:
    def one(step: dict[str, Any]) -> str:
        settings = ", ".join(f"{key} = {value}" for key, value in step.items() if key != "use")
        return f"`{step.get('use')}`" + f" ({settings})" * bool(settings)

    return ", then ".join(map(one, steps)) or "no signal step"
