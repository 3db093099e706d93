"""Reading the reference: the FNS results of an earlier run."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.fns.comparison import FEWEST, MEASURES, Moments, measures
from processors.fns.pairs import label
from streamer.errors import NeurotideError, listed, log

if TYPE_CHECKING:
    import xarray as xr

_FORMAT_VERSION = 1
_ROWS_AT_ONCE = 64
_MAKE_ONE = "Make one with `neurotide analyze PIPELINE RECORDING -o DIR`, with the same steps."


def read(
    path: Path, step: str, ours: Mapping[str, Any], pairs: Sequence[tuple[str, str]]
) -> Moments:
    """The moments of `pairs` in the file.

    `ours` holds the attributes of the step that asks, which the file's must match.
    """
    import xarray as xr

    if not path.is_file():
        raise NeurotideError(f"`reference` names {path}, which is not a file. {_MAKE_ONE}")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            group = _group(tree, step, path)
            _check(group.attrs, ours, path)
            return _moments(group, pairs, path)
    except (OSError, ValueError, KeyError, RuntimeError):
        raise NeurotideError(
            f"`reference` names {path}, which cannot be read as a results file (.nc). {_MAKE_ONE}"
        ) from None


def _group(tree: "xr.DataTree", step: str, path: Path) -> "xr.Dataset":
    if tree.attrs["format_version"] > _FORMAT_VERSION:
        raise NeurotideError(f"{path} was written by a later neurotide. Upgrade neurotide.")
    names = [name for name, group in tree.children.items() if group.attrs.get("use") == "fns"]
    if not names:
        raise NeurotideError(f"{path} holds no FNS results. {_MAKE_ONE}")
    if step not in names and len(names) > 1:
        raise NeurotideError(
            f"{path} holds several FNS steps. Give this one the `name` of the one to compare "
            f"with: {listed(names)}."
        )
    return tree.children[step if step in names else names[0]].to_dataset()


def _check(theirs: Mapping[str, Any], ours: Mapping[str, Any], path: Path) -> None:
    if theirs["rows"] != ours["rows"]:
        raise NeurotideError(
            f"The rows of {path} are {theirs['rows']}, and those of this step {ours['rows']}. Use "
            "the same `marker` and `average` for both."
        )
    if not math.isclose(theirs["rate"], ours["rate"], rel_tol=1e-3):
        raise NeurotideError(
            f"{path} was made at {theirs['rate']:g} samples a second, and this signal has "
            f"{ours['rate']:g}. Put a `resample` step first, with rate = {theirs['rate']:g}."
        )
    keys = ("window", "tau_max", "theta_max")
    if any(abs(theirs[key] - ours[key]) > 0.5 / ours["rate"] + 1e-3 * ours[key] for key in keys):
        wanted = ", ".join(f"{key} = {theirs[key]:.6g}" for key in keys)
        raise NeurotideError(f"{path} was made with other settings. To compare, set {wanted}.")


def _moments(group: "xr.Dataset", pairs: Sequence[tuple[str, str]], path: Path) -> Moments:
    theirs = {name: at for at, name in enumerate(group["pair"].values.tolist())}
    same = np.array([theirs.get(label(*pair), -1) for pair in pairs])
    swapped = np.array([theirs.get(label(*pair[::-1]), -1) for pair in pairs])
    columns = np.where(same >= 0, same, swapped)
    if (columns < 0).all():
        raise NeurotideError(
            f"{path} has none of this step's pairs; it has {listed(theirs, 4)}. Use a reference "
            "with the same channels."
        )

    time, averaged = group["time"].values, group.attrs["rows"] == "averages"
    fresh = np.minimum(np.diff(time) / group.attrs["window"], 1.0)
    if not len(time) or (not averaged and fresh.sum() + 1 < FEWEST - 1e-9):
        raise NeurotideError(
            f"{path} has {len(time)} rows of FNS results, too few to compare with. Use a longer "
            "recording."
        )
    moments = Moments(len(pairs), max(float(fresh.mean()), 1e-6) if len(fresh) else 1.0)
    for at in range(len(time) - 1 if averaged else 0, len(time), _ROWS_AT_ONCE):
        rows = measures({name: group[name][at : at + _ROWS_AT_ONCE].values for name in MEASURES})
        rows = np.where(columns >= 0, rows[..., columns], np.nan)
        rows[2, :, same < 0] *= -1  # a swapped pair's lag
        for row in rows.swapaxes(0, 1):
            moments.add(row)
    if missing := [label(*pair) for pair, n in zip(pairs, moments.count, strict=True) if not n]:
        log.warning("%s has no values for %s. Their changes are NaN.", path, listed(missing, 4))
    return moments
