"""Making a forward solution from a subject's anatomy."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from streamer.channels.positions import standard_positions
from streamer.errors import NeurotideError, listed, log

_FEWEST_INSIDE = 0.5  # share of the cortex that must lie within the BEM


@contextmanager
def _failing(cause: str, remedy: str) -> Iterator[None]:
    try:
        with mne.use_log_level("error"):
            yield
    except Exception as error:  # MNE raises all kinds on a wrong or damaged file
        detail = " ".join(str(error).split())[:200].rstrip(".")
        raise NeurotideError(f"{cause} ({detail}). {remedy}") from None


def make_forward(info: Any, subject: Path, bem: Path, trans: Path, spacing: str) -> Any:
    """An `mne.Forward` from the subject's white surface to the EEG and MEG channels of `info`."""
    if not re.fullmatch(r"ico[1-6]|oct[1-7]", spacing):
        raise NeurotideError(f"There is no spacing '{spacing}'. Use ico1 to ico6, or oct1 to oct7.")
    needed = [f"surf/{side}.{kind}" for kind in ("white", "sphere") for side in ("lh", "rh")]
    if missing := [name for name in needed if not (subject / name).is_file()]:
        raise NeurotideError(
            f"{subject} lacks {listed(missing)}. Give the folder that FreeSurfer's recon-all made."
        )
    with _failing(f"{trans} is no coregistration", "Make one with `mne coreg`."):
        transform = mne.read_trans(trans)
    with _failing(f"{bem} is no BEM", "Make one with `mne.make_bem_model`."):
        surfaces = mne.read_bem_surfaces(bem)
        try:
            conductor = mne.read_bem_solution(bem)
        except (RuntimeError, ValueError):
            log.info("Solving the BEM.")
            conductor = mne.make_bem_solution(surfaces)
    info = _placed(info, with_eeg=len(surfaces) == 3)
    with _failing(f"The surfaces of {subject} cannot be used", "Try a coarser --spacing."):
        folder = subject.resolve()
        sources = mne.setup_source_space(
            folder.name, spacing, subjects_dir=folder.parent, add_dist="patch"
        )
    log.info("Computing the lead field.")
    remedy = "Check that the recording, BEM and coregistration are of this subject."
    with _failing("The lead field cannot be computed", remedy):
        forward = mne.make_forward_solution(
            info, transform, sources, conductor, ignore_ref=not info.compensation_grade
        )
    inside = forward["nsource"] / sum(space["nuse"] for space in sources)
    if inside < _FEWEST_INSIDE:
        raise NeurotideError(f"Only {inside:.0%} of the cortex lies inside the skull. {remedy}")
    if inside < 0.99:
        log.warning(
            "%.0f%% of the cortex lies outside the skull, and is left out.", 100 - 100 * inside
        )
    return forward


def _placed(info: Any, with_eeg: bool) -> Any:
    """`info` without the electrodes that cannot be modelled. Those with no position go by name."""
    info, left, named = info.copy(), [], []
    types = info.get_channel_types()
    if {"mag", "grad"} & set(types) and info["dev_head_t"] is None:
        raise NeurotideError("The recording has no head position. Give one made with the subject.")
    for channel, kind in zip(info["chs"], types, strict=True):
        name, place = channel["ch_name"], channel["loc"][:3]
        if kind == "eeg" and with_eeg and not (np.isfinite(place).all() and place.any()):
            if name in standard_positions():
                channel["loc"][:] = np.pad(standard_positions()[name], (0, 9))
                named.append(name)
            else:
                left.append(name)
        elif kind == "eeg" and not with_eeg:
            left.append(name)
    why = "they have no position" if with_eeg else "EEG needs a BEM of three layers"
    kept = [i for i, name in enumerate(info.ch_names) if name not in left]
    if not {"eeg", "mag", "grad"} & {types[i] for i in kept}:
        cause = f"{listed(left)}: {why}" if left else "it has no scalp EEG or MEG"
        raise NeurotideError(
            f"No channel of the recording can be modelled ({cause}). Give another recording or BEM."
        )
    if left:
        log.warning("Left out, as %s: %s.", why, listed(left))
    if named:
        log.warning("Placed by name, as the recording has no position for them: %s.", listed(named))
    return mne.pick_info(info, kept, verbose="error")
