import re

import numpy as np
import pytest
from hypothesis import given
from scipy import signal

import neurotide
from neurotide import NeurotideError
from sim import scenarios
from sim.scenarios.fns import DELAYS, FOCUS
from tests.processors.fns import direct
from tests.support import assert_same, chunkings, feed, make_raw


def fns(raw, **settings):
    return neurotide.analyze(raw, [{"use": "fns", **settings}])["fns"]


def error_of_last_surface(raw, result, pair):
    stop = round(result["time"].item(-1) * raw.info["sfreq"]) + 1
    start = stop - round(result.attrs["window"] * raw.info["sfreq"])
    q = result["q"].values[-1, 0]
    return np.abs(
        q - direct.surface(*raw.get_data(pair, start, stop), len(q), q.shape[1] // 2)
    ).max()


@pytest.mark.parametrize("drift", [False, True])
def test_real_eeg(data, drift):
    raw = neurotide.read(data / "eegmmidb/S002R02.edf").pick(["C3", "O2"]).crop(0, 20).load_data()
    if drift:
        raw.apply_function(lambda x: x + 0.05 + 0.05 * np.sin(0.4 * raw.times))
    result = fns(raw, pairs=[["c3", "O2.."]])
    assert result["q"].dims == ("time", "pair", "tau", "theta")
    assert result["pair"].values.tolist() == ["C3-O2"]
    assert error_of_last_surface(raw, result, ["C3", "O2"]) < 1e-6


def test_real_meg_at_the_papers_size(data):
    raw = neurotide.read(data / "meg/neuromag/neuromag122_raw.fif")
    pair = [raw.ch_names[17], raw.ch_names[58]]
    result = fns(raw, pairs=[pair], window=0.845)
    assert result["q"].shape == (1, 1, 211, 423)
    assert error_of_last_surface(raw, result, pair) < 1e-6


def test_after_eight_hours_on_a_drifting_offset():
    count = 8 * 3600 * 100
    raw = make_raw(direct.walks(count, 2) + np.linspace(0.05, -0.05, count)[:, None], 100)
    result = fns(raw, pairs=[["E1", "E2"]], hop=599.9)
    assert result["time"][-1] > 8 * 3600 - 5
    assert error_of_last_surface(raw, result, ["E1", "E2"]) < 1e-6


@pytest.mark.parametrize(("delay", "sign"), [(0, 1), (1, 1), (17, -1), (-30, 1), (105, 1)])
def test_a_delayed_copy(delay, sign):
    x = direct.walks(1200, 1)[:, 0]
    raw = make_raw(np.c_[x[200:1000], sign * 3 * x[200 - delay : 1000 - delay] + 0.05], 250)
    result = fns(raw, pairs=[["E1", "E2"], ["E2", "E1"]])
    assert (result["lag"] == [delay / 250, -delay / 250]).all()
    np.testing.assert_allclose(result["peak"], sign, atol=1e-9)
    np.testing.assert_allclose(result["q"][:, 0], result["q"][:, 1, :, ::-1], atol=1e-7)
    assert np.abs(result["q"]).max() <= 1
    assert ((result["asymmetry"] < 1e-9) == (delay == 0)).all()


@given(chunkings)
def test_chunking_changes_nothing(sizes):
    data = direct.walks(900, 3)
    data[500, 1] = np.nan
    raw, steps = make_raw(data, 200), [{"use": "fns", "window": 0.3, "hop": 0.17, "baseline": 2}]
    ours, whole = (feed(raw, steps, cut, gap=(610, 640))["fns"] for cut in (sizes, [900]))
    assert_same(ours, whole, rtol=0)


def test_all_pairs_agree_with_listed_ones():
    raw = make_raw(direct.walks(600, 5), 200, ["Cz", "C3", "C4", "O2", "O1"])
    every, listed = fns(raw), fns(raw, pairs=[["O2", "O1"]])
    assert every["asymmetry"].shape == (2, 10)
    assert every["surface"].values.tolist() == ["C3-C4", "O2-O1", "Cz-C3"]
    np.testing.assert_array_equal(every["q"][:, 1], listed["q"][:, 0])
    np.testing.assert_allclose(every["peak"].sel(pair="O2-O1"), listed["peak"][:, 0])
    assert fns(raw, surfaces=[["Cz", "O1"]])["surface"].values.tolist() == ["Cz-O1"]
    assert "q" not in fns(raw, surfaces=[])


def test_flat_and_nan_channels_spoil_their_own_pairs_only():
    clean = direct.walks(1000, 4)
    data = clean.copy()
    data[:, 0], data[450, 1] = 0.1875, np.nan
    ours, sound = (
        fns(make_raw(x, 200), window=1.0, surfaces=[["E2", "E3"]]) for x in (data, clean)
    )
    channels = np.zeros((5, 4), bool)
    channels[:, 0] = channels[2, 1] = True
    pairs = channels[:, np.triu_indices(4, 1)].any(axis=1)
    np.testing.assert_array_equal(ours["bad"], pairs)
    np.testing.assert_array_equal(ours["bad_channel"], channels)
    for name in ("asymmetry", "peak", "lag"):
        np.testing.assert_array_equal(ours[name], np.where(pairs, np.nan, sound[name]))
    np.testing.assert_array_equal(np.isnan(ours["high_share"]), channels)
    np.testing.assert_array_equal(
        np.isnan(ours["q"]).mean(["surface", "tau", "theta"]), [0, 0, 1, 0, 0]
    )


def test_a_channel_marked_as_bad_is_flagged_and_computed():
    raw = make_raw(direct.walks(400, 3), 200)
    raw.info["bads"] = ["E3"]
    result = fns(raw)
    assert result["bad"].values.tolist() == [[False, True, True]]
    assert np.isfinite(result["peak"]).all()


def test_no_window_spans_a_gap():
    raw, steps = make_raw(direct.walks(1000, 2), 200), [{"use": "fns", "window": 1.0, "hop": 0.5}]
    broken, whole = feed(raw, steps, gap=(450, 451))["fns"], feed(raw, steps)["fns"]
    assert_same(broken, whole.isel(time=[0, 1, 2, 5, 6, 7, 8]), rtol=0)


def test_a_recording_shorter_than_a_window(caplog):
    assert fns(make_raw(direct.walks(100, 2), 200))["q"].shape == (0, 1, 84, 169)
    assert "Shorten `window`" in caplog.text


@pytest.mark.parametrize(("rate", "reach"), [(10, 4), (128, 54), (500, 211), (16000, 512)])
def test_defaults_at_any_rate(rate, reach):
    result = fns(make_raw(direct.walks(2 * rate, 2), rate))
    assert result["q"].shape == (1, 1, reach, 2 * reach + 1)
    assert np.isfinite(result["q"]).all()


def test_rounding_does_not_refuse_what_keeps_the_rule():
    result = fns(make_raw(direct.walks(150, 2), 150), window=1.0, tau_max=0.25, theta_max=0.25)
    assert result["q"].shape == (1, 1, 38, 75)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tau_max": 0.6, "theta_max": 0.6}, "over half of `window`"),
        ({"theta_max": 1e300}, "over half of `window`"),
        ({"window": 600, "tau_max": 150, "theta_max": 150}, "the limit is 1 GB"),
        ({"window": 8, "tau_max": 2, "theta_max": 2, "hop": 0.01}, "the limit is 1 GB"),
        ({"window": 1e9}, "the limit is 1 GB"),
    ],
)
def test_a_refusal_offers_values_that_work(settings, words):
    raw = make_raw(direct.walks(10, 3), 250)
    with pytest.raises(NeurotideError, match=words) as refusal:
        fns(raw, **settings)
    offers = [re.findall(r"(\w+) = ([\d.]*\d)", part) for part in str(refusal.value).split(" or ")]
    assert any(offers)
    for offer in filter(None, offers):
        if offer[0][0] != "window" or float(offer[0][1]) < 1000:  # the rest would take a gigabyte
            fns(raw, **settings | {key: float(value) for key, value in offer})


