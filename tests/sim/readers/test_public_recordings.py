"""Each public recording against MNE, pyxdf or its own text."""

import shutil
from functools import partial

import mne
import numpy as np
import pytest
import pyxdf
from scipy.io import loadmat

import neurotide
from neurotide import NeurotideError
from tests.sim.readers.writers import GAP, notes_of

AS_MNE = [
    "eegmmidb/*.edf",
    "formats/bdf/*",
    "formats/edf/duplicate*",
    "formats/edf/subsecond*",
    "formats/edf/test_utf8*",
    "formats/brainvision/*.vhdr",
    "formats/eeglab/eeglab_data.set",
    "formats/eeglab/test_raw_2021.set",
    "formats/curry/*.dat",
    "formats/gdf/*",
    "meg/*/*raw*.fif",
    "meg/ctf/*.ds",
]


@pytest.mark.parametrize("pattern", AS_MNE)
def test_samples_rate_and_markers_are_those_of_mne(data, pattern):
    paths = list(data.glob(pattern))
    assert paths
    for path in paths:
        ours, theirs = neurotide.read(path), mne.io.read_raw(path, verbose="error")
        factor = 1e-6 if path.suffix == ".gdf" else 1  # its header says µV, in Latin-1
        np.testing.assert_allclose(ours.get_data(), factor * theirs.get_data(), rtol=1e-12)
        assert ours.info["sfreq"] == theirs.info["sfreq"]
        breaks = [(313, 0, GAP)] * (path.suffix == ".ds")  # between its two trials
        assert sorted(notes_of(ours)) == sorted(notes_of(theirs) + breaks)


@pytest.mark.parametrize(
    ("name", "theirs", "breaks"),
    [
        ("cnt/scan41_short.cnt", partial(mne.io.read_raw_cnt, data_format="int16"), []),
        ("cnt/test_CA_208_start_stop.cnt", mne.io.read_raw_ant, [3828, 7656]),
        ("egi/egi_dig_test.raw", mne.io.read_raw_egi, []),
    ],
)
def test_formats_are_told_by_content_and_read_as_by_mne(data, name, theirs, breaks):
    ours, theirs = neurotide.read(path := data / "formats" / name), theirs(path, verbose="error")
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=1e-12)
    assert sorted(notes_of(ours)) == sorted(notes_of(theirs) + [(at, 0, GAP) for at in breaks])


def test_nihon_kohdens_offsets_are_no_markers(data):
    ours = neurotide.read(path := data / "formats/edf/chtypes_edf.edf")
    theirs = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(ours.get_data(), theirs.get_data(), rtol=1e-12)
    assert sorted(notes_of(ours)) == sorted(n for n in notes_of(theirs) if n[2][0] != "+")


def test_eeglab_in_epochs_and_in_matlab_7_3_and_fieldtrip(data, tmp_path):
    epochs = mne.read_epochs_eeglab(
        path := data / "formats/eeglab/test_epochs.set", verbose="error"
    )
    ours = neurotide.read(path)
    np.testing.assert_allclose(ours.get_data(), np.hstack(epochs.get_data()), rtol=1e-6)
    assert [at for at, _, label in notes_of(ours) if label == GAP] == [8, 16, 24]
    assert [at for at, _, label in notes_of(ours) if label == "S255"][:1] == [epochs.events[0, 0]]

    path = shutil.copy(data / "formats/eeglab/test_raw_h5.set", tmp_path)
    with pytest.raises(NeurotideError, match=r"needs the file test_raw\.fdt"):
        neurotide.read(path)
    values = np.random.default_rng(0).normal(0, 20, (1000, 32)).astype("<f4")
    values.tofile(tmp_path / "test_raw.fdt")  # far fewer samples than the header says
    np.testing.assert_allclose(neurotide.read(path).get_data(), 1e-6 * values.T, rtol=1e-6)

    theirs = loadmat(path := data / "formats/fieldtrip/raw_v7.mat", simplify_cells=True)["data"]
    ours = neurotide.read(path)
    np.testing.assert_allclose(ours.get_data(), 1e-6 * theirs["trial"], rtol=1e-12)
    assert ours.info["sfreq"] == 400 and ours.ch_names == list(theirs["label"])


def test_openbcis_fifth_version_holds_what_its_sixth_does(data):
    old, new = (neurotide.read(*data.glob(f"formats/openbci/*-v{n}-*")) for n in (5, 6))
    np.testing.assert_array_equal(old.get_data("eeg")[:, 1:], new.get_data("eeg"))


def test_mixed_rates_pass_through_the_stored_samples(data):
    path = data / "formats/edf/test_uneven_samp.edf"
    ours = neurotide.read(path).get_data()
    fast, slow = (
        mne.io.read_raw_edf(path, include=[name], verbose="error").get_data()[0]
        for name in ("3Hz +5/-5 V", "0.2Hz Blk 1/0uV")
    )
    np.testing.assert_array_equal(ours[0], fast)
    np.testing.assert_allclose(ours[1, ::125], slow[::16], atol=1e-12)


