"""RAP-MUSIC beside MNE's, on the same cortex and data."""

import time

import mne
import numpy as np

import neurotide
from benchmarks import _common
from processors.dipoles.music import Music
from processors.head import load_head, whitener
from processors.head.conductor import Conductor
from sim.cortical import Brain, meg_info, static
from sim.info import describe

CTF = _common.DATA / "meg/ctf/somMDYO-18av.ds"
SPHERE_FIT = (-0.055, 0.005, 0.096)  # m: where `mne.fit_dipole` puts its response at 0.092 s


def simulated():
    """Two patches over brain noise, on 306 channels."""
    brain, rng = Brain(meg_info(1000.0)), np.random.default_rng(0)
    places = np.array([[-0.05, 0.0, 0.085], [0.05, 0.02, 0.05]])
    patches = [static(brain.cortex, brain.cortex.nearest(place)) for place in places]
    one, other = brain.signals(patches, np.arange(-25, 26) / 1000)
    noise = brain.noise(rng).take(20_000)
    data = 2e-7 * (one + np.roll(other, 12, axis=0)) + noise[-51:]
    covariance = mne.Covariance(np.cov(noise[:-51].T), brain.info.ch_names, [], [], len(noise))
    return mne.EvokedArray(data.T, brain.info), covariance


def somatosensory():
    raw = neurotide.read(CTF)
    evoked = mne.EvokedArray(raw.get_data(stop=300), raw.info, baseline=(0, 0.045))
    variances = np.diag(evoked.data[:, :56].var(axis=1))
    return evoked.crop(0.072, 0.112), mne.Covariance(variances, raw.ch_names, [], [], 55)


def compare(evoked, covariance, count=2):
    head = load_head("template", describe(evoked.info, "benchmark"))
    cortex, picks = head.cortex, head.sensors.picks
    grid = mne.setup_volume_source_space(pos={"rr": cortex.positions, "nn": cortex.normals})
    sphere = mne.make_sphere_model(Conductor(head.sensors).origin, None)
    forward = mne.make_forward_solution(evoked.info, None, grid, sphere)

    def ours(music=None):
        music = music or Music(head.free, whitener(head.sensors, covariance.data[picks][:, picks]))
        subspace = np.linalg.svd(music.whitener @ evoked.data[picks], full_matrices=False)[0]
        return music, music.scan(subspace[:, :count])

    began = time.perf_counter()
    theirs = mne.beamformer.rap_music(evoked, forward, covariance, count)
    slow = time.perf_counter() - began
    music, dipoles = ours()
    first, later = _common.median_time(ours), _common.median_time(lambda: ours(music))
    same = {dipole.vertex for dipole in dipoles} == {cortex.nearest(d.pos[0]) for d in theirs}
    times = (f"{1000 * t:.0f} ms ({slow / t:.0f}×)" for t in (first, later))
    return [len(picks), f"{1000 * slow:.0f} ms", *times, "yes" if same else "NO"]


if __name__ == "__main__":
    mne.set_log_level("error")
    cases = {"simulated": simulated}
    if _common.DATA.is_dir():
        cases["CTF somatosensory response"] = somatosensory
    _common.table(
        "RAP-MUSIC for two dipoles on 20,484 vertices",
        [
            "data",
            "channels",
            "MNE",
            "ours, new covariance",
            "ours, same covariance",
            "same vertices",
        ],
        [[name, *compare(*make())] for name, make in cases.items()],
    )
    if _common.DATA.is_dir():
        found = neurotide.analyze(CTF, [{"use": "dipoles", "at": [0.092]}])["dipoles"]
        error = np.linalg.norm(found["position"][0] - SPHERE_FIT)
        print(f"\nThe CTF dipole at 0.092 s lies {1e3 * error:.1f} mm from MNE's fit in a sphere.")
