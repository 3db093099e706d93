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


def waves(count, *freqs):
    time = np.arange(count) / 250
    return np.array([f(2 * np.pi * hz * time) for hz in freqs for f in (np.sin, np.cos)]).T


def residual(x, *causes):
    causes = np.column_stack(causes)
    return x - causes @ linalg.lstsq(causes, x)[0]


def nuisance(count):
    return np.column_stack([np.ones(count), np.arange(count) / count, waves(count, 50, 60)])


def plain_whitening(window, freqs, order=25):
    x = residual(window, nuisance(500))
    x = x @ linalg.inv(linalg.sqrtm(x.T @ x))
    targets = [residual(waves(500, hz, 2 * hz), nuisance(500)) for hz in freqs]
    first, second, *_ = sorted(targets, key=lambda y: linalg.norm(residual(x, y)))
    background = residual(residual(x, first), second)
    rows = np.array([c[t - order : t + 1] for c in background.T for t in range(order, 500)])
    model = linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return np.array([x[t] - model @ x[t - order : t] for t in range(order, 500)])


def plain_cca(white, hz):
    """The canonical correlations, as eigenvalues of covariances after least squares."""
    count = len(white) - 1
    x, y = (residual(z, nuisance(count), white[:-1]) for z in (white[1:], waves(count, hz, 2 * hz)))
    squares = linalg.eigvalsh(y.T @ x @ linalg.solve(x.T @ x, x.T @ y), y.T @ y)
    p, q = x.shape[1], y.shape[1]
    chi2 = -(count - 6 - p - (p + q + 1) / 2) * np.log(1 - squares).sum()
    return np.sqrt(squares.max()), stats.chi2.sf(chi2, p * q)


def test_the_scores_and_probabilities_follow_the_equations():
    raw, freqs = flicker(13, size=0.2), [9, 13, 16.5]
    result, white = decode(raw, freqs=freqs), plain_whitening(1e5 * raw.get_data().T[-500:], freqs)
    rho, p = np.transpose([plain_cca(white, hz) for hz in freqs])
    np.testing.assert_allclose(result["score"][-1], rho, rtol=1e-6)
    np.testing.assert_allclose(result["probability"][-1], (1 / p) / (1 / p).sum(), rtol=1e-5)


@pytest.mark.parametrize("noise", [0, 1e-3, 0.3])
@pytest.mark.parametrize("channels", [1, 2])
def test_whitening_does_not_cancel_a_clean_response(noise, channels):
    data = waves(500, 15) + noise * np.random.default_rng(4).standard_normal((500, 2))
    result = decode(make_raw(1e-5 * data[:, :channels], 250), freqs=[8, 12, 15, 20])
    assert result["probability"].sel(condition="15 Hz") > 0.999


def test_resting_alpha_does_not_pass_for_a_target_near_it(data):
    channels, file = ["O1", "Oz", "O2"], data / "eegmmidb/S001R02.edf"
    result = decode(neurotide.read(file), freqs=[12, 15, 20], channels=channels, hop=1)
    assert (result["label"] == "12 Hz").mean() < 0.55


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


def test_it_declines_without_flicker_and_still_gets_most_real_trials(data):
    step = {"use": "decode", "freqs": [12, 15, 20], "min_confidence": 0.9}
    for person in ("S001", "S002"):
        steps = [step | {"channels": ["O1", "Oz", "O2", "POz"]}]
        result = neurotide.analyze(data / f"eegmmidb/{person}R01.edf", steps)["decode"]
        assert (result["label"] != "").mean() <= 0.02
    step |= {"freqs": [30, 20], "events": {"30 Hz": 1, "20 Hz": 2}, "hop": 1}
    step["channels"] = ["eeg", "Right AUX"]
    result = neurotide.analyze(data / "formats/muse/muselsl_ssvep.csv", [step])["decode"]
    assert result["confusion"].values.trace() == result["confusion"].sum() >= 24
