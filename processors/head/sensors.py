"""The channels that a head model can serve, and the space that their data lies in."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from processors.head.electrodes import electrode_sites
from streamer.channels.description import Description
from streamer.chunk import Floats, Picks
from streamer.errors import NeurotideError, listed, log

MEG_TYPES = ("mag", "grad", "meg")
FEWEST = 8  # a dipole has six unknowns, and a reference takes one channel's worth


@dataclass(frozen=True, eq=False)
class Sensors:
    """The good, placed channels of a stream.

    Attributes
    ----------
    picks
        Their columns in the stream.
    labels, types
        One for each channel. Types are `eeg`, `mag` and `grad`.
    points
        The electrodes and coils behind the channels, by name. A bipolar channel has two.
    montage
        (channel, point): how each channel is made from the points.
    projector
        (channel, channel), symmetric. It takes out the EEG's common level, and with it any
        reference, and the recording's projection vectors. Data must pass through it.
    electrodes
        Positions of the EEG points. Empty where a forward solution places them.
    coils
        An `mne.Info` with the MEG points, and the reference coils that compensate them; or None.
        Its `dev_head_t` may be None: `template.Conductor.coils` has a stand-in.
    """

    picks: Picks
    labels: tuple[str, ...]
    types: tuple[str, ...]
    points: tuple[str, ...]
    montage: Floats
    projector: Floats
    electrodes: dict[str, Floats]
    coils: Any

    def __len__(self) -> int:
        return len(self.picks)

    @property
    def operator(self) -> Floats:
        """(channel, point): takes a field at the points to the space of the projected data."""
        return self.projector @ self.montage

    @property
    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self.operator, tol=1e-6))


def place_sensors(
    description: Description,
    channels: str | Sequence[str] | None = None,
    fewest: int = FEWEST,
    modelled: Collection[str] | None = None,
) -> Sensors:
    """Choose the channels, name those left out, and refuse fewer than `fewest`.

    `modelled` names the points of a forward solution. Without it, electrodes lie where the stream
    or their name says, and coils where `description.sensors` says.
    """
    info = description.sensors
    recorded = dict(zip(info.ch_names, info.get_channel_types(), strict=True)) if info else {}
    chosen = [i for i in description.select(channels) if not description.marked_bad()[i]]
    positions = electrode_sites(description) if modelled is None else {}
    sites = positions if modelled is None else modelled
    coils = _placed_coils(info) if modelled is None else modelled
    ends: dict[int, list[str]] = {}
    for column in chosen:
        label, kind = description.labels[column], description.types[column]
        if kind in MEG_TYPES and label in coils:
            ends[column] = [label]
        elif (kind == "eeg" or modelled is not None) and (names := _electrodes(label, sites)):
            ends[column] = names
    _check(description, chosen, ends, fewest, modelled)

    labels = tuple(description.labels[i] for i in ends)
    types = tuple(
        recorded.get(label, "mag") if description.types[i] == "meg" else description.types[i]
        for i, label in zip(ends, labels, strict=True)
    )
    points = tuple(dict.fromkeys(name for names in ends.values() for name in names))
    montage = np.zeros((len(ends), len(points)))
    for row, names in zip(montage, ends.values(), strict=True):
        row[[points.index(name) for name in names]] = (1.0, -1.0)[: len(names)]
    meg = [label for label, kind in zip(labels, types, strict=True) if kind in MEG_TYPES]
    # What a common level of the electrodes does to the channels: nothing to a bipolar one.
    vectors = [montage @ np.array([name not in meg for name in points], dtype=float)]
    for projection in info["projs"] if info else ():
        columns = projection["data"]["col_names"]
        for weights in projection["data"]["data"]:
            by_name = dict(zip(columns, weights / (np.linalg.norm(weights) or 1), strict=True))
            vectors.append(montage @ np.array([by_name.get(name, 0.0) for name in points]))
    return Sensors(
        np.array(list(ends), dtype=np.intp),
        labels,
        types,
        points,
        montage,
        _projector(np.array(vectors)),
        {name: positions[name] for name in points if name in positions and name not in meg},
        _coil_info(info, meg) if meg and set(meg) <= set(recorded) else None,
    )


def _electrodes(label: str, known: Collection[str]) -> list[str]:
    """The anode and cathode of a bipolar label, or the one electrode; none if one is unknown."""
    pair = label.split("#")[0].split("-")
    if len(pair) == 2 and pair[0] != pair[1] and all(name in known for name in pair):
        return pair
    return [label] if label in known else []


def _placed_coils(info: Any) -> set[str]:
    return {
        channel["ch_name"]
        for channel in (info["chs"] if info else ())
        if np.isfinite(loc := channel["loc"]).all() and loc[:3].any() and loc[9:].any()
    }


def _coil_info(info: Any, meg: list[str]) -> Any:
    import mne

    picks = [info.ch_names.index(name) for name in meg]
    if info.compensation_grade:
        picks += list(mne.pick_types(info, meg=False, ref_meg=True, exclude=()))
    with mne.use_log_level("error"):
        return mne.pick_info(info, sorted(picks))


def _projector(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1)
    units = vectors[lengths > 1e-6] / lengths[lengths > 1e-6, None]
    _, strengths, basis = np.linalg.svd(units, full_matrices=False)
    basis = basis[strengths > 1e-4]
    return np.eye(vectors.shape[1]) - basis.T @ basis


def _check(
    description: Description,
    chosen: Sequence[int],
    placed: Collection[int],
    fewest: int,
    modelled: Collection[str] | None,
) -> None:
    left = [i for i in chosen if i not in placed]
    names = listed(description.labels[i] for i in left)
    meg = {i for i in chosen if description.types[i] in MEG_TYPES}
    if modelled is not None:
        # A model of one modality may serve a stream of both.
        groups = [group for group in (meg, set(chosen) - meg) if group & set(placed)]
        if left and (not groups or any(2 * len(g & set(placed)) < len(g) for g in groups)):
            raise NeurotideError(
                f"The head model is for other channels: it lacks {names}. Make one for this "
                "recording with `neurotide head`, or choose the `channels` that it has."
            )
    elif meg and not meg & set(placed):
        raise NeurotideError(
            "The MEG channels have no coil geometry. Give a recording from the same system and "
            "head position with `--sensors FILE`, or choose other `channels`."
        )
    if len(placed) < fewest:
        raise NeurotideError(
            f"Finding sources takes at least {fewest} good scalp EEG or MEG channels with a "
            f"position, and there are {len(placed)}. "
            + (f"These have none: {names}. " if left else "")
            + "Choose more `channels`, name the electrodes by the 10-05 system, or give their "
            "positions with `--sensors FILE`."
        )
    if left:
        log.warning("Left out of the head model, which has no position for them: %s.", names)
