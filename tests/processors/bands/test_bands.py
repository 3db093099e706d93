import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import neurotide
from neurotide import NeurotideError
from processors.bands.skeletons import Dominance
from sim import scenarios
from tests.processors.bands import reference
from tests.support import assert_same, chunkings, feed, make_raw

MODES = pytest.mark.parametrize("mode", ["live", "exact"])
BACK = ["O1", "Oz", "O2"]
ALPHA = 2


def bands(raw, **settings):
    return neurotide.analyze(raw, [{"use": "bands", **settings}])["bands"].to_dataset()


def noise(seconds, rate, channels=3, seed=0):
    steps = np.random.default_rng(seed).standard_normal((round(seconds * rate), channels))
    return 1e-5 * (steps + 0.1 * steps.cumsum(axis=0))


def inner(result):
    return result.isel(time=~result["edge"].values)


@pytest.mark.parametrize(
    ("file", "rate"),
    [
        ("eegmmidb/S001R02.edf", 3.7),
        ("eegmmidb/S002R01.edf", 3.7),
        ("formats/eeglab/eeglab_data.set", 0.7),
        ("formats/brainvision/test.vhdr", 37),
    ],
)
def test_exact_mode_is_the_papers_equations_on_real_eeg(data, file, rate):
    raw = neurotide.read(data / file).pick("eeg")
    raw.pick(raw.ch_names[::7])
    ours = inner(bands(raw, mode="exact", rate=rate, scalogram=True))
    x = raw.get_data().T
    energy = reference.energy(x - x.mean(axis=0), raw.info["sfreq"], ours["time"].values)
    theirs = [[reference.intensities(reference.skeletons(e)) for e in frame] for frame in energy]
    assert ours.sizes["time"] > 50
    assert np.abs(ours["intensity"].values - theirs).mean() < 0.001
    assert np.median(np.abs(ours["energy"].values / energy - 1)) < 0.002


@pytest.mark.parametrize("rate", [500, 1017.25, 5000])
def test_the_transform_is_pywavelets_cmor(rate):
    x = noise(14, rate, 1)
    freqs = np.geomspace(1, 20, 9)
    ours = inner(bands(make_raw(x, rate), mode="exact", freqs=freqs, scalogram=True, rate=7))
    theirs, _ = pywt.cwt(x[:, 0], rate / freqs, "cmor2.0-1.0", method="fft", precision=20)
    # cmor2.0-1.0 is ψ × π^(1/4) / √(2π), counted in samples, and centred half a sample early.
    theirs = np.abs(theirs) ** 2 * 2 * np.sqrt(np.pi) / rate
    theirs = np.array(
        [np.interp(ours["time"], (np.arange(len(x)) - 0.5) / rate, e) for e in theirs]
    )
    error = np.abs(ours["energy"].values[:, 0] - theirs.T).mean(axis=0) / theirs.mean(axis=1)
    assert error.max() < 0.015


@given(st.integers(0, 2**32 - 1), st.sampled_from([0.1, 4.0, 12.0]))
def test_the_skeleton_kernel_follows_the_plain_rule(seed, spread):
    energy = np.exp(np.random.default_rng(seed).normal(0, spread, (3, 64, 19))).astype("f4")
    energy[0, :, 0], energy[0, :, 1] = 0, np.arange(64)
    freqs = reference.FREQS.astype("f4")
    members = np.array([[low <= f < high for low, high in reference.EDGES] for f in freqs], "f4")
    skeleton, intensity, dominant, leading = Dominance(freqs, members)(energy)
    for frame, channel in np.ndindex(3, 19):
        found = reference.skeletons(energy[frame, :, channel], freqs)
        shares = reference.intensities(found)
        np.testing.assert_array_equal(skeleton[frame, channel], [*found, *[np.nan] * 3][:3])
        np.testing.assert_allclose(intensity[frame, channel], shares, atol=1e-6)
        assert leading[frame, channel] == (shares.argmax() if found else -1)
        assert dominant[frame, channel] == (shares.argmax() if shares.max() > 0.8 else -1)


@MODES
@pytest.mark.parametrize("subject", ["S001", "S002"])
def test_alpha_at_the_back_doubles_when_the_eyes_close(data, subject, mode):
    opened, closed = (
        bands(data / f"eegmmidb/{subject}R0{run}.edf", mode=mode, channels=BACK)["intensity"]
        .sel(band="alpha")
        .mean()
        for run in (1, 2)
    )
    assert closed > 2 * opened


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_live_alpha_leads_within_300_ms_of_a_burst(seed):
    raw = scenarios.make("bands", seed).raw(60)
    result = bands(raw, channels=["Oz"])
    onsets = raw.annotations.onset[raw.annotations.description == "alpha"]
    times, leads = result["time"].values, result["leading"].values[:, 0] == ALPHA
    for onset in onsets[onsets < 58]:
        assert leads[(times >= onset + 0.28) & (times < onset + 1.5)].all()
    assert len(onsets) >= 5 and leads[np.searchsorted(times, onsets)].mean() < 0.5


