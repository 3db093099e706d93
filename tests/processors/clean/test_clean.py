import mne
import numpy as np
import pytest

import neurotide
from benchmarks.measures import cleaning
from benchmarks.measures._real import output, physionet
from neurotide import NeurotideError
from neurotide.testing import check_step
from sim.cortical import meg_info
from tests.neurotide.report.pages import Page, analyzed
from tests.processors.emsica import toy
from tests.support import assert_same, feed, make_raw


def clean(raw, **parts):
    return output(raw, {"use": "clean", "publish": True, **parts})


def close(ours, theirs, rtol):
    errors = np.linalg.norm(ours["data"].values.T - theirs, axis=1)
    assert (errors <= rtol * np.linalg.norm(theirs, axis=1)).all()


def test_with_no_part_nothing_changes(caplog):
    close(clean(toy.recording(3)), toy.recording(3).get_data(), 0)
    assert "changes nothing" in caplog.text


def test_splines_are_mnes_for_marked_named_nan_and_flat_channels(data):
    raw = physionet("S001R01").crop(0, 4)
    theirs = raw.copy()
    theirs.info["bads"] = ["C3", "Oz", "Fz", "P4"]
    theirs.interpolate_bads(verbose="error")
    raw["Fz"], raw["P4"], raw.info["bads"] = np.nan, 1e-3, ["C3"]
    found = neurotide.analyze(
        raw, [{"use": "clean", "interpolate": ["Oz"], "publish": True}, {"use": "power"}]
    )
    close(found["clean"].to_dataset().isel(time=slice(32, None)), theirs.get_data(start=32), 0.01)
    assert not found["clean"]["bad"].any() and not found["power"]["bad"].any()
    touched = found["clean"]["touched"].sel(part="interpolate")
    assert set(touched["channel"][touched > 0].values) == {"C3", "Oz", "Fz", "P4"}


def helmet():
    data = np.random.default_rng(0).standard_normal((306, 300))
    info = meg_info(500.0)
    return mne.io.RawArray(
        data * np.where(np.array(info.get_channel_types()) == "mag", 1e-13, 1e-11)[:, None],
        info,
        verbose="error",
    )


def test_sss_is_mnes_and_a_nan_coil_spoils_no_other():
    raw = helmet()
    raw.info["bads"] = raw.ch_names[4:6]
    options = {"origin": (0, 0, 0.04), "verbose": "error"}
    close(clean(raw, sss=True), mne.preprocessing.maxwell_filter(raw, **options).get_data(), 1e-8)
    inside = mne.preprocessing.maxwell_filter(raw, **options).get_data()
    raw[:], raw[40, 100:] = inside, np.nan
    found = clean(raw, sss=True)
    close(found, inside, 1e-6)
    assert not found["bad"].any()


def test_real_meg_gets_mnes_sss_and_projectors(data):
    raw = (
        neurotide.read(data / "meg/neuromag/emptyroom_90Hz_raw.fif")
        .crop(0, 2)
        .pick("meg")
        .load_data(verbose="error")
    )
    with mne.use_log_level("error"):
        raw.del_proj().add_proj(mne.compute_proj_raw(raw))
        close(clean(raw, projectors=True), raw.copy().apply_proj().get_data(), 1e-9)
        raw.info["dev_head_t"] = None
        theirs = mne.preprocessing.maxwell_filter(raw, coord_frame="meg")
        close(clean(raw, sss=True), theirs.get_data(), 1e-6)


@pytest.mark.parametrize("subject", ["S001", "S002"])
def test_real_blinks_go_and_alpha_stays(data, subject):
    raw = physionet(f"{subject}R03").filter(1, 40, verbose="error")
    for part, most in (("eog", 0.15), ("asr", 0.2)):
        forehead, _, alpha = cleaning.left(raw, cleaning.ours(raw, **{part: True}))
        assert forehead <= most and alpha >= 0.9


def test_eog_waits_for_a_calibration_with_blinks_and_rests_while_its_channel_is_nan(caplog):
    brain, blinks, _ = toy.signals(30)
    blinks[:800] = 0
    data = brain + np.outer(blinks, toy.BLINK)
    data[2500:2600, 0] = np.nan
    found = clean(toy.as_raw(data), eog=True, calibration=8)
    assert "saw no blink" in caplog.text
    ours = found["data"].values
    np.testing.assert_array_equal(ours[:1600], data[:1600])
    np.testing.assert_array_equal(ours[2500:2600, 1:], data[2500:2600, 1:])
    left = np.polyfit(blinks[1600:2500], (ours - brain)[1600:2500, :9], 1)[0]
    assert abs(left).max() < 0.05 * toy.BLINK.max()
    assert not found["bad"][:, 1:].any()


def test_asr_takes_out_a_burst_in_any_chunks_and_touches_nothing_else():
    brain, rng = toy.signals(24)[0], np.random.default_rng(3)
    data = brain.copy()
    data[1800:1850] += 2e-4 * np.outer(
        rng.standard_normal(50) * np.hanning(50), rng.standard_normal(32)
    )
    data[:, 9] = 0
    raw = toy.as_raw(data).set_channel_types({"O2": "misc"}, on_unit_change="ignore")
    step = {"use": "clean", "asr": True, "calibration": 12, "publish": True}
    found, other = (
        feed(raw, [step], sizes, (2100, 2110))["clean"] for sizes in ((1, 7, 0), (250,))
    )
    assert_same(found, other)
    ours, kept = found["data"].values, ~np.isin(np.arange(32), [9, raw.ch_names.index("O2")])
    assert len(ours) == 2390 and np.abs(ours[1800:1850] - brain[1800:1850])[:, kept].max() < 3e-5
    np.testing.assert_array_equal(ours[:2100, ~kept], data[:2100, ~kept])
    assert found["touched"].max() < 0.15


def test_the_contract_and_the_report(tmp_path):
    step = {"use": "clean", "interpolate": ["Cz"], "eog": True, "asr": True, "calibration": 12}
    check_step(step, toy.recording())
    check_step(step | {"calibration": "all"}, toy.recording())
    section = Page(analyzed(tmp_path, toy.recording(), [step]))["Cleaning"]
    assert "Splines stand in for Cz" in section.text and section.row("Cz")[1] == "100%"


@pytest.mark.parametrize(
    ("types", "parts", "message"),
    [
        ("mag", {"sss": True}, "geometry of every coil.*--sensors"),
        ("eeg", {"sss": True}, "is for MEG"),
        ("eeg", {"projectors": True}, "no `projectors`"),
        ("eeg", {"interpolate": True}, "with a position"),
        ("eeg", {"eog": True}, "nearest to the eyes"),
        ("eeg", {"asr": True, "calibration": 1e8}, "too much to hold"),
    ],
)
def test_refusals(types, parts, message):
    with pytest.raises(NeurotideError, match=message):
        clean(make_raw(np.ones((100, 12)), 100, types=types), **parts)
