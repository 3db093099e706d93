"""The energy in each cell and band."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from processors.tomography.volume.grid import Grid, Indices
from streamer.chunk import Floats

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


class Tomogram:
    """Sums over windows. Only the cells that have been hit are stored."""

    def __init__(self, grid: Grid, bands: Sequence[str], unit: str, frame: str) -> None:
        self._grid, self._bands, self._unit, self._frame = grid, list(bands), unit, frame
        self._rows = np.zeros(len(grid), np.int32)  # by cell; row 0 stands for none
        self._sums = np.zeros((1, len(bands) + 1))
        self._count = 1
        self._latest = (np.empty(0, np.int64), self._sums[:0])
        self.windows, self.weight = 0, 0.0

    def add(self, cells: Indices, energy: Floats, weight: float = 1.0) -> None:
        """Take a window's oscillations. `energy` (oscillation, band + 1) ends with the total."""
        cells, order = np.unique(cells, return_inverse=True)
        sums = np.zeros((len(cells), energy.shape[1]))
        np.add.at(sums, order, energy)
        self._latest = cells, sums
        new = cells[self._rows[cells] == 0]
        self._rows[new] = self._count + np.arange(len(new))
        self._count += len(new)
        if self._count > len(self._sums):
            self._sums = np.pad(self._sums, ((0, self._count), (0, 0)))
        self._sums[self._rows[cells]] += weight * sums
        self.windows, self.weight = self.windows + 1, self.weight + weight

    def run(self) -> "xr.Dataset":
        cells = np.flatnonzero(self._rows)
        return self._dataset(cells, self._sums[self._rows[cells]], self.windows)

    @staticmethod
    def stacked(each: Mapping[str, "Tomogram"]) -> "xr.Dataset":
        """Along `condition`, and on the same cells. Each is the mean of its windows, or NaN."""
        own = list(each.values())
        cells = np.flatnonzero(np.any([one._rows for one in own], axis=0))
        means = np.array([one._sums[one._rows[cells]] / (one.weight or np.nan) for one in own])
        windows = [one.windows for one in own]
        dataset = own[0]._dataset(cells, means, sum(windows), ("condition", "cell"))
        return dataset.assign(windows=("condition", windows)).assign_coords(condition=list(each))

    def latest(self) -> "xr.Dataset":
        return self._dataset(*self._latest, min(1, self.windows))

    def _dataset(
        self, cells: Indices, sums: Floats, windows: int, dims: tuple[str, ...] = ("cell",)
    ) -> "xr.Dataset":
        import xarray as xr

        grid, unit = self._grid, {"units": self._unit}
        affine = np.diag([1e3, 1e3, 1e3, 1]) @ grid.to_mri
        return xr.Dataset(
            {
                "energy": ((*dims, "band"), sums[..., :-1], unit),
                "total": (dims, sums[..., -1], unit | {"long_name": "energy from fmin to fmax"}),
                "position": (("cell", "xyz"), grid.positions(cells), {"units": "m"}),
                "voxel": (("cell", "ijk"), grid.indices(cells).astype(np.int16)),
                "volume": ("ijk", np.array(grid.shape), {"long_name": "voxels along each axis"}),
                "affine": (("row", "column"), affine, {"long_name": "from voxel to mm in `frame`"}),
            },
            {"band": self._bands, "xyz": list("xyz")},
            {"tomogram_version": FORMAT_VERSION, "frame": self._frame, "windows": windows},
        )
