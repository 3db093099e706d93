"""The fitted estimator, and the other steps as measures."""

import numpy as np
import pytest

import neurotide
from benchmarks.measures._real import analytic, output, physionet
from neurotide.testing import check_step
from sim import scenarios
from tests.support import make_raw


@pytest.mark.parametrize("baseline", [2, 20])
def test_half_of_a_rise_passes_within_120_ms(baseline):
    time, noise = np.arange(26 * 500) / 500, np.random.default_rng(0).standard_normal(26 * 500)
    raw = make_raw(np.where(time < 24, 5e-6, 25e-6) * np.sin(20 * np.pi * time) + 2e-6 * noise, 500)
    value = output(raw, {"use": "feedback", "estimator": "fitted", "baseline": baseline})["value"]
    assert 24 < value["time"][value > 15e-6][0] <= 24.12
    assert value.sel(time=slice(25, None)).mean() == pytest.approx(25e-6, rel=0.1)


def test_it_follows_real_alpha_better_and_rewards_as_often(data):
    raw = physionet("S001R02")
    truth, fits = abs(analytic(raw.get_data("Oz")[0], (8, 12), 160)), []
    for estimator in ("butterworth", "fitted"):
        step = {"use": "feedback", "channels": ["Oz"], "estimator": estimator}
        found = output(raw, step).sel(time=slice(30, 58))
        fits.append(np.corrcoef(found["value"], np.interp(found["time"], raw.times, truth))[0, 1])
        assert 0.35 < found["rewarded"].mean() < 0.65
    assert fits[1] > fits[0] + 0.1


def test_the_contract():
    check_step({"use": "feedback", "estimator": "fitted", "baseline": 10})


@pytest.mark.parametrize(
    ("step", "reward"),
    [
        ({"use": "power"}, "power.relative[band=alpha]"),
        ({"use": "phase", "calibration": 0}, "phase.amplitude"),
        ({"use": "connectivity", "window": 2, "hop": 0.2}, "connectivity.value[O1-O2, alpha]"),
    ],
)
def test_each_measure_can_drive_it(step, reward):
    feedback = {"use": "feedback", "reward": reward, "channels": ["O1", "O2"], "baseline": 10}
    steps = [step | {"channels": ["O1", "O2"]}, feedback]
    results = neurotide.analyze(scenarios.make("neurofeedback", 0).raw(25), steps)
    assert 0.02 < results["feedback"]["rewarded"].mean() < 0.6
