"""1,000 patterns in 1 mm cells: the search, against an exhaustive one by BLAS.

Both have one thread, and the times are the processor's. Give MEG or EEG to run only that one.
"""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks._common import table
from benchmarks.imaging._tomography import FILES, recording, searching, unit
from processors.head.template import sphere_through, surface
from processors.tomography.oscillations import fourier, split

PATTERNS, BLOCK = 1000, 1024
CENTRE = sphere_through(surface("inner_skull")[0])[0]


def patterns(raw, space, rows, search):
    """Sets of patterns: a quarter from the recording, and the rest dipoles at an SNR of 1 to 30."""
    rng, sets, real = np.random.default_rng(2026), 4, PATTERNS // 4
    meg = "eeg" not in space.sensors.types  # that file holds a quarter of a second
    data = raw.get_data(stop=312 if meg else 3200)[space.sensors.picks].T
    recorded = split(fourier(data, range(1, 151) if meg else range(20, 801)) @ rows.T).pattern
    for _ in range(sets):
        fields = search.lead_field(rng.choice(search.grid.cells(), PATTERNS - real))
        clean = unit(np.einsum("px,pxr->pr", rng.normal(size=(len(fields), 3)), fields))
        snr = 30 ** rng.random((len(fields), 1))
        noisy = unit(clean + unit(rng.normal(size=clean.shape)) / snr)
        yield np.vstack([noisy, rng.choice(recorded.reshape(-1, len(rows)), real, replace=False)])


def bases(search, cells, meg):
    """(direction, cell, row): orthonormal, over the patterns of each cell's dipoles."""
    fields = search.lead_field(cells)
    if meg:
        radial = search.grid.positions(cells) - CENTRE
        first = unit(np.cross(radial, [0.6, 0.0, 0.8]))
        fields = (
            np.stack([first, unit(np.cross(radial, first))], axis=1).astype(np.float32) @ fields
        )
    basis = fields.transpose(1, 0, 2).copy()
    for i, vector in enumerate(basis):
        for earlier in basis[:i]:
            vector -= np.einsum("cr,cr->c", vector, earlier)[:, None] * earlier
        vector /= np.sqrt(np.einsum("cr,cr->c", vector, vector))[:, None]
    return basis


def exhaustive(search, tasks, meg):
    """Each pattern's cell and fit, the seconds of searching, and those of the lead fields."""
    cells, singles, each = search.grid.cells(), tasks.astype(np.float32), np.arange(len(tasks))
    found, best, searching_time = np.zeros(len(tasks), int), np.zeros(len(tasks)), 0.0
    began = time.process_time()
    for at in range(0, len(cells), BLOCK):
        basis = bases(search, cells[at : at + BLOCK], meg)
        start = time.process_time()
        scores = singles @ basis.reshape(-1, basis.shape[2]).T
        scores = scores.reshape(len(tasks), len(basis), -1)
        fits = np.einsum("pdc,pdc->pc", scores, scores)
        top = fits.argmax(axis=1)
        better = fits[each, top] > best
        found[better], best[better] = cells[at + top[better]], fits[each, top][better]
        searching_time += time.process_time() - start
    return found, best, searching_time, time.process_time() - began - searching_time


def peak_memory():
    """Bytes. A process of its own measures each system."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def measure(kind):
    raw = recording(kind)
    space, rows, search = searching(raw.info)
    search.locate(unit(rows.T[:1]))  # compiles
    threadpool_limits(1)
    seconds = []
    for tasks in patterns(raw, space, rows, search):
        began = time.process_time()
        found, _ = search.locate(tasks)
        seconds.append(time.process_time() - began)
    memory = peak_memory()
    expected, _, slow, fields = exhaustive(search, tasks, kind == "MEG")
    return [
        f"{kind}, {len(space.sensors)}",
        f"{len(search.grid.cells()):,}",
        f"{slow:.1f}",
        f"{seconds[-1]:.3f}",
        f"{slow / seconds[-1]:.0f}×",
        f"{slow + fields:.1f}",
        f"{seconds[0]:.3f}",
        f"{(slow + fields) / seconds[0]:.0f}×",
        f"{100 * (found == expected).mean():.1f}%",
        f"{memory / 1e9:.2f}",
    ]


def main():
    kinds, context = sys.argv[1:] or list(FILES), multiprocessing.get_context("spawn")
    recording(kinds[0])
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows = list(pool.map(measure, kinds))
    header = ["sensors", "cells", "exhaustive, s", "ours, s", "speed"]
    header += [
        "exhaustive with lead fields, s",
        "our first call, s",
        "speed",
        "same cell",
        "peak GB",
    ]
    table(f"{PATTERNS:,} patterns", header, rows)


if __name__ == "__main__":
    main()
