import numpy as np
import pytest

from processors.spikes.background import Background
from processors.spikes.morphology import Morphology
from processors.spikes.transform import SCALES, Transform, mexican_hats
from tests.processors.spikes.signals import bump


@pytest.mark.parametrize("rate", [128.0, 1000.0])
def test_the_transform_is_the_mexican_hat_of_a_gaussian(rate):
    transform, sigma = Transform(rate), 0.015
    time = (np.arange(transform.length) - transform.half) / rate
    frames = transform(np.exp(-0.5 * ((time - 0.04) / sigma) ** 2)[:, None])[:, :, 0]
    lag = np.arange(transform.frames)[:, None] / transform.rate - 0.04
    scale = np.array(SCALES)
    joint = scale**2 + sigma**2
    expected = (1 - lag**2 / joint) * np.exp(-0.5 * lag**2 / joint) * sigma * scale**2 / joint**1.5
    np.testing.assert_allclose(frames, expected * np.sqrt(2) * 4 / 3, atol=0.025)


@pytest.mark.parametrize("rate", [128.0, 250.0, 2048.0])
def test_the_wavelets_give_nothing_for_offsets_trends_and_mains(rate):
    kernels = mexican_hats(SCALES, rate)
    time = np.arange(kernels.shape[1]) / rate
    unwanted = 3 + time + np.sin(2 * np.pi * 50 * time + 1) + np.sin(2 * np.pi * 60 * time + 2)
    np.testing.assert_allclose(kernels @ unwanted, 0, atol=1e-9)


def test_the_distance_is_mahalanobis_and_a_missing_channel_adds_none():
    rng = np.random.default_rng(0)
    mixing = (np.eye(5) + 0.3 * rng.normal(size=(5, 5))) * [1e-13, 1e-13, 1e-11, 1e-5, 1e-5]
    background = Background([0.01], 5, 160.0)
    for _ in range(600):
        frames = rng.normal(size=(16, 1, 5)) @ mixing
        background.learn(frames, background.distance(frames))
    white = rng.normal(size=(16, 5))
    frames = (white @ mixing)[:, None]
    distance = background.distance(frames)[:, 0]
    np.testing.assert_allclose(distance, np.linalg.norm(white, axis=1), rtol=0.05)

    background.complete(frames, np.array([False, True, False, False, False]))
    others = np.delete(mixing / np.linalg.norm(mixing, axis=0), 1, axis=1)
    expected = np.linalg.norm(white @ others @ np.linalg.pinv(others), axis=1)
    np.testing.assert_allclose(background.distance(frames)[:, 0], expected, rtol=0.05)


@pytest.mark.parametrize("rate", [250.0, 2000.0])
def test_measures_of_known_shapes(rate):
    morphology = Morphology(rate)
    time = np.arange(-morphology.before, morphology.after + 1) / rate
    hum = 5 * np.sin(2 * np.pi * 60 * time)
    gaussian = morphology.measure(bump(time - 0.008, 0.04) + hum, morphology.before)
    assert time[gaussian.peak] == pytest.approx(0.008)
    assert gaussian.width == pytest.approx(0.04, abs=0.003)
    assert gaussian.prominence > 0.95
    assert gaussian.roughness < 0.01
    assert gaussian.abruptness == 0
    step = morphology.measure((time >= 0) * 1.0, morphology.before)
    assert step.prominence < 0.2
    assert step.abruptness > 10
