import numpy as np
import pytest
from hypothesis import given
from scipy import signal

import neurotide
from neurotide import NeurotideError
from tests.support import assert_same, chunkings, feed, make_raw

RATE = 250
T = np.arange(10 * RATE) / RATE
NAMES, TYPES = ["F3", "C3", "Cz", "EOG", "STI"], ["eeg", "eeg", "eeg", "eog", "stim"]


def run(raw, **step):
    return neurotide.analyze(raw, [{**step, "publish": True}])[step["use"]].to_dataset()


def mixed():
    x = 1e-5 * np.random.default_rng(0).standard_normal((len(T), 5)) + [0.05, -0.02, 0, 0, 0]
    x[:, 4] = 0
    x[[0, 501, 1502], 4] = 3, 1, 2
    return x


def sine(hz, t=T):
    return 20e-6 * np.sin(2 * np.pi * hz * t)


@pytest.mark.parametrize(
    "step",
    [
        {"use": "filter", "highpass": 1, "lowpass": 40, "notch": [50, 100]},
        {"use": "filter", "lowpass": 30, "channels": "all"},
        {"use": "reference"},
        {"use": "reference", "bipolar": [["F3", "C3"]]},
        {"use": "pick", "channels": ["Cz", "F3"]},
        {"use": "resample", "rate": 100},
        {"use": "resample", "rate": 300.307},
    ],
    ids=lambda step: "-".join(map(str, step.values())),
)
@given(chunkings)
def test_chunking_changes_nothing(step, sizes):
    x = mixed()[:1200]
    x[:9, 1], x[300:312, 0] = np.nan, np.inf
    raw, steps = make_raw(x, RATE, NAMES, TYPES), [{**step, "name": "out", "publish": True}]
    ours, theirs = (feed(raw, steps, s, gap=(700, 803))["out"] for s in (sizes, [RATE]))
    assert_same(ours, theirs, rtol=1e-12)
    assert np.isfinite(ours["data"]).all() and ours["bad"].any()


def test_the_filter_is_scipys_on_real_eeg(data):
    raw = neurotide.read(data / "eegmmidb/S001R01.edf")
    x = raw.get_data().T
    sections = np.vstack(
        [
            signal.butter(4, 1, "highpass", fs=160, output="sos"),
            signal.butter(4, 40, fs=160, output="sos"),
            signal.tf2sos(*signal.iirnotch(60, 30, fs=160)),
        ]
    )
    theirs, _ = signal.sosfilt(
        sections, x, axis=0, zi=signal.sosfilt_zi(sections)[..., None] * x[0]
    )
    ours = run(raw, use="filter", highpass=1, lowpass=40, notch=60)["data"]
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-14)


@pytest.mark.parametrize("step", [{"highpass": 0.1}, {"lowpass": 40}, {"notch": 50}])
def test_an_offset_makes_no_transient_at_the_start_or_after_a_gap(step):
    offset = np.where(T < 5, 0.05, -0.03)
    steps = [{"use": "filter", "publish": True, **step}]
    on_offset, alone = (
        feed(make_raw(sine(10) + o, RATE), steps, gap=(1200, 1300))["filter"]["data"][:, 0]
        for o in (offset, 0)
    )
    passed = 0 if "highpass" in step else np.delete(offset, np.s_[1200:1300])
    np.testing.assert_allclose(on_offset - passed, alone, rtol=0, atol=1e-12)


def test_the_filter_recovers_from_nan_and_leaves_the_rest_alone():
    x = mixed()
    clean = run(make_raw(x, RATE, NAMES, TYPES), use="filter", highpass=1, lowpass=40)
    x[500:512, 0], x[:20, 1] = np.nan, np.nan
    ours = run(make_raw(x, RATE, NAMES, TYPES), use="filter", highpass=1, lowpass=40)
    error = np.abs(ours["data"] - clean["data"]).values
    assert error[1250:, :2].max() < 1e-8 and error[:, 1].max() < 1e-4 and not error[:, 2:].any()
    np.testing.assert_array_equal(ours["data"][:, 3:], x[:, 3:])
    assert (
        ours["bad"][500:520, 0].all()
        and not ours["bad"][750:].any()
        and not ours["bad"][:, 2:].any()
    )


