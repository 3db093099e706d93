"""Slices through a tomogram."""

from typing import Any

import numpy as np

from neurotide.report.drawing import plots
from processors.tomography.volume.images import read_image, template_path
from streamer.result import Array

_VIEWS = (("from the right", 0), ("from behind", 1), ("from above", 2))


class Slicer:
    """For volumes of `shape`, with an `affine` to mm. On the template it has the `anatomy`."""

    def __init__(self, shape: tuple[int, ...], affine: Array, frame: str) -> None:
        self._affine = affine
        self._corners = affine[:3, 3] + affine[0, 0] * (np.array([[0, 0, 0], shape]) - 0.5)
        self.size = self._corners[1] - self._corners[0]
        self.anatomy = self._template() if frame == "MNI152" else None

    def peak(self, volume: Array) -> Array:
        """Where it is largest, in mm."""
        return self._affine[:3] @ [*np.unravel_index(volume.argmax(), volume.shape), 1]

    def extent(self, across: int) -> Array:
        return np.delete(self._corners, across, axis=1).T.ravel()

    def draw(self, axes: Any, plane: Array, across: int, **options: Any) -> Any:
        axes.set_axis_off()
        extent = self.extent(across)
        return axes.imshow(
            plane.T, origin="lower", extent=extent, interpolation="bilinear", **options
        )

    def through_peak(self, volume: Array, label: str, colours: str, signed: bool = False) -> Any:
        """Three slices through its largest magnitude. Gives the first one's axes."""
        size, anatomy, top = self.size, self.anatomy, plots.extreme(volume)
        peak, place = np.unravel_index(abs(volume).argmax(), volume.shape), self.peak(abs(volume))
        axes = plots.panels(3.2, 1, 3, width_ratios=size[[1, 0, 0]] / size[[2, 2, 1]])
        for panel, (title, across) in zip(axes, _VIEWS, strict=True):
            plane = volume.take(peak[across], across)
            if anatomy is not None:
                at = min(int(place[across] - self._corners[0, across]), anatomy.shape[across] - 1)
                grey = {"cmap": "gray", "vmin": 0, "vmax": anatomy.max()}
                self.draw(panel, anatomy.take(at, across), across, **grey)
            alpha = (abs(plane.T) / top * (1 if signed else 3)).clip(0, 0.9)
            alpha = np.ones(alpha.shape) if anatomy is None else alpha
            scale = {"cmap": colours, "vmin": -top * signed, "vmax": top}
            image = self.draw(panel, plane, across, alpha=alpha, **scale)
            panel.set_title(f"{'xyz'[across]} = {place[across]:.0f} mm, {title}")
        plots.colour_bar(axes, image, label, shrink=0.8)
        return axes[0]

    def _template(self) -> Array:
        """The template brain between the corners, in voxels of 1 mm."""
        affine = np.diag([1e-3, 1e-3, 1e-3, 1])
        affine[:3, 3] = 1e-3 * (self._corners[0] + 0.5)
        return read_image(template_path()).sample(affine, tuple(map(round, self.size)), order=0)
