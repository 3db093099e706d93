import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neurotide
from neurotide import NeurotideError
from tests.processors.epochs.cued import feed, marked
from tests.support import assert_same, chunkings, make_raw

RATE = 100


def noise(seconds=20, names=("C3", "C4"), types="eeg"):
    data = 1e-6 * np.random.default_rng(0).standard_normal((seconds * RATE, len(names)))
    return make_raw(data, RATE, list(names), types)


def epochs(**settings):
    return [{"use": "epochs", **settings}]


def with_trigger(line):
    raw = noise(len(line) // RATE, ("C3", "Status"), ["eeg", "stim"])
    raw[1, :] = line
    return raw


def assert_equals_mne(ours, theirs):
    kept = ours.to_dataset().isel(time=ours["kept"].values)
    close = {"rtol": 0, "atol": 1e-12 * np.abs(theirs.get_data()).max()}
    np.testing.assert_array_equal(np.flatnonzero(ours["kept"]), theirs.selection)
    np.testing.assert_allclose(ours["lag"], theirs.times, atol=1e-12)
    np.testing.assert_allclose(kept["data"], theirs.get_data(), **close)
    for name in set(kept["label"].values):
        mean = theirs[name].get_data().mean(axis=0)
        np.testing.assert_allclose(ours["average"].sel(condition=name), mean, **close)


@pytest.mark.parametrize(
    ("file", "names", "settings"),
    [
        ("eegmmidb/S001R03.edf", ["T0", "T1", "T2"], {}),
        ("eegmmidb/S002R03.edf", ["T1", "T2"], {"tmin": 0.5, "tmax": 4.1, "baseline": False}),
        ("formats/eeglab/eeglab_data.set", ["square", "rt"], {"reject": {"eeg": 150e-6}}),
        ("formats/gdf/biosig_sample.gdf", ["769", "770"], {"tmin": -1, "baseline": (-0.9, -0.3)}),
    ],
)
def test_epochs_equal_those_of_mne(data, file, names, settings):
    raw = neurotide.read(data / file)
    ours = neurotide.analyze(raw, epochs(events=names, **settings))["epochs"]
    ids = {name: code for code, name in enumerate(names, start=1)}
    events, _ = mne.events_from_annotations(raw, ids, verbose="error")
    same = {"tmin": -0.2, "tmax": 0.8, "baseline": (None, 0)} | settings
    same["baseline"] = same["baseline"] or None
    theirs = mne.Epochs(raw, events, ids, **same, picks="eeg", preload=True, verbose="error")
    assert len(theirs) > 10
    assert "reject" not in settings or 0 < (ours["reason"] == "amplitude").sum() < len(events)
    assert_equals_mne(ours, theirs)


def test_a_real_trigger_channel_gives_the_epochs_of_mne(data):
    raw = neurotide.read(data / "formats/bdf/biosemi_test.bdf")
    events = mne.find_events(raw, verbose="error")
    ids = {str(code): code for code in np.unique(events[:, 2])}
    settings = {"tmin": -0.05, "tmax": 0.1}
    ours = neurotide.analyze(raw, epochs(events=list(ids), trigger="Status", **settings))["epochs"]
    theirs = mne.Epochs(raw, events, ids, **settings, picks="eeg", preload=True, verbose="error")
    assert len(theirs)
    assert_equals_mne(ours, theirs)


@given(chunkings, st.lists(st.sampled_from([0, 0.3, 0.99]), min_size=1))
def test_neither_chunks_nor_late_markers_change_a_trial(sizes, late):
    times = [0, 0.2, 1, 1.3, 3.9, 4.15, 4.9, 5.2, 5.6, 6, 9.19, 9.2]
    raw = marked(noise(10), [(time, "ab"[i % 2]) for i, time in enumerate(times)])
    steps, gap = epochs(events=["a", "b"]), (500, 550)
    expected = feed(raw, steps, gap=gap)["epochs"]
    assert expected["time"][expected["kept"]].values.tolist() == [0.2, 1, 1.3, 3.9, 4.15, 6, 9.19]
    assert set(expected["reason"].values) == {"", "incomplete"}
    assert_same(feed(raw, steps, sizes, gap, late)["epochs"].to_dataset().sortby("time"), expected)


def test_a_cue_in_a_long_gap_is_incomplete_and_not_late():
    result = feed(marked(noise(), [(5.1, "go")]), epochs(), gap=(500, 1500))["epochs"]
    assert result["reason"].item() == "incomplete"


def test_each_cue_is_kept_once_or_dropped_with_its_reason(caplog):
    raw = noise(30, ("C3", "C4", "EOG", "Cz"), ["eeg", "eeg", "eog", "eeg"])
    raw[1, 410], raw[2, 610], raw[0, 750:900], raw[3, :] = np.nan, 1e-3, 0.0, 0.0
    raw.info["bads"] = ["Cz"]
    markers = [(time, "go") for time in (2, 2, 4, 6, 8, 10, 12, 40)]
    steps = epochs(events="go", reject={"eog": 1e-4}, flat=1e-9)
    result = feed(raw, steps, late=[0] * 6 + [15, 0], markers=markers)["epochs"]
    assert list(zip(result["reason"].values, result["culprit"].values, strict=True)) == [
        ("", ""),
        ("duplicate", ""),
        ("bad sample", "C4"),
        ("amplitude", "EOG"),
        ("flat", "C3"),
        ("", ""),
        ("late marker", ""),
        ("incomplete", ""),
    ]
    assert result["count"].item() == 2 and (result["dropped"] == 1).all()
    assert np.isnan(result["data"][~result["kept"]]).all()
    np.testing.assert_allclose(result["average"][0], result["data"].mean("time"))
    assert "6 of 8 trials dropped" in caplog.text


@given(chunkings)
def test_a_trigger_pulse_is_one_event_however_it_is_split(sizes):
    line = np.zeros(10 * RATE)
    line[:5], line[100:130], line[110:120], line[300] = 1, 1, 33, 2
    line[400:450], line[450:500], line[620:660] = 2, 1, 2
    line += (np.arange(len(line)) // 70 % 2 << 16) - (1 << 23)  # BioSemi's status bits
    result = feed(with_trigger(line), epochs(events=[1, 2], trigger="Status"), sizes, (600, 640))
    rows = result["epochs"]
    assert rows["time"].values.tolist() == [1, 3, 4, 4.5, 6.39]
    assert rows["label"].values.tolist() == ["1", "2", "2", "1", "2"]
    assert rows["kept"].values.tolist() == [True] * 4 + [False]


def test_markers_match_as_numbers_and_as_text_but_case_counts():
    labels = ["7", "7.0", "70", "Stimulus/S  1", "a", "A", "9" * 5000, "\0<b>%s\n"]
    markers = [(i + 1.0, label) for i, label in enumerate(labels)]
    events = {"seven": 7, "other": ["Stimulus/S 1", "a"]}
    result = feed(noise(), epochs(events=events), markers=markers)["epochs"]
    assert result["cue"].values.tolist() == ["7", "7.0", "Stimulus/S  1", "a"]
    assert result["count"].values.tolist() == [2, 2]
    assert feed(noise(), epochs(), markers=markers)["epochs"]["count"].item() == len(labels)


def test_a_marker_that_never_comes_is_reported_with_those_that_did(caplog):
    raw = marked(noise(40), [(1, "left"), (2, "Right"), (3, "Right"), (4, "\x1b[2J" + "x" * 999)])
    result = feed(raw, epochs(events=["left", "right"]))["epochs"]
    early, last = (record.getMessage() for record in caplog.records)
    assert "'right' has not come in 30 s" in early
    assert "'right' never came. These did: 'Right' (2×), 'left' (1×), '\\x1b[2J" in last
    assert len(last) < 250
    assert np.isnan(result["average"].sel(condition="right")).all()


def test_with_no_marker_at_all_the_trigger_channel_is_offered(caplog):
    result = neurotide.analyze(with_trigger(np.zeros(200)), epochs(events=1))["epochs"]
    assert result["data"].shape == (0, 1, 101)
    assert "--markers" in caplog.text and "set `trigger` to one of: Status" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tmin": 1, "tmax": 0}, "Make `tmax` the later"),
        ({"tmax": 1e9}, "Times are in seconds"),
        ({"baseline": [-1, 0]}, "between `tmin` and `tmax`"),
        ({"reject": 100}, "100 µV is 100e-6"),
        ({"reject": 1e-4, "channels": "all"}, "differ in unit"),
        ({"events": []}, "empty entry"),
        ({"events": {"a": 1, "b": "1"}}, "two conditions"),
        ({"events": "go", "trigger": "Status"}, "cannot carry 'go'"),
        ({"trigger": "Stats"}, "Did you mean 'Status'"),
    ],
)
def test_wrong_settings_name_the_remedy(settings, message):
    with pytest.raises(NeurotideError, match=message):
        neurotide.analyze(with_trigger(np.zeros(200)), epochs(**settings))
