import mne
import numpy as np
import pytest
from scipy import signal

import neurotide
from neurotide import NeurotideError
from neurotide.testing import check_step
from tests.support import make_raw

RATE = 200


def power(raw, **settings):
    return neurotide.analyze(raw, [{"use": "power", **settings}])["power"].to_dataset()


def noise(seconds, exponents=(0.0, 0.0)):
    freqs = np.fft.rfftfreq(seconds * RATE, 1 / RATE).clip(0.1)[:, None]
    white = np.random.default_rng(0).standard_normal((seconds * RATE, len(exponents)))
    return 1e-5 * np.fft.irfft(
        np.fft.rfft(white, axis=0) * freqs ** (-np.array(exponents) / 2), axis=0
    )


def sine(hz, seconds):
    return np.sin(2 * np.pi * hz * np.arange(seconds * RATE) / RATE)[:, None]


@pytest.mark.parametrize("settings", [{}, {"window": 3.3, "segment": 1.005, "span": [0, 100]}])
def test_each_window_is_scipys_welch_even_on_an_offset(settings):
    data = noise(6) * [1, 1e-8] + [0.05, 0]
    found = power(make_raw(data, RATE, types=["eeg", "mag"]), **settings)
    length, size = (round(found.attrs[key] * RATE) for key in ("window", "segment"))
    for row in (0, -1):
        stop = round(found["time"].item(row) * RATE) + 1
        freqs, theirs = signal.welch(data[stop - length : stop].T, RATE, nperseg=size)
        shown = np.isin(freqs.round(6), found["freq"].values.round(6))
        np.testing.assert_allclose(found["spectrum"][row], theirs[:, shown], rtol=1e-3)
        fine = np.linspace(8, 12, 4001)
        alpha = [np.trapezoid(np.interp(fine, freqs, own), fine) for own in theirs]
        np.testing.assert_allclose(found["power"][row].sel(band="alpha"), alpha, rtol=1e-4)


def test_a_sine_has_half_its_square_and_its_frequency():
    found = power(make_raw(2e-5 * sine(10.3, 8) + 0.01 * noise(8), RATE), window=4)
    np.testing.assert_allclose(found["power"].sel(band="alpha"), 2e-10, rtol=0.01)
    np.testing.assert_allclose(found["relative"].sum("band"), 1)
    np.testing.assert_allclose(found["peak_frequency"], 10.3, atol=0.03)
    assert found["power"].attrs["units"] == "V^2"


def test_the_exponent_is_not_moved_by_peaks_and_the_peak_is_sought_where_asked():
    data = noise(60, (0.5, 1.0, 2.0))
    alpha = signal.sosfilt(signal.butter(2, (9, 11), "band", fs=RATE, output="sos"), data[::-1], 0)
    data = data + 6 * alpha + 0.3 * data.std(axis=0) * sine(22, 60)
    found = power(make_raw(data, RATE), window=60, segment=2, peak=[7, 14])
    np.testing.assert_allclose(found["exponent"][0], [0.5, 1, 2], atol=0.12)
    np.testing.assert_allclose(found["peak_frequency"][0], 10, atol=0.7)


def test_real_eeg_has_specparams_exponent(data):
    # specparam 2.0.0rc7, 1-40 Hz, peaks of 1-12 Hz, on Welch's spectrum of the same minute.
    found = power(data / "eegmmidb/S002R02.edf", window=60, segment=2, channels=["Fz", "C3", "Oz"])
    np.testing.assert_allclose(found["exponent"][0], [1.136, 1.002, 0.85], atol=0.05)


def test_a_flat_or_nan_channel_spoils_no_other():
    data = np.c_[noise(5), np.full(5 * RATE, 0.01)]
    clean = power(make_raw(data, RATE))
    data[500, 1] = np.nan
    found = power(make_raw(data, RATE))
    np.testing.assert_array_equal(found["spectrum"][:, 0], clean["spectrum"][:, 0])
    assert found["bad"].sum("time").values.tolist() == [0, 8, 13]
    assert (found["power"][:, 2] == 0).all() and found["exponent"][:, 2].isnull().all()


def test_change_follows_each_condition_and_leaves_out_a_bad_trial():
    cues, time = np.arange(3, 50, 7.0), np.arange(56 * RATE) / RATE
    size = 1 - 0.5 * sum((time >= cue) & (time < cue + 3) for cue in cues[::2])
    data = 1e-5 * sine(10, 56) * size[:, None] + 0.01 * noise(56)
    data[4 * RATE, 1] = np.nan
    raw = make_raw(data, RATE).set_annotations(mne.Annotations(cues, 0, np.resize(["a", "b"], 7)))
    found = power(raw, events=["a", "b"], tmax=3)
    assert found["count"].values.tolist() == [4, 3]
    change = found["change"].sel(band="alpha")
    np.testing.assert_allclose(
        change.sel(lag=slice(0.5, None)).mean("lag"), [[-0.75] * 2, [0] * 2], atol=0.01
    )
    np.testing.assert_allclose(change.sel(lag=slice(-0.5)), 0, atol=0.01)


def test_mu_falls_over_both_hands(data):
    found = power(data / "eegmmidb/S001R03.edf", events=["T1", "T2"], channels=["C3", "C4"])
    left, right = found["change"].sel(band="alpha", lag=slice(1, 3.5)).mean("lag").values
    assert left[1] < left[0] < -0.1 and right[0] < right[1] < -0.1


@pytest.mark.parametrize("settings", [{}, {"events": ["alpha"], "baseline": [-1, 0], "tmax": 1}])
def test_the_contract(settings):
    check_step({"use": "power", **settings})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bands": {"fast": [80, 120]}}, "Nyquist"),
        ({"window": 0.5}, "too short for the band 'delta'. Set it to 1 s"),
        ({"segment": 3}, "from 1 to 2 s"),
        ({"window": 1e9}, "too large"),
        ({"hop": 1e-5}, "less than a sample"),
        ({"span": [5, 40]}, "must hold the bands"),
        ({"peak": [50, 60]}, "holds no frequency"),
        ({"events": ["a"], "baseline": [-0.2, 0]}, "must last a segment"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(NeurotideError, match=message):
        power(make_raw(noise(3), RATE), **settings)
