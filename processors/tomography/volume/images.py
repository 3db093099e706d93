"""Reading MRIs and masks."""

import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from streamer.chunk import Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_TEMPLATE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"


class Image(NamedTuple):
    """Voxels (i, j, k), and the affine from their indices to the scanner's RAS in metres."""

    voxels: Array
    affine: Floats

    def from_surface(self) -> Floats:
        """The affine from FreeSurfer's surface RAS, whose origin is the middle of the volume."""
        shift = np.eye(4)
        shift[:, 3] = self.affine @ [*np.array(self.voxels.shape) / 2, 1]
        return shift

    def sample(self, affine: Floats, shape: tuple[int, ...], order: int = 0) -> Array:
        """The values at the voxels of another grid: the nearest, or with `order` 1 interpolated."""
        matrix = np.linalg.inv(self.affine) @ affine
        steps = matrix.diagonal()[:3]
        if not order and np.allclose(matrix[:3, :3], np.diag(steps)):  # many times faster
            axes = zip(steps, matrix[:3, 3], shape, self.voxels.shape, strict=True)
            # Rounding error must not choose between two voxels that are equally near.
            picks = [
                np.floor(step * np.arange(count) + first + 1.5001).clip(0, size + 1).astype(int)
                for step, first, count, size in axes
            ]
            return np.pad(self.voxels, 1)[np.ix_(*picks)]
        return ndimage.affine_transform(
            self.voxels, matrix, output_shape=shape, order=order, mode="grid-constant"
        )


def template_path() -> Path:
    """The ICBM152 brain that nilearn installs."""
    spec = find_spec("nilearn")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / _TEMPLATE


def read_image(name: str | Path) -> Image:
    """A NIfTI or MGH file that holds one volume."""
    import nibabel

    path = Path(name).expanduser()
    if not path.is_file():
        raise NeurotideError(f"There is no image {path}. Check the path.")
    try:
        with warnings.catch_warnings(action="ignore"):
            image = nibabel.squeeze_image(nibabel.load(path))
            voxels = np.nan_to_num(image.get_fdata(dtype=np.float32), copy=False, posinf=0)
        affine = np.diag([1e-3, 1e-3, 1e-3, 1]) @ image.affine
        np.linalg.inv(affine)
    except Exception as error:  # nibabel raises all kinds on a damaged file
        raise NeurotideError(
            f"{path} cannot be read as an image ({error}). Give a NIfTI or MGH file."
        ) from None
    if voxels.ndim != 3:
        raise NeurotideError(f"{path} has the shape {voxels.shape}. Give a file with one volume.")
    return Image(voxels, affine)
