"""Large spikes from a head that is not the template, in real EEG.

The layers are those of MNE's sample subject with a skull that conducts 1.5 to 3 times as well, and
the folds are Brainstorm's ICBM152. Both are stretched to the template's size, so that a place
means the same in either head. The cap is turned by 3°, and each electrode is 3 mm off on each axis.
"""

import mne
import numpy as np
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment
from scipy.signal import butter, sosfiltfilt
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import neurotide
from benchmarks._common import DATA
from processors.head import Cortex, template_cortex
from processors.head.cortex import vertex_normals
from processors.head.electrodes import electrode_sites
from processors.head.template import surface
from sim.added_spikes import SHAPES
from sim.cortical import Brain, snr, static
from sim.info import describe
from streamer.channels.positions import standard_positions

CENTRE = np.array([0.0, 0.015, 0.045])  # m, of a cap
SPIKE, SHARP_WAVE = (0.025, 0.07), (0.07, 0.18)  # s wide at half height


def _stretch(points, own, target):
    """`points`, moved as `own` must be to fill the box around `target`."""
    return target.min(axis=0) + (points - own.min(axis=0)) * np.ptp(target, 0) / np.ptp(own, 0)


def _layers(skull):
    surfaces = mne.read_bem_surfaces(
        DATA / "anatomy/subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    )
    trans = mne.read_trans(DATA / "meg/sample/sample_audvis_trunc-trans.fif")
    points = [mne.transforms.apply_trans(np.linalg.inv(trans["trans"]), s["rr"]) for s in surfaces]
    for layer, own, sigma in zip(surfaces, points, (0.3, skull, 0.3), strict=True):
        moved = _stretch(own, points[2], surface("inner_skull")[0])
        layer.update(rr=moved, nn=vertex_normals(moved, layer["tris"]), sigma=sigma)
    return mne.make_bem_solution(surfaces)


def _folds():
    mesh = loadmat(DATA / "anatomy/brainstorm/tess_cortex_pial_low.mat")
    points = mesh["Vertices"][:, [1, 0, 2]] * [-1, 1, 1]
    points = _stretch(points, points, template_cortex().positions)
    triangles, none = mesh["Faces"].astype(np.int64)[:, ::-1] - 1, np.zeros(len(points))
    return Cortex(points, vertex_normals(points, triangles), triangles, none, none, np.eye(4))


class OtherBrain(Brain):
    """With other `folds`, and for EEG with another `skull` and cap."""

    def __init__(self, info, rng, folds=True, skull=True):
        super().__init__(info)
        self._layers = None
        if folds:
            self.cortex = _folds().subdivided().subdivided()
        if skull:
            with mne.use_log_level("error"):
                self._layers = _layers(0.006 * rng.uniform(1.5, 3))
            self._cap = _moved_cap(info, rng)

    def fields(self, positions, normals):
        if self._layers is None:
            return super().fields(positions, normals)
        inside, found = _fields(self._cap, self._layers, positions, normals)
        fields = np.zeros((len(positions), found.shape[1]))
        fields[inside] = found
        return fields


def _moved_cap(info, rng):
    known = electrode_sites(describe(info, "cap"))
    sites = np.array([known[name] for name in info.ch_names])
    axis = rng.standard_normal(3)
    turn = Rotation.from_rotvec(np.radians(3) * axis / np.linalg.norm(axis))
    sites = CENTRE + turn.apply(sites - CENTRE) + 0.003 * rng.standard_normal(sites.shape)
    cap = mne.create_info(info.ch_names, info["sfreq"], "eeg")
    places = dict(zip(info.ch_names, sites, strict=True))
    return cap.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))


def _fields(cap, layers, points, normals):
    """Which dipoles lie inside the skull, and their fields (dipole, channel)."""
    with mne.use_log_level("error"):
        sources = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
        forward = mne.make_forward_solution(cap, None, sources, layers, mindist=3.0)
    inside = forward["src"][0]["vertno"]
    free = forward["sol"]["data"].T.reshape(len(inside), 3, -1)
    return inside, np.einsum("vx,vxc->vc", normals[inside], free)


