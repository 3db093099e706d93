"""Gives a `feedback` step the earlier session that its `sham` names."""

import copy
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurotide.runs.offline import run_through
from streamer.engine.plan import names_of
from streamer.errors import NeurotideError, listed
from streamer.step import AnyStep

if TYPE_CHECKING:
    import xarray as xr


def connect(steps: Sequence[AnyStep]) -> None:
    """Nothing is read until the step is set up."""
    for place, (step, name) in enumerate(zip(steps, names_of(steps), strict=True)):
        if step.use == "feedback" and (sham := getattr(step, "sham", None)):
            path = Path(sham).expanduser()
            if not path.exists():
                raise NeurotideError(
                    f"Step '{name}': `sham` names {path}, which does not exist. Give the path of "
                    "an earlier recording, or of its results."
                )
            vars(step)["earlier"] = partial(_earlier, path, name, steps[: place + 1])


def _earlier(path: Path, name: str, steps: Sequence[AnyStep]) -> "xr.Dataset":
    if path.suffix.casefold() == ".nc":
        return _stored(path, name)
    # MNE and xarray are slow to load, and every pipeline passes this module.
    from sim.files import read
    from sim.recording import Recording
    from sinks.results.dataset import Collector

    # The same protocol, for real, on the earlier recording.
    real: Any = copy.copy(steps[-1])
    real.sham = None
    protocol, collector = [*copy.deepcopy(steps[:-1]), real], Collector()
    try:
        connect(protocol)
        run_through(Recording(read(path)), protocol, collector)
        return collector.tree[name].to_dataset()
    except NeurotideError as error:
        raise NeurotideError(f"`sham` cannot use {path}. {error}") from None


def _stored(path: Path, name: str) -> "xr.Dataset":
    import xarray as xr

    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            found = {
                key: group.to_dataset().load()
                for key, group in tree.children.items()
                if group.attrs.get("use") == "feedback"
            }
    except (OSError, ValueError, KeyError) as error:
        raise NeurotideError(
            f"`sham` cannot read {path} ({error}). Give the results of a session that has ended, "
            "or its recording."
        ) from None
    if name not in found and len(found) != 1:
        held = f"several ({listed(found)}), and none called '{name}'" if found else "none"
        raise NeurotideError(
            f"`sham` needs the results of one feedback step, and {path} holds {held}. Give the "
            "session's recording instead."
        )
    return found[name] if name in found else found.popitem()[1]