def test_live_frames_use_no_later_sample():
    x = noise(8, 250)
    whole, part = bands(make_raw(x, 250)), bands(make_raw(x[:1001], 250))
    assert part["time"][-1] == 4.0
    assert_same(part, whole.sel(time=part["time"]), rtol=0)


@MODES
@pytest.mark.parametrize("rate", [128, 250, 2048])
def test_a_sine_on_a_drifting_offset_has_one_skeleton(mode, rate):
    t, freqs = np.arange(12 * rate)[:, None] / rate, np.geomspace(1.3, 36, 40)
    x = 20e-6 * np.sin(2 * np.pi * freqs * t) + 50e-3 + 1e-3 * t
    result = inner(bands(make_raw(x, rate), mode=mode)).sel(time=slice(6.5, 8))
    assert result["skeleton"].sel(rank=2).isnull().all()
    assert np.abs(result["skeleton"].sel(rank=1) / freqs - 1).max(skipna=False) < 0.06
    assert (result["dominant"] == result["leading"]).all()


@MODES
def test_a_flat_channel_has_no_band_and_scale_does_not_matter(mode):
    x = noise(10, 250, 1) * [1, 2.0**-24, 0] + [0, 0, 0.1875]
    result = bands(make_raw(x, 250), mode=mode)
    np.testing.assert_array_equal(result["intensity"][:, 0], result["intensity"][:, 1])
    flat = result.isel(channel=2)
    assert (flat["intensity"] == 0).all() and (flat["leading"] == -1).all()


@MODES
@given(chunkings)
def test_chunking_changes_nothing(mode, sizes):
    x = noise(14, 160)
    x[400:412, 1] = np.nan
    raw, steps = make_raw(x, 160), [{"use": "bands", "mode": mode, "scalogram": True}]
    ours, theirs = (feed(raw, steps, s, gap=(1001, 1100))["bands"] for s in (sizes, [160]))
    assert_same(ours, theirs, rtol=0)


@MODES
def test_nothing_crosses_a_gap(mode):
    x, steps = noise(20, 250), [{"use": "bands", "mode": mode}]
    ours = feed(make_raw(x, 250), steps, gap=(2000, 2250))["bands"].to_dataset()
    before, after = (
        bands(make_raw(x[:2000], 250), mode=mode),
        bands(make_raw(x[2250:], 250), mode=mode),
    )
    np.testing.assert_allclose(ours["time"], np.r_[0:400, 450:1000] / 50)
    np.testing.assert_array_equal(ours["skeleton"], np.r_[before["skeleton"], after["skeleton"]])
    assert ours["edge"].sel(time=slice(9, 11.9)).all() and not ours["edge"].sel(time=15)


@MODES
def test_bad_samples_flag_their_own_channel_for_a_while(mode):
    clean = noise(24, 250)
    x = clean.copy()
    x[2500:2512, 0] = np.nan
    raw = make_raw(x, 250)
    raw.info["bads"] = ["E3"]
    ours, theirs = bands(raw, mode=mode), bands(make_raw(clean, 250), mode=mode)
    changed = (ours["intensity"] != theirs["intensity"]).any("band")
    assert changed[:, 0].any() and not changed[:, 1:].any() and not (changed & ~ours["bad"]).any()
    assert ours["bad"].mean("time").values == pytest.approx([0.23, 0, 1], abs=0.03)


def test_own_bands_widen_the_grid():
    t = np.arange(3000) / 500
    raw = make_raw(1e-5 * np.sin(2 * np.pi * t[:, None] * [13.5, 70, 5]), 500)
    last = bands(raw, bands={"smr": [12, 15], "high": [60, 90]}).isel(time=-1)
    assert last["intensity"].values.tolist() == [[1, 0], [0, 1], [0, 0]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bands": {"high": [60, 90]}}, "'high' reaches 90 Hz, above the Nyquist frequency .80 Hz"),
        ({"bands": {"x": [12, 8]}}, "lower edge first"),
        ({"freqs": [1, 10, 81]}, "above the Nyquist"),
        ({"freqs": [5, 4, 6]}, "must rise"),
        ({"freqs": 2}, "two neighbours"),
        ({"rate": 200}, "160 or less"),
        ({"channels": ["E22"]}, "Step 'bands': There is no channel 'E22'. Did you mean 'E2'"),
    ],
)
def test_what_cannot_be_served_is_refused(settings, message):
    with pytest.raises(NeurotideError, match=message):
        bands(make_raw(noise(1, 160), 160), **settings)
