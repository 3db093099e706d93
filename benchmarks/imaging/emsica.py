"""The time and memory of an EMSICA fit at the paper's size, beside MNE's Infomax."""

import subprocess
import sys
import threading
import time

import mne
import numpy as np
import psutil
from scipy.io import savemat
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

import neurotide
from benchmarks._common import SCRATCH, machine, table
from benchmarks.imaging._emsica_patches import RATE, simulate
from processors.head import load_head, template_cortex
from sim.info import describe
from streamer.channels.positions import standard_positions

COMPONENTS, VERTICES, SECONDS = 126, 15_000, 70


def prepare(folder):
    """127 electrodes, which a reference leaves with rank 126, and a head of 15,000 sources."""
    cap = mne.channels.make_standard_montage("brainproducts-RNP-BA-128").ch_names
    labels = tuple([name for name in cap if name in standard_positions()][: COMPONENTS + 1])
    raw = simulate(0, labels, count=40, seconds=SECONDS)[0]
    raw.save(folder / "paper_raw.fif", fmt="double")
    head, cortex = load_head("template", describe(raw.info, "paper")), template_cortex()
    # Each dropped vertex merges with the nearest kept one of its hemisphere.
    kept = np.flatnonzero(np.arange(len(cortex)) % (len(cortex) // 2) < VERTICES // 2)
    points = np.column_stack([cortex.positions, cortex.hemisphere])
    faces = KDTree(points[kept]).query(points)[1][cortex.triangles]
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    places, normals = (
        xyz[kept][:, [1, 0, 2]] * (1, -1, 1) for xyz in (cortex.positions, cortex.normals)
    )
    model = {"Gain": head.fixed()[kept].T, "GridLoc": places, "GridOrient": normals}
    model |= {"Vertices": places, "Faces": faces + 1}
    model["Channel"] = np.array([(name,) for name in labels], [("Name", "O")])
    savemat(folder / "head.mat", model)


def measure(method, folder):
    """In a process of its own: prints seconds, and the peak memory in bytes."""
    raw = mne.io.read_raw(f"{folder}/paper_raw.fif", preload=True).set_eeg_reference()
    memory, done = [0], threading.Event()

    def watch():
        while not done.wait(0.05):
            memory[0] = max(memory[0], psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    began = time.process_time()
    with threadpool_limits(1):
        if method == "emsica":
            step = {"use": "emsica", "head": f"{folder}/head.mat", "calibration": "all"}
            result = neurotide.analyze(raw, [step | {"components": COMPONENTS}])["emsica"]
            assert result["maps"].shape == (VERTICES, COMPONENTS)
            assert result["converged"]
        else:
            mne.preprocessing.ICA(COMPONENTS, method="infomax", rng=0).fit(raw)
    print(time.process_time() - began, memory[0])


def main():
    with mne.use_log_level("error"):
        prepare(SCRATCH)
    found = {}
    for method in ("infomax", "emsica"):
        command = [sys.executable, "-m", "benchmarks.imaging.emsica", method, str(SCRATCH)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        found[method] = [float(word) for word in output.split()]
    names = {"infomax": "MNE's Infomax", "emsica": "EMSICA, from the files to the activations"}
    rows = [
        [
            names[method],
            f"{seconds:.1f}",
            f"{seconds / found['infomax'][0]:.2f}",
            f"{memory / 1e9:.2f}",
        ]
        for method, (seconds, memory) in found.items()
    ]
    size = f"{COMPONENTS} components, {VERTICES:,} vertices, {SECONDS * RATE:,} samples"
    table(
        f"{size}; one thread; {machine()}",
        ["fit", "CPU seconds", "ratio", "peak memory (GB)"],
        rows,
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        with mne.use_log_level("error"):
            measure(*sys.argv[1:])
    else:
        main()