def test_listing_every_pair_of_the_paper_is_refused():
    raw = make_raw(direct.walks(10, 61), 500)
    pairs = [[a, b] for at, a in enumerate(raw.ch_names) for b in raw.ch_names[at + 1 :]]
    with pytest.raises(NeurotideError, match=r"at most \d+ pairs in `surfaces`"):
        fns(raw, pairs=pairs)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pairs": []}, "is empty"),
        ({"pairs": [["E1", "E9"]]}, "no channel 'E9'"),
        ({"pairs": ["E1", "E2"]}, "brackets of its own"),
        ({"surfaces": ["E1-E2"]}, "brackets of its own"),
        ({"pairs": [["E1"]]}, "length 2"),
        ({"pairs": [["E1", "E2"], ["e1", "e2"]]}, "twice"),
        ({"channels": ["E1"]}, "two channels"),
        ({"surfaces": [["E2", "E1"]]}, r'Write it \["E1", "E2"\]'),
        ({"pairs": [["E1", "E2"]], "surfaces": [["E1", "E3"]]}, "Add it to `pairs`"),
        ({"window": 0.01}, "0.08 s or more"),
        ({"hop": 0.001}, "0.005 s or more"),
        ({"tau_max": 0.001}, "0.005 s or more"),
        ({"mains": 55}, "mains"),
        ({"offset": 0.1}, "Set `marker`"),
        ({"marker": []}, "is empty"),
        ({"baseline": [20, 10]}, "its start and its end"),
        ({"baseline": 3}, r"\[0, 7.69\]"),
        ({"baseline": 30, "marker": "go"}, "average = false"),
        ({"baseline": 30, "reference": "rest.nc"}, "Keep one"),
    ],
)
def test_bad_settings(settings, words):
    with pytest.raises(NeurotideError, match=words):
        fns(make_raw(direct.walks(10, 3), 200), **settings)


