import numpy as np
import pytest
from scipy import signal

from sim.cortical import Brain, meg_info, oscillation, snr, static, travelling

TIMES = np.arange(-40, 41) / 1000


@pytest.fixture(scope="module")
def brain():
    return Brain(meg_info(1000.0, "mag"))


def test_a_wave_covers_its_distance_and_a_patch_keeps_one_pattern(brain):
    start = brain.cortex.nearest(np.array([-0.055, 0.0, 0.08]))
    heading = np.array([0.0, 1.0, 0.0])
    wave, back = (travelling(brain.cortex, start, sign * heading, 0.4) for sign in (1, -1))
    patch = static(brain.cortex, start)
    length = np.linalg.norm(np.diff(wave.positions, axis=0), axis=1).sum()
    assert length == pytest.approx(0.4 * 0.02, rel=0.05)
    assert wave.direction @ heading > 0.5 > -0.5 > back.direction @ heading
    np.testing.assert_allclose(wave.courses(TIMES).sum(1), patch.courses(TIMES).sum(1))
    moving, still = (np.linalg.svd(x)[1] for x in brain.signals([wave, patch], TIMES))
    assert moving[1] > 0.01 * moving[0]
    assert still[1] < 1e-9 * still[0]


def test_the_papers_courses(brain):
    periodic = travelling(brain.cortex, 0, np.ones(3), 0.4, shape=None).courses(TIMES)
    t = np.arange(1, 22)
    np.testing.assert_allclose(21 * periodic[30:51], 1 + np.cos(2 * np.pi * (t[:, None] - t) / 21))
    np.testing.assert_allclose(
        oscillation(TIMES)[30:51], (1 + np.cos(np.pi * t / 2)) / 2, atol=1e-9
    )
    assert not periodic[:30].any()


def test_noise_has_the_bands_and_does_not_depend_on_how_it_is_taken(brain):
    one, other = (brain.noise(np.random.default_rng(1), sensor_noise=False) for _ in range(2))
    noise = one.take(10_000)
    np.testing.assert_array_equal(noise, np.vstack([other.take(n) for n in (7, 0, 2993, 7000)]))
    assert 1e-13 < noise.std() < 1e-12
    power = signal.welch(noise, 1000, nperseg=1000, axis=0)[1].mean(axis=1)
    assert power[10] > power[22] > power[40] > power[60] > 1e4 * power[120]


def test_snr_looks_at_the_five_strongest_channels():
    event = np.tile([6.0] * 5 + [1.0] * 5, (20, 1))
    assert snr(event, np.tile([2.0] * 5 + [9.0] * 5, (50, 1))) == 3
