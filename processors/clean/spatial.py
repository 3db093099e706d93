"""The parts that need only the sensors' geometry: SSS, projectors and interpolation."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from processors.clean.part import Mixer, through_mne
from processors.head.electrodes import electrode_sites
from processors.head.sensors import FEWEST, MEG_TYPES
from processors.head.template import sphere_through
from streamer.channels.description import Description
from streamer.chunk import Floats, Mask, Picks
from streamer.errors import NeurotideError, listed, log

_ORIGIN = (0.0, 0.0, 0.04)  # m in the head frame, where no head shape was digitised
_MOST_DEAD = 0.34  # share of the channels, from which the rest cannot stand in for them
_SENSORS = "Give a recording from the same system with `--sensors FILE`"


def _recorded(description: Description, picks: Picks) -> tuple[Picks, Any]:
    """Those that the source's `mne.Info` knows, and an `Info` of them."""
    import mne

    info = description.sensors
    own = np.array([i for i in picks if info and description.labels[i] in info.ch_names], np.intp)
    if not len(own):
        return own, None
    with mne.use_log_level("error"):
        return own, mne.pick_info(info, [info.ch_names.index(description.labels[i]) for i in own])


class Sss(Mixer):
    """Signal-space separation with MNE's basis and defaults. It rebuilds dead channels too."""

    def __init__(self, description: Description, picks: Picks) -> None:
        import mne

        meg = picks[np.isin(np.array(description.types)[picks], MEG_TYPES)]
        if not len(meg):
            raise NeurotideError("`sss` is for MEG, and there is no such channel. Leave it out.")
        own, info = _recorded(description, meg)
        if len(own) < len(meg) or not all(np.nan_to_num(c["loc"][9:]).any() for c in info["chs"]):
            raise NeurotideError(f"`sss` needs the geometry of every coil. {_SENSORS}.")
        super().__init__(description, own)
        info["bads"] = self.labels[self.marked].tolist()
        placed = info["dev_head_t"] is not None
        try:
            with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
                basis, inverse, _, self._inner = mne.preprocessing.compute_maxwell_basis(
                    info,
                    _origin(info) if placed else (0.0, 0.0, 0.0),
                    coord_frame="head" if placed else "meg",
                )
        except (RuntimeError, ValueError) as error:
            cause = " ".join(str(error).split()).rstrip(".")
            raise NeurotideError(f"MNE cannot apply `sss` here ({cause}). Leave it out.") from None
        self._basis, self._inverse = basis, inverse
        self._scale = np.where(np.array(info.get_channel_types()) == "mag", 100.0, 1.0)
        self.said = f"SSS keeps {self._inner} inner components of {len(own)} MEG channels."

    def mix(self, dead: Mask) -> tuple[Picks, Floats] | None:
        if dead.mean() > _MOST_DEAD:
            return None
        inverse = self._inverse
        if (dead != self.marked).any():
            basis = (self._basis * self._scale[:, None])[~dead]
            sizes = np.linalg.norm(basis, axis=0)
            inverse = np.linalg.pinv(basis / sizes) / sizes[:, None] * self._scale[~dead]
        matrix = np.zeros((len(dead), len(dead)))
        matrix[~dead] = (self._basis[:, : self._inner] @ inverse[: self._inner]).T
        return np.arange(len(dead)), matrix


def _origin(info: Any) -> Sequence[float]:
    import mne

    try:
        return list(mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")[1])
    except (RuntimeError, ValueError):
        return _ORIGIN


class Projectors(Mixer):
    """The recording's projection vectors, as MNE applies them."""

    def __init__(self, description: Description, picks: Picks) -> None:
        own, self._info = _recorded(description, picks)
        if self._info is None or not self._info["projs"]:
            raise NeurotideError(f"The signal has no `projectors`. {_SENSORS}, or leave them out.")
        super().__init__(description, own)
        names = listed(projector["desc"] for projector in self._info["projs"])
        self.said = f"These projectors are applied: {names}."

    def mix(self, dead: Mask) -> tuple[Picks, Floats] | None:
        if dead.all():
            return None
        with warnings.catch_warnings(action="ignore"):
            matrix = through_mne(self._info, dead, lambda raw: raw.apply_proj())
        return np.flatnonzero(~dead), np.ascontiguousarray(matrix[:, ~dead])


class Splines(Mixer):
    """Dead electrodes, and those `named`, from the others by MNE's spherical splines."""

    def __init__(self, description: Description, picks: Picks, named: Picks) -> None:
        import mne

        sites, labels = electrode_sites(description), description.labels
        own = [i for i in picks if description.types[i] == "eeg" and labels[i] in sites]
        if lacking := [labels[i] for i in named if i not in own]:
            raise NeurotideError(
                f"`interpolate` needs scalp electrodes with a position, unlike {listed(lacking)}. "
                "Give positions with `--sensors FILE`. `sss` rebuilds MEG that is marked bad."
            )
        if len(own) < FEWEST:
            raise NeurotideError(
                f"`interpolate` needs {FEWEST} scalp electrodes with a position, and there are "
                f"{len(own)}. Name them by the 10-05 system, or give `--sensors FILE`."
            )
        super().__init__(description, np.array(own, np.intp))
        self.marked |= np.isin(own, named)
        if self.marked.mean() > _MOST_DEAD:
            raise NeurotideError(
                f"{self.marked.sum()} of {len(own)} electrodes are too many to `interpolate`. "
                "Leave them out with a `pick` step."
            )
        places = {name: sites[name] for name in self.labels.tolist()}
        self._info = mne.create_info(list(places), description.rate, "eeg")
        self._info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        self._centre, self._told = (
            sphere_through(np.array([*places.values()]))[0],
            self.marked.copy(),
        )
        marked = f"{listed(self.labels[self.marked])}, and " * bool(self.marked.any())
        self.said = f"Splines stand in for {marked}any electrode while it is flat or NaN."

    def mix(self, dead: Mask) -> tuple[Picks, Floats] | None:
        if not 0 < dead.mean() <= _MOST_DEAD:
            return None
        if (new := dead & ~self._told).any():
            self._told |= new
            log.warning("Interpolated while flat or NaN: %s.", listed(self.labels[new]))
        matrix = through_mne(
            self._info, dead, lambda raw: raw.interpolate_bads(origin=self._centre)
        )
        return np.flatnonzero(dead), np.ascontiguousarray(matrix[:, dead])
