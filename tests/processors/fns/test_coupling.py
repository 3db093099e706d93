"""The tests for lagged coupling, and for a difference between two stretches."""

import numpy as np
import pytest
from scipy import signal, stats

import neurotide
from processors.fns import coupling, difference
from tests.support import assert_same, feed, make_raw

RATE = 160
STEP = {"use": "fns", "surfaces": [], "tau_max": 0.02, "theta_max": 0.02}


def fns(data, **settings):
    return neurotide.analyze(make_raw(1e-5 * data, RATE), [STEP | settings])["fns"].to_dataset()


def rhythms(count, seconds=60, seed=0):
    """Independent, and all with the same narrow alpha over a drift."""
    white = np.random.default_rng(seed).standard_normal((2, seconds * RATE, count))
    narrow = signal.sosfilt(signal.butter(2, (9.5, 10.5), "band", fs=RATE, output="sos"), white, 1)
    return 30 * narrow[0] + 0.3 * white[1].cumsum(axis=0)


def test_the_kernel_against_plain_sums():
    rng, pairs = np.random.default_rng(0), np.array([[0, 1], [2, 0]])
    now, last = rng.standard_normal((2, 3, 2, 2, 9)).astype(np.float32)
    earlier = rng.standard_normal((2, 9)).astype(np.float32)

    def odd(parts):
        spectra = parts[:, 0] + 1j * parts[:, 1]
        return (spectra[pairs[:, 0]] * spectra[pairs[:, 1]].conj()).imag.sum(axis=1)

    expected = (odd(now) * earlier).sum(axis=1) / np.linalg.norm(earlier, axis=1)
    after = earlier + odd(last)
    np.testing.assert_allclose(coupling._agreement(now, last, pairs, earlier), expected, 1e-5)
    np.testing.assert_allclose(earlier, after, atol=1e-5)


@pytest.mark.parametrize("hop", [1.0, 0.2])
def test_mixing_autocorrelation_overlap_and_mains_are_no_coupling(hop):
    rng = np.random.default_rng(1)
    data = rhythms(30) @ rng.standard_normal((30, 30))
    data += 20 * np.sin(2 * np.pi * 50 * np.arange(len(data))[:, None] / RATE + rng.random(30) * 6)
    last = fns(data, hop=hop).isel(time=-1)
    assert 0.015 < (last["p_value"] < 0.05).mean() < 0.08 and not last["lagged"].any()


def test_a_lag_is_found_once_there_are_enough_windows_and_a_copy_has_none():
    a, b = rhythms(2).T
    data = np.c_[a, b + 0.4 * np.roll(a, 2), -3 * a, 0 * a]
    found = fns(data, pairs=[["E1", "E2"], ["E1", "E3"], ["E1", "E4"]])
    assert found["p_value"].sel(time=slice(15)).isnull().all()
    assert not found["lagged"].sel(time=slice(15)).any()
    lagged, copy, flat = found["p_value"][-1].values
    assert lagged < 1e-4 and copy > 0.05 and np.isnan(flat)
    assert found["lagged"][-1].values.tolist() == [True, False, False]


def test_chunks_change_nothing_and_a_gap_forgets_nothing():
    raw = make_raw(1e-5 * rhythms(3, 30), RATE)
    ours, theirs = (feed(raw, [STEP], sizes, (3200, 3300))["fns"] for sizes in ((7, 61), (1300,)))
    assert_same(ours, theirs)
    assert ours["p_value"].sel(time=slice(16, None)).notnull().all()


def test_real_signals_mixed_and_with_a_late_copy(data):
    from benchmarks.rhythms.fns_coupling import coupling, minutes

    _, mixed, late, _ = coupling(*minutes("eegmmidb"), np.random.default_rng(5), rounds=6)
    assert 0.02 <= mixed <= 0.08 and late >= 0.9


def test_the_difference_is_welchs_test_on_stretches():
    rows = np.random.default_rng(0).standard_normal((2, 40, 3, 5))
    one, other = difference.Stretches(1.0), difference.Stretches(0.5)
    assert difference.p_values(one, other, np.zeros((3, 1))) is None
    for a, b in zip(*rows, strict=True):
        one.add(a), other.add(b)
    means = rows[0, :39].reshape(13, 3, 3, 5).mean(axis=1), rows[1].reshape(8, 5, 3, 5).mean(axis=1)
    expected = np.minimum(3 * stats.ttest_ind(*means, equal_var=False).pvalue.min(axis=0), 1)
    np.testing.assert_allclose(difference.p_values(one, other, np.zeros((3, 1))), expected, 1e-4)


def test_the_pair_that_changed_differs_from_the_baseline():
    data = rhythms(12)
    data[30 * RATE :, 1] += 3 * data[30 * RATE :, 0]
    found = neurotide.analyze(make_raw(1e-5 * data, RATE), [STEP | {"baseline": 30, "hop": 0.5}])
    assert found["fns"]["p_change"].sel(time=slice(45)).isnull().all()
    summary = found["fns/comparison"]
    assert summary["differs"].sel(pair="E1-E2") and summary["differs"].sum() <= 2
    assert (summary["p_change"][21:] < 0.05).sum() <= stats.binom.ppf(0.99, 45, 0.05)
    np.testing.assert_array_equal(summary["p_change"], found["fns"]["p_change"][-1])
