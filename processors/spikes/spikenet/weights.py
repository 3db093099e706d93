"""Reading the authors' weights file. Only arrays of numbers are read from it, so no code runs."""

from pathlib import Path

import h5py
import numpy as np

from streamer.chunk import Floats
from streamer.errors import NeurotideError

WHERE = (
    "Get spikenet1.o_weights.h5 from github.com/bdsp-core/SpikeNet1, and give its path as `model`."
)
_KERNELS = {
    1: (8, 1, 1, 32),
    2: (8, 1, 32, 32),
    3: (1, 37, 32, 32),
    4: (8, 1, 32, 64),
    5: (8, 1, 64, 64),
    6: (8, 1, 64, 96),
    7: (8, 1, 96, 96),
    8: (8, 1, 96, 128),
}
SHAPES = {
    **{(f"conv2d_{number}", "kernel"): shape for number, shape in _KERNELS.items()},
    **{
        (f"batch_normalization_{number}", name): (size,)
        for number, size in enumerate((32, 64, 64, 96, 96, 128), 1)
        for name in ("gamma", "beta", "moving_mean", "moving_variance")
    },
    ("dense_1", "kernel"): (256, 1),
    ("dense_1", "bias"): (1,),
}

Weights = dict[tuple[str, str], Floats]


def read_weights(path: Path) -> Weights:
    """Each array by its layer and its name."""
    if not path.is_file():
        raise NeurotideError(f"There is no weights file {path}. {WHERE}")
    try:
        with h5py.File(path, "r") as file:
            return {key: _array(file, *key, shape) for key, shape in SHAPES.items()}
    except (OSError, RuntimeError, KeyError) as error:
        cause = f"it is no HDF5 file, or is damaged ({error})"
    except ValueError as error:
        cause = str(error)
    raise NeurotideError(f"{path} does not hold SpikeNet 1's weights: {cause}. {WHERE}")


def _array(item: h5py.HLObject, layer: str, name: str, shape: tuple[int, ...]) -> Floats:
    for step in (layer, layer, f"{name}:0"):
        # Other links lead to other files.
        if not isinstance(item, h5py.Group) or not isinstance(
            item.get(step, getlink=True), h5py.HardLink
        ):
            raise ValueError(f"it has no {name} of {layer}")
        item = item[step]
    if not isinstance(item, h5py.Dataset) or item.shape != shape or item.dtype.kind != "f":
        raise ValueError(f"the {name} of {layer} is not {' × '.join(map(str, shape))} numbers")
    # HDF5 would look for a library to undo a filter that it does not know.
    layout = item.id.get_create_plist()
    filters = {layout.get_filter(number)[0] for number in range(layout.get_nfilters())}
    built_in = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
    if item.external or item.is_virtual or filters - built_in:
        raise ValueError(f"the {name} of {layer} is not stored as a plain array")
    values = np.array(item, float)
    if not np.isfinite(values).all() or (name == "moving_variance" and values.min() < 0):
        raise ValueError(f"the {name} of {layer} has impossible values")
    return values