def test_the_filter_states_its_delay():
    bursts = np.exp(-((T[:, None] - 5) ** 2) / 0.2) * sine(np.arange(3, 40, 2), T[:, None])
    out = run(make_raw(bursts, RATE), use="filter", highpass=1, lowpass=40)
    power = out["data"].values ** 2
    delays = T @ power / power.sum(axis=0) - 5
    assert out.attrs["delay"] == pytest.approx(np.median(delays), abs=0.001)


@pytest.mark.parametrize("to", ["average", ["Cz"], ["C3", "Cz"]])
def test_references_are_mnes(to):
    raw = make_raw(mixed(), RATE, NAMES, TYPES)
    theirs = raw.copy().set_eeg_reference(to, verbose="error").get_data().T
    np.testing.assert_allclose(run(raw, use="reference", to=to)["data"], theirs, atol=1e-15)


def test_a_channel_marked_bad_stays_out_of_the_average():
    raw = make_raw(x := mixed(), RATE, NAMES, TYPES)
    raw.info["bads"] = ["F3"]
    ours = run(raw, use="reference")["data"].sel(channel="C3")
    np.testing.assert_allclose(ours, (x[:, 1] - x[:, 2]) / 2, atol=1e-15)


def test_bipolar_pairs_take_the_place_of_the_electrodes():
    raw = make_raw(x := mixed(), RATE, NAMES, TYPES)
    ours = run(raw, use="reference", bipolar=[["f3.", "C3"], ["C3", "Cz"]])["data"]
    assert ours["channel"].values.tolist() == ["F3-C3", "C3-Cz", "EOG", "STI"]
    np.testing.assert_array_equal(ours, np.c_[x[:, :2] - x[:, 1:3], x[:, 3:]])


def test_pick_keeps_the_order_asked_for():
    raw = make_raw(x := mixed(), RATE, NAMES, TYPES)
    ours = run(raw, use="pick", channels=["eog", "eeg"], exclude=["C3"])["data"]
    assert ours["channel"].values.tolist() == ["EOG", "F3", "Cz"]
    np.testing.assert_array_equal(ours, x[:, [3, 0, 2]])


@pytest.mark.parametrize("rate", [100, 125, 77.7, 250, 1000])
def test_resampling_keeps_time_and_stops_aliases(rate):
    too_high = sine(0.52 * rate) if rate < RATE else 0
    ours = run(make_raw(sine(23) + too_high + 0.05, RATE), use="resample", rate=rate)
    np.testing.assert_allclose(ours["time"], np.arange(round(10 * rate)) / rate)
    inner = ours["data"].sel(time=slice(0.3, 9.7))[:, 0]
    assert np.abs(inner - 0.05 - sine(23, inner["time"])).max() < 20e-6 * 1e-3


def test_resampling_keeps_what_is_below_nyquist_in_real_eeg(data):
    raw = neurotide.read(data / "formats/brainvision/test.vhdr").pick("eeg").load_data(verbose=0)
    raw.filter(None, 60, verbose="error")
    theirs = raw.get_data().T[::4][100:-100]
    ours = run(raw, use="resample", rate=250)["data"].values[100:-100]
    assert np.abs(ours - theirs).max() < 0.01 * theirs.std()


def test_resampling_keeps_each_trigger_pulse():
    codes = run(make_raw(mixed(), RATE, NAMES, TYPES), use="resample", rate=50)["data"][:, 4]
    pulses = codes[codes != 0]
    assert (pulses.values.tolist(), pulses["time"].values.tolist()) == ([3, 1, 2], [0, 2.02, 6.02])


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"use": "filter"}, "Set `highpass`"),
        ({"use": "filter", "lowpass": 125}, "Nyquist"),
        ({"use": "filter", "notch": [50, 150]}, "`notch` is 150 Hz"),
        ({"use": "filter", "highpass": 40, "lowpass": 1}, "Swap them"),
        ({"use": "reference", "to": "Czz"}, "Did you mean 'Cz'"),
        ({"use": "reference", "to": "STI"}, "cannot share a reference"),
        ({"use": "reference", "channels": "Cz"}, "leaves no signal"),
        ({"use": "reference", "bipolar": [["F3", "F3"]]}, "List each once"),
        ({"use": "pick", "exclude": ["eeg"]}, "leaves no channel"),
        ({"use": "resample"}, "`rate` is missing"),
        ({"use": "resample", "rate": 1e9}, "factor of 1000"),
    ],
)
def test_what_cannot_be_served_is_refused(step, message):
    with pytest.raises(NeurotideError, match=message):
        run(make_raw(mixed(), RATE, NAMES, TYPES), **step)
