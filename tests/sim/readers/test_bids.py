"""Sidecars, and exports that read back or say what they changed."""

import json

import mne
import numpy as np
import pytest
from typer.testing import CliRunner

import neurotide
from neurotide import NeurotideError
from neurotide.cli import app
from sinks.export.recording import export
from streamer.channels.positions import standard_positions
from tests.sim.readers.writers import edf, notes_of
from tests.support import make_raw

VALUES = 1e-6 * np.random.default_rng(0).normal(0, 20, (500, 4))


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


@pytest.mark.parametrize("ending", ["edf", "vhdr"])
def test_sidecars_give_types_bad_channels_markers_and_positions(tmp_path, ending):
    folder = tmp_path / "sub-1/eeg"
    raw = make_raw(VALUES, 250, ["X1", "X2", "X3", "ECG"])
    export(
        raw.set_annotations(mne.Annotations([1], 0, "own")),
        path := folder / f"sub-1_task-a_eeg.{ending}",
    )
    assert len(neurotide.read(path).annotations) == 1
    (tmp_path / "task-a_channels.tsv").write_text(
        "name\ttype\tunits\tstatus\nX1\tEEG\tuV\tbad\nX2\tVEOG\tn/a\tn/a\nX3\tn/a\nECG\tEEG\tV\tgood\n"
    )
    (folder / "sub-1_task-b_events.tsv").write_text("onset\n0.1\n")
    (folder / "sub-1_task-a_events.tsv").write_text(
        "onset\tduration\ttrial_type\tvalue\n0.5\tn/a\tgo\t1\nn/a\t0\tx\t2\n1.5\t0.2\tn/a\t3\n"
    )
    (folder / "sub-1_space-CTF_electrodes.tsv").write_text(
        "name\tx\ty\tz\nX1\t80\t30\t10\nX3\tn/a\tn/a\tn/a"
    )
    (folder / "sub-1_space-CTF_coordsystem.json").write_text('{"EEGCoordinateSystem": "CTF"}')
    raw = neurotide.read(path)
    assert (raw.get_channel_types(), raw.info["bads"]) == (["eeg", "eog", "eeg", "eeg"], ["X1"])
    assert notes_of(raw) == [(125, 0, "go"), (375, 50, "3")]
    np.testing.assert_allclose(raw.get_data().T, VALUES, atol=1e-8)
    np.testing.assert_allclose(raw.info["chs"][0]["loc"][:3], [-0.03, 0.08, 0.01])
    assert neurotide.read(path, types={"ECG": "ecg"}).get_channel_types()[3] == "ecg"


def test_an_export_to_bids_reads_back_here_and_in_mne_bids(tmp_path, caplog):
    import mne_bids

    raw = make_raw(VALUES, 250, ["Cz", "Pz", "Oz", "X1"], ["eeg"] * 3 + ["ecg"])
    raw.set_montage("fsaverage_1005").set_annotations(mne.Annotations([1], 0.2, "go"))
    raw.info["bads"] = ["Pz"]
    raw.save(source := tmp_path / "a_raw.fif", verbose="error")
    words = ("export", source, "-o", tmp_path / "tree", "--bids", "sub-01_task-rest")
    command(*words)
    assert not caplog.text
    path = mne_bids.BIDSPath("01", task="rest", datatype="eeg", root=tmp_path / "tree")
    for back in (neurotide.read(path.fpath), mne_bids.read_raw_bids(path, verbose="error")):
        assert (back.get_channel_types()[3], back.info["bads"]) == ("ecg", ["Pz"])
        assert notes_of(back) == [(250, 50, "go")]
        np.testing.assert_allclose(back.get_data().T, VALUES, rtol=1e-6)
        np.testing.assert_allclose(
            back.info["chs"][0]["loc"][:3], standard_positions()["Cz"], atol=1e-4
        )
    with pytest.raises(NeurotideError, match="already"):
        command(*words)


@pytest.mark.parametrize("ending", ["_raw.fif", ".edf", ".vhdr"])
def test_an_export_takes_any_names_and_says_which_it_changed(tmp_path, ending, caplog):
    np.save(source := tmp_path / "a.npy", 1e6 * VALUES)
    names = ["Référence", "l1\nl2", "中文;a=b\\1", "a name far longer than EDF takes"]
    command(
        "export", source, "-o", tmp_path / f"b{ending}", "--rate", 250, "--labels", ",".join(names)
    )
    back = neurotide.read(tmp_path / f"b{ending}")
    np.testing.assert_allclose(back.get_data().T, VALUES, atol=1e-8)
    assert back.ch_names[1] == "l1 l2"
    for old, new in zip(names, back.ch_names, strict=True):
        assert (f"{old!r} as {new!r}" in caplog.text) == (old != new)


def test_exports_help_lists_only_the_flags_that_it_takes():
    assert "--types" in (said := command("export", "--help")) and "--montage" not in said


def test_info_shows_each_channel_and_what_was_assumed(tmp_path):
    counts = np.random.default_rng(0).integers(-300, 300, (2, 100))
    signals = dict.fromkeys(["Cz", "Pz", "Oz", "EKG1", "Mystery"], counts)
    (path := tmp_path / "a.edf").write_bytes(
        edf(signals, [0, 3], [(0.5, "go")], units={"Pz": b".V"})
    )
    facts = json.loads(command("info", path, "--json"))
    assert (facts["format"], facts["duration"], facts["markers"]) == ("edf", 4, {"go": 1})
    assert facts["gaps"] == [{"time": 1, "duration": 2}]
    cz, pz, _, heart, mystery = facts["channels"]
    assert cz["position"] == pytest.approx(standard_positions()["Cz"]) and not cz["assumed"]
    assert 5e-6 < cz["size"] < 5e-5 and heart["type"] == "ecg"
    assert (pz["assumed"]["unit"]["flag"], mystery["assumed"]["type"]["flag"]) == (
        "--unit",
        "--types",
    )
    assert '--types "Mystery=TYPE"' in command("info", path)
    assert '--types "Mystery' not in command("info", path, "--types", "Mystery=emg")
