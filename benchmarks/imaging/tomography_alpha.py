"""Where each model puts real alpha, beside MNE's DICS, and whether a deep source stays deep."""

import logging

import mne
import numpy as np
from scipy.signal import butter, sosfiltfilt
from scipy.spatial import KDTree

import neurotide
from benchmarks._common import DATA, table
from processors.head.layers import layers
from processors.head.template import surface
from processors.tomography.volume.grid import Grid, transform
from processors.tomography.volume.space import load_space
from sim.cortical import Brain
from sim.info import describe
from sinks.export.nifti import to_nifti
from streamer.channels.positions import standard_positions

MODELS = ("dipole", "patches")
SCALP = KDTree(surface("scalp")[0])


def minute(subject, run):
    raw = neurotide.read(DATA / f"eegmmidb/{subject}R0{run}.edf").load_data().crop(0, 60)
    sites = {name: standard_positions()[name] for name in raw.ch_names}
    raw.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
    return raw.set_annotations(None).filter(1, None)


def dics(closed, opened):
    """The MNI place in mm where closed over open is largest, with one filter for both."""
    space = load_space("template", None, describe(closed.info, "DICS"), None)
    grid = Grid(space, 0.008)
    points = grid.positions(grid.cells())
    places = {"rr": points, "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))}
    sources = mne.setup_volume_source_space(pos=places)
    forward = mne.make_forward_solution(closed.info, None, sources, layers())
    raws = [raw.copy().set_eeg_reference(projection=True) for raw in (closed, opened)]
    epochs = [mne.make_fixed_length_epochs(raw, 2.0, preload=True) for raw in raws]
    *each, both = (
        mne.time_frequency.csd_multitaper(own, fmin=8, fmax=12).mean()
        for own in (*epochs, mne.concatenate_epochs(epochs))
    )
    filters = mne.beamformer.make_dics(raws[0].info, forward, both, pick_ori="max-power")
    over, under = (mne.beamformer.apply_dics_csd(csd, filters)[0].data[:, 0] for csd in each)
    return 1e3 * transform(space.head_to_mri, forward["source_rr"][(over / under).argmax()])


def contrast(closed, opened, model):
    """The MNI peaks in mm of closed over open, and of closed alone; and the share that is deep."""
    raw = mne.io.RawArray(np.hstack([opened.get_data(), closed.get_data()]), closed.info)
    raw.set_annotations(mne.Annotations([0, opened.duration], 0, ["open", "closed"]))
    step = {"use": "tomography", "model": model, "events": ["closed", "open"], "hop": 2.0}
    found = neurotide.analyze(raw, [step | {"fmin": 8, "fmax": 12}])["tomography"]
    conditions = found["conditions"].to_dataset()
    images = to_nifti(conditions), to_nifti(conditions.sel(condition="closed"), smooth=0.035)
    peaks = [np.unravel_index(image.get_fdata().argmax(), image.shape) for image in images]
    deep = float(found["deep"][found["label"] == "closed"].mean())
    return *transform(images[0].affine, np.array(peaks)), deep


def alpha():
    for subject in ("S001", "S002"):
        for run, name in ((1, "eyes open"), (3, "a task")):
            closed, opened = minute(subject, 2), minute(subject, run)
            theirs, cells = dics(closed, opened), []
            for model in MODELS:
                ratio, alone, deep = contrast(closed, opened, model)
                apart = np.linalg.norm([ratio - theirs, alone - theirs], axis=1)
                cells.append(f"{point(ratio)}: {apart[0]:.0f} ({apart[1]:.0f}); {deep:.0%} deep")
            yield [f"{subject}, over {name}", point(theirs), *cells]


def point(place):
    return ", ".join(f"{x:.0f}" for x in place)


def deep_sources(count=12):
    """Each is noise within 1 Hz, in real EEG, with `snr` times its amplitude in that band."""
    rng, raw = np.random.default_rng(16), minute("S002", 4).crop(0, 20)
    brain, rate = Brain(raw.info), raw.info["sfreq"]
    deep = brain.cortex.positions[::50][SCALP.query(brain.cortex.positions[::50])[0] > 0.055]
    band = butter(4, (15, 16), "bandpass", fs=rate, output="sos")
    background = raw.get_data() - raw.get_data().mean(axis=0)
    places, ways = rng.choice(deep, count), rng.standard_normal((count, 3))
    for snr in (10, 5, 3, 2):
        errors = {model: [] for model in MODELS}
        for place, field in zip(places, brain.fields(places, ways), strict=True):
            source = np.outer(field - field.mean(), rng.standard_normal(raw.n_times))
            source = sosfiltfilt(band, source)
            source *= snr * sosfiltfilt(band, background).std() / source.std()
            mixed = mne.io.RawArray(background + source, raw.info)
            for model in MODELS:
                step = {"use": "tomography", "model": model, "fmin": 15, "fmax": 16, "hop": 5.0}
                found = neurotide.analyze(mixed, [step | {"spacing": 0.003}])["tomography/tomogram"]
                near = np.linalg.norm(found["position"].values - place, axis=1) < 0.02
                errors[model].append(found["total"].values @ near / found["total"].sum())
        yield [snr, *(f"{np.median(own):.0%} ({min(own):.0%})" for own in errors.values())]


if __name__ == "__main__":
    logging.getLogger("neurotide").setLevel(logging.ERROR)
    mne.set_log_level("error")
    table(
        "Eyes-closed alpha: the contrast's MNI peak, and mm from DICS (for closed alone)",
        ["recording", "DICS", *(f"`{model}`" for model in MODELS)],
        alpha(),
    )
    table(
        "Dipoles over 55 mm under the scalp: the energy within 2 cm of them, median (least)",
        ["SNR", *(f"`{model}`" for model in MODELS)],
        deep_sources(),
    )
