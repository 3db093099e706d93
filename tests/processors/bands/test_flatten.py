import numpy as np
import pytest

import neurotide
from processors.bands.line import line_under
from tests.support import assert_same, feed, make_raw

RATE, STEP = 200, {"use": "bands", "flatten": True}


def background(exponents, seconds=40, beta=0.0):
    count = seconds * RATE
    freqs = np.fft.rfftfreq(count, 1 / RATE).clip(0.2)[:, None]
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((count, len(exponents))), axis=0)
    peak = 1 + beta * np.exp(-(((freqs - 16) / 1.5) ** 2))
    return 1e-5 * np.fft.irfft(white * peak * freqs ** (-np.array(exponents) / 2), axis=0)


def bands(raw, **settings):
    return neurotide.analyze(raw, [STEP | settings])["bands"].to_dataset()


def test_the_line_leaves_out_peaks_and_notches():
    freqs = np.geomspace(1, 40, 64)
    line = 3 - 1.4 * np.log(freqs)
    bent = line + 3 * np.exp(-(((freqs - 10) / 2) ** 2)) - 6 * (freqs > 35)
    found, exponent = line_under(np.log(freqs), bent[:, None], np.ones((64, 1)))
    assert exponent[0] == pytest.approx(1.4, abs=0.04) and abs(found[:, 0] - line).max() < 0.12


@pytest.mark.parametrize("mode", ["live", "exact"])
def test_each_channel_has_its_own_line_and_a_small_rhythm_leads(mode):
    raw = make_raw(background([1.0, 2.0], beta=4) * [1, 1e3], RATE)
    found, plain = (
        bands(raw, mode=mode, flatten=on).sel(time=slice(15, 35)) for on in (True, False)
    )
    np.testing.assert_allclose(found["exponent"][-1], [1, 2], atol=0.2)
    assert ((found["leading"] == 3).mean("time") > 0.7).all()
    assert (plain["leading"][:, 1] == 0).mean() > 0.8


def test_nothing_is_claimed_before_the_line_and_the_future_does_not_count():
    data = np.c_[background([1.5, 1.5], 20), np.zeros(20 * RATE)]
    found = bands(make_raw(data, RATE))
    early, late = found.sel(time=slice(4)), found.sel(time=slice(7, None))
    assert early["bad"].all() and (early["leading"] == -1).all()
    assert early["intensity"].isnull().all() and early["exponent"].isnull().all()
    assert late["bad"].all("time").values.tolist() == [False, False, True]
    assert not late["bad"][:, :2].any()
    assert_same(bands(make_raw(data[: 12 * RATE], RATE)), found.sel(time=slice(11.99)))


def test_chunks_change_nothing_and_the_line_outlasts_a_gap_and_an_artefact():
    data = background([1.5], 30)
    data[4000:4040] += 0.01
    raw = make_raw(data, RATE)
    ours, theirs = (feed(raw, [STEP], sizes, (2000, 2100))["bands"] for sizes in ((3, 61), (1300,)))
    assert_same(ours, theirs)
    np.testing.assert_allclose(ours["exponent"].sel(time=slice(9, None)), 1.5, atol=0.5)


def test_on_real_eeg_delta_gives_way_and_alpha_tells_the_eyes(data):
    shares = np.zeros((2, 2))
    for subject in ("S001", "S002"):
        for run in (1, 2):
            lead = bands(data / f"eegmmidb/{subject}R0{run}.edf")["leading"].sel(time=slice(15, 60))
            back = lead.sel(channel=["O1", "Oz", "O2"])
            shares[run - 1] += (lead == 0).mean() / 2, (back == 2).mean() / 2
    (delta, opened), (_, closed) = shares
    assert delta <= 0.35 and closed >= max(0.75, 2 * opened)


def test_stages_follow_and_wait_for_the_line(data):
    steps = [STEP, {"use": "stages", "events": ["square"], "onset": "rt"}]
    raw = neurotide.read(data / "formats/eeglab/eeglab_data.set").crop(0, 60)
    flat, plain = (
        neurotide.analyze(raw, [steps[0] | {"flatten": on}, steps[1]])["stages"]
        for on in (True, False)
    )
    assert not flat["kept"].sel(time=slice(5)).any() and flat["kept"].sum() >= 14
    assert (
        flat["average"].sel(band="delta").mean() < 0.7 * plain["average"].sel(band="delta").mean()
    )
