"""`python -m training.spikes` makes the weights of the default spike detector, and replaces them.

It needs the extra `training`, the public recordings, 8 GB and about an hour on two cores.
"""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from processors.spikes.peaks import network
from training.spikes.examples import examples

SCENES, EPOCHS, SEEDS = range(100, 11000), 16, (0, 1)


def main():
    os.environ.update(OPENBLAS_NUM_THREADS="1", MNE_USE_NUMBA="false")  # for the workers
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        made = [some for some in pool.map(examples, SCENES, chunksize=20) if some]
    joined = {name: np.concatenate([some[name] for some in made]) for name in made[0]}
    del made
    print(f"{len(joined['offset'])} candidates, {np.isfinite(joined['offset']).mean():.0%} true")

    from training.spikes.fit import fit

    path = Path(network.__file__).with_suffix(".npz")
    each = [fit(joined, EPOCHS, seed).arrays() for seed in SEEDS]
    np.savez_compressed(path, **{name: np.stack([own[name] for own in each]) for name in each[0]})
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