def test_the_discontinuous_edf_spans_its_twenty_seconds(data):
    path = data / "formats/edf/edfPlusD.edf"
    ours, joined = neurotide.read(path), mne.io.read_raw_edf(path, verbose="error")
    assert ours.duration == 20
    np.testing.assert_array_equal(ours.get_data(reject_by_annotation="omit"), joined.get_data())


def test_4d_finds_its_companions_under_either_name(data, tmp_path):
    files = [data / f"meg/4d/test_{part}_linux" for part in ("pdf", "config", "hs")]
    theirs = mne.io.read_raw_bti(*files, verbose="error")
    shutil.copyfile(files[0], usual := tmp_path / "c,rfhp0.1Hz")
    with pytest.raises(NeurotideError, match="needs its file 'config'"):
        neurotide.read(usual)
    shutil.copyfile(files[1], tmp_path / "config")
    shutil.copyfile(files[2], tmp_path / "hs_file")
    for ours in map(neurotide.read, (files[0], usual, tmp_path)):
        np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
        assert len(ours.info["dig"]) == len(theirs.info["dig"])


@pytest.mark.parametrize("name", ["minimal", "empty_streams", "clock_resets"])
def test_xdf_has_the_samples_and_marker_times_of_pyxdf(data, name):
    raw = neurotide.read(path := data / f"formats/xdf/{name}.xdf")
    streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    signal = max(streams, key=lambda s: np.size(s["time_series"]))
    cues = next(s for s in streams if s is not signal and len(s["time_stamps"]))
    stored = np.ones(raw.n_times, bool)
    for at, lost, label in notes_of(raw):
        stored[at : at + lost * (label == GAP)] = False
    factor = 1 if name == "empty_streams" else 1e-6
    np.testing.assert_allclose(
        raw.get_data()[:, stored].T, signal["time_series"].astype(float) * factor
    )
    places = np.interp(cues["time_stamps"], signal["time_stamps"], np.flatnonzero(stored))
    markers = [(at, label) for at, _, label in notes_of(raw) if label != GAP]
    assert [label for _, label in markers] == [row[0] for row in cues["time_series"]]
    # The stamps of clock_resets scatter by several samples, and we draw a line through them.
    errors = abs(np.array([at for at, _ in markers]).clip(0, raw.n_times - 1) - places)
    assert np.median(errors) < 0.5 and errors.max() < (3 if name == "clock_resets" else 0.5)
    assert (~stored).any() == (name == "clock_resets") == (len(raw.annotations) == 176)


@pytest.mark.parametrize(
    ("pattern", "options", "channels", "rate"),
    [
        ("openbci/*-v6-*", {"skiprows": 5, "delimiter": ",", "usecols": range(24)}, 8, 250),
        ("brainflow/*", {}, 8, 250),
        ("muse/muselsl*", {"skiprows": 1, "delimiter": ","}, 4, 256),
    ],
)
def test_text_files_give_their_own_numbers(data, pattern, options, channels, rate):
    (path,) = data.glob(f"formats/{pattern}")
    raw, rows = neurotide.read(path), np.loadtxt(path, **options)
    notes = [(at, 0, f"{rows[at, -1]:g}") for at in np.flatnonzero(rows[:, -1])]
    if "brainflow" in pattern:  # its counter restarts with a row of zeros, and later skips one
        rows, notes = np.insert(rows, 5034, 0, axis=0), [(3, 0, GAP), (3, 1, GAP), (5034, 1, GAP)]
    np.testing.assert_array_equal(
        raw.get_data("eeg")[:channels].T, rows[:, 1 : 1 + channels] * 1e-6
    )
    assert (raw.info["sfreq"], notes_of(raw)) == (rate, notes)


def test_the_matlab_recording(data):
    raw = neurotide.read(path := data / "epilepsy/ieeg/kleen_sampledata.mat")
    np.testing.assert_array_equal(raw.get_data().T, loadmat(path)["data"] * 1e-6)
    assert raw.info["sfreq"] == 512


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("formats/edf/SC4001EC-Hypnogram.edf", "annotations and no signal"),
        ("formats/muse/mind_monitor.csv", "a row every 1 s.* Constant"),
        ("formats/eeglab/eeglab_chan32.locs", "--montage"),
        ("meg/4d/test_config_linux", "part of a 4D/BTi recording"),
        ("meg/4d/test_hs_linux", "part of a 4D/BTi recording"),
        ("meg/sample/sample_audvis-cov.fif", "no continuous signal"),
        ("meg/sample/sample_audvis_trunc-trans.fif", "no continuous signal"),
    ],
)
def test_what_is_no_recording_is_refused_with_the_reason(data, name, message):
    with pytest.raises(NeurotideError, match=message):
        neurotide.read(data / name)