def tones(rate, *channels):
    """Each channel is a sum of tones of one amplitude."""
    time = np.arange(2 * rate) / rate
    waves = [sum(np.sin(2 * np.pi * f * time + f) for f in freqs) for freqs in channels]
    return make_raw(1e-5 * np.transpose(waves) + 0.05 + 0.01 * time[:, None], rate)


def test_the_spectrum_is_a_hann_periodogram():
    data = direct.walks(400, 2)
    result = fns(make_raw(data, 200), window=2.0)
    freqs, density = signal.periodogram(data.T, 200, "hann", detrend="linear")
    np.testing.assert_allclose(result["freq"], freqs)
    np.testing.assert_allclose(result["spectrum"][0], density, rtol=1e-5)


@pytest.mark.parametrize(
    ("mains", "without"),
    [(None, [0.5, 0, 0.5, 0]), (50, [0.5, 0, 2 / 3, 0]), (60, [0.5, None, 0.5, 0])],
)
def test_the_share_at_50_to_100_hz(mains, without):
    raw = tones(500, [10, 75], [10, 50, 100, 150], [10, 60, 80], [10, 40, 110])
    result = fns(raw, mains=mains).isel(time=0)
    known = [at for at, share in enumerate(without) if share is not None]
    np.testing.assert_allclose(
        result["high_share"][known], np.array([0.5, 0.5, 2 / 3, 0])[known], atol=0.01
    )
    np.testing.assert_allclose(
        result["high_share_no_mains"][known], np.array(without)[known].astype(float), atol=0.01
    )


def test_a_rate_that_cannot_reach_the_band(caplog):
    part, none = fns(tones(160, [10, 70], [10])), fns(tones(100, [10, 30], [10]))
    assert "covers 50–80 Hz only" in caplog.text
    assert "is NaN" in caplog.text
    np.testing.assert_allclose(part["high_share"], [[0.5, 0]], atol=0.01)
    assert np.isnan(none["high_share"]).all()
    assert np.isfinite(none["spectrum"]).all()
    assert np.isfinite(none["peak"]).all()


def test_the_preset_shows_the_scenarios_delays_and_its_change_of_state():
    result = neurotide.analyze(scenarios.make("fns", 5).raw(24), "fns")["fns"].to_dataset()
    regular, disordered = (result.sel(time=span) for span in (slice(0, 15), slice(17, 24)))
    assert (regular["lag"].sel(pair="Cz-O2") == DELAYS["O2"]).all()
    assert (disordered["lag"].sel(pair="T8-P4") == FOCUS["P4"]).all()
    assert regular["asymmetry"].sel(pair="C3-C4").max() < 0.2
    assert disordered["asymmetry"].sel(pair="C3-C4").median() > 0.5
    assert regular["high_share_no_mains"].max() < 0.05
    fast = disordered["high_share_no_mains"].min("time") > 0.2
    assert set(result["channel"].values[fast]) == set(FOCUS)
