"""EMSICA beside Infomax and SOBI with their own localisers, on simulated patches and real alpha."""

import mne
import numpy as np
from pyriemann.geometry.ajd import rjd
from scipy import signal
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra
from sklearn.metrics import roc_auc_score

import neurotide
from benchmarks._common import DATA, table
from benchmarks.imaging._emsica_patches import CAP_64, PATCHES, RATE, simulate
from processors.emsica.calibration import Clean
from processors.emsica.decompose import Reduction, Sources
from processors.emsica.fit import finish, infomax_rounds, joint_rounds
from processors.emsica.transfer import align, carry
from processors.head import load_head
from processors.head.formats.surfaces import read_surface
from processors.head.layers import layers
from processors.head.meshes import as_cortex
from sim.info import describe
from sim.scenarios._parts.eeg import cap_info

SEEDS, COMPONENTS = range(20), 20
LAMBDAS = (1 / 9, 1 / 100, 1 / 1000)  # each peer gets its best one for each measure
KINDS = {
    "Patches from steady to bursty": (0.0, 0.8),
    "Patches that are all bursty, which suits Infomax best": (0.6, 0.6),
}


def inverse_kernels(info, cortex):
    """MNE's own operators (vertex, channel) for the template, by method."""
    raw = mne.io.RawArray(np.eye(len(info.ch_names)), info).set_eeg_reference(projection=True)
    grid = mne.setup_volume_source_space(pos={"rr": cortex.positions, "nn": cortex.normals})
    forward = mne.make_forward_solution(raw.info, None, grid, layers())
    operator = mne.minimum_norm.make_inverse_operator(
        raw.info, forward, mne.make_ad_hoc_cov(raw.info), loose=0, fixed=True
    )
    kernels = {}
    for method in ("MNE", "sLORETA"):
        for weight in LAMBDAS:
            estimate = mne.minimum_norm.apply_inverse_raw(raw, operator, weight, method)
            kernels[method, weight] = np.zeros((len(cortex), len(info.ch_names)))
            kernels[method, weight][estimate.vertices[0]] = estimate.data
    return kernels


def sobi(white, lags=50):
    """The rotation (component, axis) that best diagonalises the lagged covariances."""
    lagged = np.array([white[lag:].T @ white[:-lag] for lag in range(1, lags + 1)]) / len(white)
    return rjd(lagged + lagged.mT, eps=1e-6, n_iter_max=200)[0].T


def dipole_scan(free, patterns):
    """(component, vertex): 1 / the share of each pattern that a free dipole there leaves."""
    axes = np.linalg.svd(free.astype(float), full_matrices=False)[2]
    units = patterns / np.linalg.norm(patterns, axis=0)
    return 1 / (1 - ((axes @ units) ** 2).sum(axis=1).T)


def scores(maps, activations, truth, positions):
    """Means over the patches: peak distance in mm, AUC of |map|, and |correlation|."""
    centres, masks, courses = truth
    fits = abs(np.corrcoef(courses.T, activations.T)[:PATCHES, PATCHES:])
    rows, columns = linear_sum_assignment(-fits)
    maps = abs(maps[columns])
    distances = np.linalg.norm(positions[maps.argmax(axis=1)] - positions[centres], axis=1)
    areas = [roc_auc_score(mask, values) for mask, values in zip(masks, maps, strict=True)]
    return 1000 * distances.mean(), np.mean(areas), fits[rows, columns].mean()


def solutions(raw, head, sources, kernels, seed):
    """(name, setting), maps (component, vertex) and activations (sample, component)."""
    data = raw.get_data().T
    ica = mne.preprocessing.ICA(COMPONENTS, method="infomax", rng=seed)
    referenced = raw.copy().set_eeg_reference()
    activations = ica.fit(referenced).get_sources(referenced).get_data().T
    for (method, weight), kernel in kernels.items():
        name = "Infomax, then " + {"MNE": "minimum norm"}.get(method, method)
        yield (name, weight), (kernel @ ica.get_components()).T, activations

    reduction = Reduction(
        sources, Clean(data[None], np.zeros(data.shape[1], bool), 1), None, COMPONENTS
    )
    turn = sobi(reduction.white)
    scan = dipole_scan(head.free, reduction.patterns(reduction.mixing(turn)))
    yield ("SOBI, then a dipole scan", 0), scan, reduction.white @ turn.T

    ascent = finish(infomax_rounds(reduction.white))
    activations = reduction.white @ ascent.point.unmixing.T
    start = reduction.prior.start(ascent.point.mixing)
    yield ("EMSICA's start", 0), reduction.maps(start.loads), activations
    maps_only = finish(joint_rounds(ascent, reduction.prior, steps=0))
    yield ("EMSICA, unmixing held", 0), reduction.maps(maps_only.loads), activations

    step = {"use": "emsica", "calibration": "all", "components": COMPONENTS}
    result = neurotide.analyze(raw, [step])["emsica"]
    yield ("**EMSICA**", 0), result["maps"].values.T, result["activation"].values


