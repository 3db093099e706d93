"""A tomogram as a NIfTI image."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sinks.display.contrast import BLUR, decibels
from streamer.errors import NeurotideError, listed, suggest
from streamer.result import Array

TOMOGRAM_VERSION = 1
# Viewers take values as small as SI energies for zero.
UNITS = {"V^2": (1e12, "uV^2"), "T^2": (1e30, "fT^2"), "(T/m)^2": (1e26, "(fT/cm)^2")}
_CODES = {"MNI152": "mni", "scanner": "scanner", "surface": "aligned"}
_WIDEST = 0.05  # m


def to_nifti(
    tomogram: Any,
    band: str | None = None,
    smooth: float = 0.0,
    contrast: Sequence[str] | None = None,
) -> Any:
    """A `nibabel.Nifti1Image` with a voxel for each cell, in µV², fT² or (fT/cm)².

    Parameters
    ----------
    tomogram
        The group `tomogram` or `latest` of a tomography step's results, or one `condition` of its
        `conditions`.
    band
        By default all frequencies from `fmin` to `fmax`.
    smooth
        The full width at half maximum of a Gaussian, in metres. It keeps the sum.
    contrast
        For all of `conditions`: two of them, by default the first two. The image is the first over
        the second, in dB, and `smooth` is 0.035 unless it is given.
    """
    import nibabel

    version = tomogram.attrs.get("tomogram_version")
    if version != TOMOGRAM_VERSION:
        raise NeurotideError(
            'This is no tomogram. Give a group such as results["tomography/tomogram"].'
            if version is None
            else f"The tomogram is in format {version}, and this neurotide reads "
            f"{TOMOGRAM_VERSION}. Upgrade neurotide."
        )
    if not 0 <= smooth <= _WIDEST:
        raise NeurotideError(f"`smooth` is {smooth:g}. Give it in metres, from 0 to {_WIDEST}.")
    energy = tomogram["total"]
    if band is not None:
        bands = [str(name) for name in tomogram["band"].values]
        matches = [band] if band in bands else [n for n in bands if n.casefold() == band.casefold()]
        if not matches:
            raise NeurotideError(f"The tomogram has no band '{band}'. {suggest(band, bands)}")
        energy = tomogram["energy"].sel(band=matches[0])
    scale, unit = UNITS[energy.attrs["units"]]
    affine = tomogram["affine"].values
    if "condition" in energy.dims:
        names = _two(tomogram, contrast)
        each = (energy.sel(condition=name).values for name in names)
        volume = decibels(*(_volume(tomogram, scale * e, smooth or BLUR / 1000) for e in each))
        unit = f"dB, {names[0]} over {names[1]}"
    elif contrast is not None:
        raise NeurotideError('A `contrast` needs the group results["tomography/conditions"].')
    else:
        volume = _volume(tomogram, scale * energy.values, smooth)
    image = nibabel.Nifti1Image(volume, affine)
    image.set_sform(affine, _CODES[tomogram.attrs["frame"]])
    image.set_qform(affine, _CODES[tomogram.attrs["frame"]])
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"neurotide tomogram, {unit}, {band or 'total'}".encode()[:79]
    return image


def _volume(tomogram: Any, energy: Array, smooth: float) -> Array:
    from scipy import ndimage

    volume = np.zeros(tomogram["volume"].values, np.float32)
    volume[tuple(tomogram["voxel"].values.T)] = energy
    width = 1000 * smooth / tomogram["affine"].values[0, 0] / np.sqrt(np.log(256))
    return ndimage.gaussian_filter(volume, width) if smooth else volume


def _two(conditions: Any, wanted: Sequence[str] | None) -> list[str]:
    names = [str(name) for name in conditions["condition"].values]
    chosen = names[:2] if wanted is None else list(map(str, wanted))
    if len(chosen) != 2 or len(set(chosen) & set(names)) != 2:
        raise NeurotideError(
            f"A contrast takes two different conditions, and the results have: {listed(names)}."
        )
    for name in chosen:
        if not conditions["windows"].sel(condition=name):
            raise NeurotideError(f"Condition '{name}' had no good window. Choose another.")
    return chosen
