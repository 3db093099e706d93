"""`neurotide.train`: a decoder from recordings with cued trials."""

import math
import os
from collections.abc import Mapping, Sequence
from itertools import takewhile
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import mne
import msgspec

from neurotide.pipeline import Pipeline, load
from neurotide.runs.gather import Gather, teach
from processors.decode.decoder import Band
from processors.decode.own import Network
from processors.decode.trained import Trained
from processors.epochs.cues import Events
from sim.files import read
from sim.recording import Recording
from streamer.errors import NeurotideError

Source: TypeAlias = mne.io.BaseRaw | str | os.PathLike[str]


def train(
    recordings: Source | Sequence[Source],
    events: Events | Mapping[str, Any] | None,
    method: Any = "csp",
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    band: Band | Sequence[Band] | None = None,
    channels: str | Sequence[str] | None = None,
    trigger: str | None = None,
    trigger_mask: int = 0xFFFF,
    pipeline: Pipeline | None = None,
    marker_delay: float | None = None,
    per_cue: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> Trained:
    """Fit and score a decoder. The `decode` step takes the answer as its `model`.

    The arguments are those of `neurotide train`.

    Parameters
    ----------
    recordings
        One or more. With several, the score is on each in turn when it is left out.
    events
        The markers of each condition, as {"rest": "T0", "move": ["T1", "T2"]}.
    method
        `csp`, `tangent`, `erp`, the path of an ONNX file, or a scikit-learn estimator. That is
        cloned, and gets arrays of (trial, channel, time) in SI units, and the conditions' numbers.
    band
        The edges in Hz of a band, or of several. By default an estimator's signal is not filtered.
    per_cue
        For an estimator or a network: decide once for each cue, as `erp` does.
    """
    sources: list[Any] = list(recordings) if isinstance(recordings, list | tuple) else [recordings]
    if not sources or not all(isinstance(s, mne.io.BaseRaw | str | os.PathLike) for s in sources):
        raise NeurotideError("`train` takes paths or mne.io.Raw objects. Give one or more.")
    known = {id(s) if isinstance(s, mne.io.BaseRaw) else Path(s).resolve() for s in sources}
    if len(known) < len(sources):
        raise NeurotideError("A recording is named twice, which would inflate the score. Drop one.")
    settings: dict[str, Any] = {
        "events": events,
        "tmin": tmin,
        "tmax": tmax,
        "window": window,
        "per_cue": per_cue,
    }
    settings |= {"channels": channels, "trigger": trigger, "trigger_mask": trigger_mask}
    one_band = band is not None and len(band) and isinstance(band[0], Real)
    gather = gatherer(method, [band] if one_band else band, **settings)
    raws = [s if isinstance(s, mne.io.BaseRaw) else read(s) for s in sources]
    opened = [Recording(raw, marker_delay=marker_delay) for raw in raws]
    trained = teach(opened, steps_before(pipeline), gather)
    if output is not None:
        trained.save(output)
    return trained


def steps_before(pipeline: Pipeline | None) -> list[Any]:
    return list(takewhile(lambda step: step.use != "decode", load(pipeline) if pipeline else []))


def gatherer(method: Any, bands: Any, **settings: Any) -> Gather:
    """With the settings checked."""
    try:
        plain = msgspec.to_builtins(settings | {"bands": bands}, enc_hook=lambda v: v.tolist())
        gather = msgspec.convert(plain, Gather)
    except (msgspec.ValidationError, AttributeError) as error:
        raise NeurotideError(f"An argument of `train` is wrong: {error}. Correct it.") from None
    if not math.isfinite((gather.tmin or 0) + (gather.tmax or 0)):
        raise NeurotideError("`tmin` and `tmax` must be numbers. Give seconds from the cue.")
    if isinstance(method, str | os.PathLike):
        path = Path(method).expanduser()
        is_network = path.suffix.casefold() == ".onnx"
        gather.method = Network.read(path) if is_network else str(method).casefold()
    elif hasattr(method, "fit") and not isinstance(method, type):
        gather.method = method
    else:
        raise NeurotideError(
            f"`method` cannot be {method!r:.60}. Give `csp`, `tangent`, `erp`, an ONNX file, or an "
            "estimator with `fit` and `predict_proba`."
        )
    return gather