def simulated():
    info = cap_info(CAP_64, RATE)
    head = load_head("template", describe(info, "simulation"))
    sources, kernels = Sources(head), inverse_kernels(info, head.cortex)
    for title, depths in KINDS.items():
        found = {}
        for seed in SEEDS:
            raw, *truth = simulate(seed, depths=depths)
            for (name, setting), maps, activations in solutions(raw, head, sources, kernels, seed):
                row = scores(maps, activations, truth, head.cortex.positions)
                found.setdefault(name, {}).setdefault(setting, []).append(row)
        rows = []
        for name, settings in found.items():
            values, cells = np.array(list(settings.values())), []
            for measure, (sign, digits) in enumerate([(-1, 1), (1, 3), (1, 3)]):
                best = max(values[:, :, measure], key=lambda each: sign * each.mean())
                error = best.std(ddof=1) / np.sqrt(len(best))
                cells.append(f"{best.mean():.{digits}f} ± {error:.{digits}f}")
            rows.append([name, *cells])
        header = ["method", "peak distance (mm)", "map AUC", "time-course correlation"]
        table(f"{title}: mean ± standard error of {len(SEEDS)} seeds", header, rows)


def alpha():
    rows = []
    for subject in ("S001", "S002"):
        steps = [{"use": "filter", "highpass": 1, "lowpass": 40}, {"use": "emsica"}]
        steps[1] |= {"calibration": "all", "components": COMPONENTS}
        result = neurotide.analyze(DATA / f"eegmmidb/{subject}R02.edf", steps)["emsica"]
        freqs, power = signal.welch(result["activation"].values, 160, nperseg=320, axis=0)
        shares = power[(freqs >= 8) & (freqs <= 13)].sum(axis=0) / power.sum(axis=0)
        energy = result["maps"].values[:, shares.argmax()].astype(float) ** 2
        energy, positions = energy / energy.sum(), result["position"].values
        peak = positions[energy.argmax()]
        near = energy[np.linalg.norm(positions - peak, axis=1) <= 0.03].sum()
        place = ", ".join(f"{1000 * x:.0f}" for x in peak)
        rows.append([subject, f"{shares.max():.0%}", place, f"{near:.0%}", f"{energy.max():.1%}"])
    header = ["subject", "power at 8–13 Hz", "peak (mm)", "energy within 3 cm", "in one vertex"]
    table("The most alpha-like component with eyes closed", header, rows)


def round_trip(count=400):
    positions, triangles = read_surface(DATA / "anatomy/brainstorm/tess_cortex_pial_low.mat")
    ours = as_cortex(positions[:, [1, 0, 2]] * (-1, 1, 1), triangles)
    theirs = align(*read_surface(DATA / "anatomy/brainsuite/bci32kleft.dfs"), ours)
    centres = np.random.default_rng(1).choice(np.flatnonzero(ours.hemisphere == 0), count)
    maps = np.exp(-0.5 * (dijkstra(ours.adjacency, indices=centres, limit=0.03).T / 0.007) ** 2)
    # The way back is aligned afresh, as a second `neurotide emsica transfer` would.
    back = carry(carry(maps, ours, theirs), theirs, align(positions, triangles, theirs))
    places = {
        "centre of mass": lambda values: values.T @ ours.positions / values.sum(axis=0)[:, None],
        "peak": lambda values: ours.positions[values.argmax(axis=0)],
    }
    rows = []
    for name, place in places.items():
        misses = 1000 * np.linalg.norm(place(back) - place(maps), axis=1)
        cells = f"{np.median(misses):.1f}", f"{misses.max():.1f}", f"{(misses <= 10).mean():.1%}"
        rows.append([name, *cells])
    header = ["shift of the", "median (mm)", "largest (mm)", "within 10 mm"]
    table(f"{count} left patches from Brainstorm's cortex to BrainSuite's and back", header, rows)


def main():
    with mne.use_log_level("error"):
        simulated()
        if DATA.is_dir():
            alpha()
            round_trip()


if __name__ == "__main__":
    main()
