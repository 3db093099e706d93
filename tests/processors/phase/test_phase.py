import numpy as np
import pytest
from scipy import signal

import neurotide
from benchmarks.measures._real import analytic, degrees_off, output, physionet
from neurotide import NeurotideError
from neurotide.testing import check_step
from processors.phase.design import Design
from processors.phase.estimator import Estimator
from processors.phase.step import Phase
from sim.info import describe
from streamer.chunk import Chunk
from streamer.step import Context
from tests.support import assert_same, feed, make_raw

RATE = 500
AIM = {"use": "phase", "channels": ["Oz"], "calibration": 0, "target": 90, "ahead": 0.04}


def rhythm(seconds, hz=10.5, size=2e-5, rate=RATE):
    time = np.arange(seconds * rate) / rate
    noise = 2e-6 * np.random.default_rng(0).standard_normal((len(time), 2))
    return np.c_[size * np.cos(2 * np.pi * hz * time), 0 * time] + noise, time


def cap(data, rate=RATE):
    return make_raw(data, rate, ["Oz", "Fp1"])


def sent(found):
    return found["time"].values[found["marker"].values != ""]


def test_the_kernel_is_a_convolution_of_slopes():
    design, data = Design((8, 13), 1000.0, (30,)), rhythm(2)[0] + 0.04
    box = np.repeat([1.0, -1.0], design.stride) / design.stride
    slopes = signal.lfilter(box, 1, data - data[0], axis=0)
    taps = np.kron(design.echt(), np.eye(design.stride, 1))
    expected = np.stack([signal.lfilter(own, 1, slopes, axis=0) for own in taps.T], axis=1)
    estimator = Estimator(design, 2, 0, 0.0)
    found = np.vstack([estimator(Chunk(data[at : at + 70], at)) for at in range(0, len(data), 70)])
    np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize("calibration", [0, 6, "all"])
def test_a_cosine_has_its_own_phase_and_amplitude_and_a_dead_channel_none(calibration):
    data, time = rhythm(9)
    data[:, 1] = 0
    found = output(cap(data + 0.03), {"use": "phase", "calibration": calibration})
    late = found.sel(time=slice(6, None))
    assert degrees_off(late["phase"][:, 0].values, np.exp(2j * np.pi * 10.5 * time[3000:])) < 4
    np.testing.assert_allclose(late["amplitude"][:, 0].mean(), 2e-5, rtol=0.03)
    assert found["bad"][:, 1].all() and found["bad"][0, 0] and not late["bad"][:, 0].any()
    assert found["phase"][:, 1].isnull().all() and not len(sent(found))


@pytest.mark.parametrize(("subject", "most"), [("S001", 17.5), ("S002", 23.5)])
def test_real_alpha_and_no_look_at_the_future(data, subject, most):
    raw, scored = physionet(f"{subject}R02").pick(["Oz"]), slice(30 * 160, 58 * 160)
    found, truth = output(raw, {"use": "phase"}), analytic(raw.get_data()[0], (8, 13), 160)
    assert degrees_off(found["phase"].values[scored, 0], truth[scored]) <= most
    for stop in (20, 40):
        assert_same(output(raw.copy().crop(0, stop), {"use": "phase"}), found.sel(time=slice(stop)))


def test_markers_lead_the_target_and_keep_their_distance():
    results = neurotide.analyze(cap(rhythm(8)[0]), [AIM | {"interval": 0.25}])
    times = sent(results["phase"])
    assert len(times) > 20 and np.diff(times).min() >= 0.25
    misses = np.angle(np.exp(1j * (2 * np.pi * 10.5 * (times + 0.04) - np.pi / 2)), deg=True)
    assert abs(misses.mean()) < 3 and abs(misses).max() < 10
    np.testing.assert_array_equal(results["markers"]["time"], times)
    hits = results["phase/hits"]["phase"].values
    np.testing.assert_allclose(np.degrees(hits[:-3]) - 90, misses[:-3], atol=3)
    assert np.isnan(hits[-1]) and results["phase"]["landed"].sum() == np.isfinite(hits).sum()


def test_no_marker_in_a_lull_an_artefact_a_gap_or_the_calibration():
    data, time = rhythm(26)
    data[(time > 8) & (time < 10), 0] *= 0.3
    data[:, 1] += 3e-4 * np.exp(-(((time - 12) / 0.08) ** 2))
    data[16 * RATE, 0] = np.nan
    found = feed(cap(data), [AIM | {"calibration": 5}], (7, 61), (20 * RATE, 20 * RATE + 5))
    times = sent(found["phase"])
    for start, stop in ((0, 5), (8.3, 10), (11.95, 12.6), (16, 16.5), (20, 20.5)):
        assert not ((times >= start) & (times < stop)).any()
        assert ((times >= stop) & (times < stop + 1.6)).any()
    assert not len(sent(output(cap(data), AIM | {"min_amplitude": 5e-5})))


def test_no_marker_for_samples_that_came_before_the_run_was_ready():
    step = Phase(**{key: value for key, value in AIM.items() if key != "use"})
    step.setup(Context(describe((raw := cap(rhythm(4)[0])).info, "test")))
    step.begin_at(3.0)
    result = step.process(Chunk(raw.get_data().T, 0))
    assert 3 <= result.time[result.values["marker"] != ""].min() < 3.1


def test_slow_waves_are_no_blinks():
    data, time = rhythm(40, 0.9, 5e-6, 100)
    data[:, 0] += 1e-4 * np.clip(time - 24, 0, 1) * np.cos(2 * np.pi * 0.9 * time)
    step = AIM | {"channels": ["Fp1"], "band": [0.5, 2]}
    assert (sent(output(cap(data[:, ::-1], 100), step)) > 27).sum() >= 5


def test_the_contract():
    check_step(AIM | {"calibration": 5})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band": [200, 300]}, "Nyquist"),
        ({"band": [13, 8]}, "lower edge first"),
        ({"calibration": 1}, "Give 4 s or more, or 0"),
        ({"ahead": 40}, "in seconds"),
        ({"channels": None}, "name the channel"),
        ({"target": None}, "needs `target`"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(NeurotideError, match=message):
        output(cap(rhythm(1)[0]), AIM | settings)
