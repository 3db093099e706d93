"""Where a stream's electrodes lie on the template."""

import numpy as np

from streamer.channels.description import Description
from streamer.channels.positions import standard_positions
from streamer.chunk import Floats
from streamer.errors import log

_CENTRE, _RADIUS = np.array([0.0, 0.015, 0.045]), 0.095  # m, of a cap in the head frame
_RADII = (0.04, 0.16)  # an electrode of any head lies this far from that centre
_ASTRAY = 0.025  # m from the standard sites: further than heads differ
_FEWEST = 6  # electrodes, to tell which frame they are in


def electrode_sites(description: Description) -> dict[str, Floats]:
    """Positions by name: the stream's where they lie on a head, else the standard ones."""
    info, given = description.sensors, {}
    if info:
        kinds = zip(info["chs"], info.get_channel_types(), strict=True)
        given = {channel["ch_name"]: channel["loc"][:3] for channel, kind in kinds if kind == "eeg"}
    for label, kind in zip(description.labels, description.types, strict=True):
        is_pair = "-" in label and set(label.split("-")) <= set(given)
        if kind == "eeg" and label in description.positions and not is_pair:
            given[label] = np.array(description.positions[label])
    given = {name: xyz for name, xyz in given.items() if np.isfinite(xyz).all() and xyz.any()}
    # In a cap numbered A1–D32, C3 is not the 10-05 site.
    standard = {} if {"A3", "B3"} <= {*description.labels} else standard_positions()
    if len(given) >= _FEWEST and (moved := _into_head_frame(given, standard)) is not None:
        log.info(
            "The electrodes' positions are not in the head frame, and are moved onto the head."
        )
        given = moved
    return standard | {
        name: xyz
        for name, xyz in given.items()
        if _RADII[0] < np.linalg.norm(xyz - _CENTRE) < _RADII[1]
    }


def _into_head_frame(
    given: dict[str, Floats], standard: dict[str, Floats]
) -> dict[str, Floats] | None:
    """None where they are in it already, or nothing says where they belong."""
    if len(named := [name for name in given if name in standard]) >= _FEWEST:
        ours, theirs = (np.array([sites[name] for name in named]) for sites in (given, standard))
        if np.median(np.linalg.norm(ours - theirs, axis=1)) < _ASTRAY:
            return None
        # Procrustes: the turn, scale and shift that take the named ones to their sites.
        middle, target = ours.mean(axis=0), theirs.mean(axis=0)
        left, overlaps, right = np.linalg.svd((ours - middle).T @ (theirs - target))
        turn = left @ right * overlaps.sum() / (((ours - middle) ** 2).sum() or 1.0)
        return {
            name: standard.get(name, (xyz - middle) @ turn + target) for name, xyz in given.items()
        }
    radii = np.linalg.norm([*given.values()], axis=1)
    if radii.std() < 0.02 * radii.mean():  # a sphere about the origin, as EEGLAB's montages are
        return {name: _CENTRE + xyz * _RADIUS / radii.mean() for name, xyz in given.items()}
    return None