def foci(info, count, rng):
    """The centres (focus, xyz) and fields (focus, channel) of patches 4–8 mm in σ."""
    with mne.use_log_level("error"):
        layers, cortex = _layers(0.006 * rng.uniform(1.5, 3)), _folds()
    cap = _moved_cap(info, rng)
    depth = KDTree(layers["surfs"][2]["rr"]).query(cortex.positions)[0]
    sites = KDTree([channel["loc"][:3] for channel in cap["chs"]])
    seen = sites.query(cortex.positions)[0] < 0.045  # what scalp EEG can show
    centres = rng.choice(np.flatnonzero(seen & (depth > 0.01)), count, replace=False)
    patches = [static(cortex, at, rng.uniform(0.004, 0.008)) for at in centres]
    points = np.vstack([patch.positions for patch in patches])
    inside, fields = _fields(cap, layers, points, np.vstack([patch.normals for patch in patches]))
    owner = np.repeat(np.arange(count), [len(patch.positions) for patch in patches])
    weights = np.concatenate([patch.courses(np.zeros(1))[0] for patch in patches])
    shares = ((owner == np.arange(count)[:, None]) * weights)[:, inside]
    shares /= shares.sum(axis=1, keepdims=True)
    return shares @ points[inside], shares @ fields


def _eeg(samples, rate, sites):
    """From (channel, sample), in average reference and above 1 Hz."""
    samples = sosfiltfilt(butter(2, 1.0, "highpass", fs=rate, output="sos"), samples)
    info = mne.create_info(list(sites), rate, "eeg")
    info.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
    return mne.io.RawArray(samples - samples.mean(axis=0), info, verbose="error")


def _dense_cap():
    """128 of the 10-05 sites, spread evenly over the part of the head that a cap covers."""
    sites = {name: np.array(xyz) for name, xyz in standard_positions().items() if xyz[2] > 0.005}
    names, points = list(sites), np.array(list(sites.values()))
    chosen = [names.index("Cz")]
    while len(chosen) < 128:
        chosen.append(int(cdist(points, points[chosen]).min(axis=1).argmax()))
    return {names[i]: points[i] for i in chosen}


def _spread(samples, sites, to):
    """(channel, sample) at the places `to`, by kriging."""
    kernel = [np.exp(-cdist(some, sites) / 0.1) for some in (to, sites)]
    return kernel[0] @ np.linalg.solve(kernel[1], samples)


def eegmmidb(subject):
    """Two minutes on 64 electrodes."""
    raw = neurotide.read(DATA / "eegmmidb" / f"{subject}R03.edf")
    sites = {name: standard_positions()[name] for name in raw.ch_names}
    return _eeg(raw.get_data(tmax=120), raw.info["sfreq"], sites)


def neuroscan():
    """7.7 s from 124 electrodes, put on the nearest of 128 sites. The other 4 are interpolated."""
    path = DATA / "formats/cnt/scan41_short.cnt"
    raw = mne.io.read_raw_cnt(path, data_format="int16", verbose="error")
    raw.pick([name for name in raw.ch_names if name.isdigit()])
    cap = _dense_cap()
    sites = np.array([*cap.values()])
    rays = (sites - CENTRE) / np.linalg.norm(sites - CENTRE, axis=1, keepdims=True)
    flat = rays[:, :2] / np.sinc(np.arccos(rays[:, 2:]) / np.pi)
    drawn = np.array([channel["loc"][:2] for channel in raw.info["chs"]])
    own = linear_sum_assignment(cdist(_stretch(drawn, drawn, flat), flat, "sqeuclidean"))[1]
    return _eeg(_spread(raw.get_data(), sites[own], sites), raw.info["sfreq"], cap)


def with_spikes(raw, field, times, levels, seconds, rng, widths=SPIKE):
    """A random stretch of `raw`, with spikes of one shape and field at `times`, at SNR `levels`.

    The same `rng` ends the stretch at the same sample, however many `seconds` it lasts.
    """
    rate, length = raw.info["sfreq"], round(seconds * raw.info["sfreq"])
    stop = rng.integers(raw.n_times // 3, raw.n_times)
    samples = raw.get_data(start=stop - length, stop=stop)
    shape, width = SHAPES[rng.choice(list(SHAPES))], rng.uniform(*widths)
    field = field - field.mean()
    peak = np.outer(shape(np.linspace(-0.01, 0.01, 21), width), field)
    sizes = np.broadcast_to(levels, len(times)) / snr(peak, raw.get_data().T)
    course = sizes @ [shape(np.arange(length) / rate - time, width) for time in times]
    return mne.io.RawArray(samples - np.outer(field, course), raw.info, verbose="error")
