import numpy as np
import pytest
from scipy import linalg, stats

import neurotide
from neurotide import NeurotideError
from sim import scenarios
from tests.processors.epochs.cued import feed, marked
from tests.support import assert_same, make_raw


def flicker(hz, rate=250, channels=4, seconds=4, size=0.5):
    time = np.arange(seconds * rate) / rate
    data = np.random.default_rng(3).standard_normal((len(time), channels))
    data += np.outer(size * np.sin(2 * np.pi * hz * time), np.linspace(0, 1, channels))
    return make_raw(1e-5 * data, rate)


def decode(raw, **settings):
    return neurotide.analyze(raw, [{"use": "decode", **settings}])["decode"]


def plain_cca(window, rate, hz):
    """The canonical correlations, as eigenvalues of covariances after least squares."""
    time = np.arange(len(window) - 1) / rate

    def waves(*freqs):
        return np.array([f(2 * np.pi * hz * time) for hz in freqs for f in (np.sin, np.cos)]).T

    nuisance = np.column_stack([time**0, time, waves(50, 60), window[:-1]])
    x, y = (z - nuisance @ linalg.lstsq(nuisance, z)[0] for z in (window[1:], waves(hz, 2 * hz)))
    squares = linalg.eigvalsh(y.T @ x @ linalg.solve(x.T @ x, x.T @ y), y.T @ y)
    free, p, q = len(x) - nuisance.shape[1], x.shape[1], y.shape[1]
    chi2 = -(free - (p + q + 1) / 2) * np.log(1 - squares).sum()
    return np.sqrt(squares.max()), stats.chi2.sf(chi2, p * q)


def test_the_scores_and_probabilities_follow_the_equations():
    raw, freqs = flicker(13, size=0.2), [9, 13, 17.5]
    result = decode(raw, freqs=freqs)
    rho, p = np.transpose([plain_cca(1e5 * raw.get_data().T[-500:], 250, hz) for hz in freqs])
    np.testing.assert_allclose(result["score"][-1], rho, rtol=1e-8)
    np.testing.assert_allclose(result["probability"][-1], (1 / p) / (1 / p).sum(), rtol=1e-6)


def test_the_muse_recording_is_decoded(data):
    table = np.loadtxt(data / "formats/muse/muselsl_ssvep.csv", delimiter=",", skiprows=1)
    cues = [(row / 256, f"{table[row, 6]:g}") for row in np.flatnonzero(table[:, 6])]
    raw = marked(make_raw(1e-6 * table[:, 1:6], 256), cues)
    result = decode(raw, freqs=[30, 20], events={"30 Hz": 1, "20 Hz": 2}, hop=1)
    assert result["confusion"].sum() == 32
    assert result["confusion"].values.trace() >= 30


def test_the_demo_is_decoded_alike_in_any_chunks_and_starts_afresh_after_a_gap():
    raw, gap = scenarios.make("ssvep", 5).raw(18), (6 * 250, 7 * 250)
    result = feed(raw, "ssvep", gap=gap)["decode"]
    assert_same(feed(raw, "ssvep", (1, 0, 37, 250), gap, [0.9])["decode"], result)
    trials = result["trials"]
    assert trials["reason"].values.tolist() == ["", "incomplete", "", ""]
    assert (trials["decision"] == trials["label"]).sum() == 3
    assert not ((result["time"] > 6) & (result["time"] < 8.99)).any()


@pytest.mark.parametrize("rate", [128, 250, 2048])
@pytest.mark.parametrize(("shown", "other"), [(20, 30), (20, 10), (25, 12), (60, 15)])
def test_neither_mains_nor_a_shared_harmonic_nor_an_offset_misleads(rate, shown, other):
    raw = flicker(shown, rate, size=1.5)
    hum = 3e-4 * np.sin(2 * np.pi * (50 if shown == 60 else 60) * raw.times)
    raw[:, :] = raw.get_data() + hum + 0.05 + 1e-3 * raw.times
    assert set(decode(raw, freqs=[other, shown], hop=0.5)["label"].values) == {f"{shown} Hz"}


def test_flat_copied_and_bad_channels_do_no_harm_and_a_flat_signal_gives_no_decision():
    raw = flicker(15, seconds=9)
    raw[0, :], raw[1, :], raw[2, 100] = 0.187, raw.get_data()[3], np.nan
    raw[:, 1500:] = 0.0
    result = decode(raw, freqs=[15, 20], hop=1)
    assert result["label"].values[[0, 1, 4, -1]].tolist() == ["15 Hz"] * 3 + [""]
    assert result["bad"].values[[0, 1, 4, -1]].tolist() == [True, False, False, True]
    np.testing.assert_allclose(result["probability"].sum("condition"), 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "exactly one of"),
        ({"freqs": [10, 12], "calibration": 5}, "exactly one of"),
        ({"freqs": [10, 10]}, "each only once"),
        ({"freqs": [10, 200]}, "Nyquist"),
        ({"freqs": [10, 12], "window": 0.05}, "too short"),
        ({"freqs": [10, 12], "tmax": 1}, "fit between"),
        ({"freqs": [10, 12], "events": [1, 2]}, "the decoder knows 10 Hz, 12 Hz"),
        ({"calibration": 5, "events": "go"}, "two conditions"),
        ({"calibration": 5, "events": [1, 2], "bands": [[30, 8]]}, "must rise"),
    ],
)
def test_wrong_settings_name_the_remedy(settings, message):
    with pytest.raises(NeurotideError, match=message):
        decode(flicker(10), **settings)
