import mne
import numpy as np
import pytest

import neurotide
from processors.dipoles.music import Music
from processors.head import place_sensors, template_cortex, whitener
from processors.head.conductor import Conductor
from sim.info import describe


def vertices_of_both(evoked, covariance, count):
    points = template_cortex().positions[::16]
    conductor = Conductor(place_sensors(describe(evoked.info, "test")))
    sensors = conductor.sensors
    white = whitener(sensors, covariance.data[np.ix_(sensors.picks, sensors.picks)])
    subspace = np.linalg.svd(white @ evoked.data[sensors.picks])[0][:, :count]
    ours = Music(conductor.lead_field(points), white).scan(subspace)
    with mne.use_log_level("error"):
        grid = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
        sphere = mne.make_sphere_model(conductor.origin, None)
        forward = mne.make_forward_solution(evoked.info, None, grid, sphere)
        theirs = mne.beamformer.rap_music(evoked, forward, covariance, count)
    found = [np.linalg.norm(points - dipole.pos[0], axis=1).argmin() for dipole in theirs]
    return sorted(dipole.vertex for dipole in ours), sorted(found)


@pytest.mark.parametrize("count", [1, 3])
def test_it_picks_the_vertices_that_mne_does_on_a_real_response(data, count):
    raw = neurotide.read(data / "meg/ctf/somMDYO-18av.ds")
    evoked = mne.EvokedArray(raw.get_data(stop=300), raw.info, baseline=(0, 0.045), verbose="error")
    variances = evoked.data[:, :56].var(axis=1)
    covariance = mne.Covariance(np.diag(variances), raw.ch_names, [], [], 55)
    ours, theirs = vertices_of_both(evoked.crop(0.072, 0.132), covariance, count)
    assert ours == theirs


def test_it_finds_two_sources_whose_subspace_it_is_given():
    rng = np.random.default_rng(0)
    free = rng.standard_normal((500, 3, 30)).astype(np.float32)
    free[7] = 0
    moments = {41: np.array([0.6, 0.0, 0.8]), 300: np.array([0.0, 1.0, 0.0])}
    subspace = np.linalg.qr(np.column_stack([q @ free[v] for v, q in moments.items()]))[0]
    for dipole in Music(free, np.eye(30)).scan(subspace):
        assert dipole.correlation == pytest.approx(1)
        assert abs(dipole.orientation @ moments.pop(dipole.vertex)) == pytest.approx(1)
    assert not moments
