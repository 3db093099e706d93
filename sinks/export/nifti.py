"""A tomogram as a NIfTI image."""

from typing import Any

import numpy as np

from streamer.errors import NeurotideError, suggest

TOMOGRAM_VERSION = 1
# Viewers take values as small as SI energies for zero.
UNITS = {"V^2": (1e12, "uV^2"), "T^2": (1e30, "fT^2"), "(T/m)^2": (1e26, "(fT/cm)^2")}
_CODES = {"MNI152": "mni", "scanner": "scanner", "surface": "aligned"}
_WIDEST = 0.05  # m


def to_nifti(tomogram: Any, band: str | None = None, smooth: float = 0.0) -> Any:
    """A `nibabel.Nifti1Image` with a voxel for each cell, in µV², fT² or (fT/cm)².

    Parameters
    ----------
    tomogram
        The group `tomogram` or `latest` of a tomography step's results.
    band
        By default all frequencies from `fmin` to `fmax`.
    smooth
        The full width at half maximum of a Gaussian, in metres. It keeps the sum.
    """
    import nibabel
    from scipy import ndimage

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
    affine, volume = tomogram["affine"].values, np.zeros(tomogram["volume"].values, np.float32)
    volume[tuple(tomogram["voxel"].values.T)] = scale * energy.values
    if smooth:
        volume = ndimage.gaussian_filter(
            volume, 1000 * smooth / affine[0, 0] / np.sqrt(np.log(256))
        )
    image = nibabel.Nifti1Image(volume, affine)
    image.set_sform(affine, _CODES[tomogram.attrs["frame"]])
    image.set_qform(affine, _CODES[tomogram.attrs["frame"]])
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"neurotide tomogram, {unit}, {band or 'total'}".encode()[:79]
    return image
