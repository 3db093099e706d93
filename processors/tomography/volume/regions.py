"""The regions whose partial spectra are wanted."""

from collections.abc import Callable, Mapping

import msgspec
import numpy as np

from processors.tomography.volume.grid import Grid, Indices
from processors.tomography.volume.images import read_image
from streamer.chunk import Mask
from streamer.errors import NeurotideError, listed, log
from streamer.result import Array
from streamer.step import Positive

WHOLE = "head"


class Region(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """A sphere, or a mask.

    Attributes
    ----------
    centre, radius
        Metres, in the head frame.
    mask
        The path of a NIfTI or MGH image in the space of the tomogram's MRI.
    label
        The values of `mask` that belong to the region. By default all but zero.
    """

    centre: tuple[float, float, float] | None = None
    radius: Positive | None = None
    mask: str | None = None
    label: int | list[int] | None = None


class Regions:
    """Tells which cells lie in which region. Without any, the whole head is the one region."""

    def __init__(self, regions: Mapping[str, Region], grid: Grid, frame: str) -> None:
        self.names = list(regions) or [WHOLE]
        self._grid, self._volumes = grid, dict[str, Array]()
        self._tests = [self._test(name, region) for name, region in regions.items()]
        if frame == "surface" and any(region.mask for region in regions.values()):
            log.warning(
                "Masks are taken to lie in FreeSurfer's surface RAS. If they lie on the subject's "
                "MRI, give that as `mri`."
            )

    def holding(self, cells: Indices) -> Mask:
        """(region, ...) for any shape of `cells`. No region holds the cell -1."""
        return np.array([test(cells) for test in self._tests] or [cells >= 0]) & (cells >= 0)

    def _volume(self, path: str) -> Array:
        if path not in self._volumes:
            self._volumes[path] = self._read(path)
        return self._volumes[path]

    def _read(self, path: str) -> Array:
        """The image's value at each cell, by the cell's number. NaN outside the brain."""
        grid, cells = self._grid, self._grid.cells()
        volume = read_image(path).sample(grid.to_mri, grid.shape)
        values = np.full(len(grid), np.nan, np.float32)
        values[cells] = volume[tuple(grid.indices(cells).T)]
        return values

    def _test(self, name: str, region: Region) -> Callable[[Indices], Mask]:
        given = {key for key in region.__struct_fields__ if getattr(region, key) is not None}
        if given == {"centre", "radius"}:
            return self._sphere(name, np.array(region.centre), region.radius or 0.0)
        if region.mask is None or given - {"mask", "label"}:
            raise NeurotideError(
                f"Region '{name}' has {listed(sorted(given)) or 'no setting'}. Give `centre` and "
                "`radius`, or else `mask`, with or without `label`."
            )
        values, label = self._volume(region.mask), region.label

        def test(cells: Indices) -> Mask:
            return abs(values[cells]) > 0 if label is None else np.isin(values[cells], label)

        if not test(self._grid.cells()).any():
            present = np.unique(values[abs(values) > 0])
            raise NeurotideError(
                f"Region '{name}': no cell of the head has the `label` {label} in {region.mask}. "
                f"Choose from: {listed(f'{value:g}' for value in present)}."
                if len(present)
                else f"Region '{name}': the mask {region.mask} misses the head. It must lie in "
                "MNI space for the template, and on the subject's MRI for the subject's own head."
            )
        return test

    def _sphere(self, name: str, centre: Array, radius: float) -> Callable[[Indices], Mask]:
        def test(cells: Indices) -> Mask:
            return np.linalg.norm(self._grid.positions(cells) - centre, axis=-1) <= radius

        if radius > 0.3:
            raise NeurotideError(
                f"Region '{name}' has a `radius` of {radius:g}. Give it in metres."
            )
        if not (test(self._grid.coarse).any() or test(self._grid.cells()).any()):
            raise NeurotideError(
                f"Region '{name}' misses the head's cells. Give `centre` in metres in the head "
                "frame, such as [0, -0.05, 0.05], and a `radius` above `spacing`."
            )
        return test
