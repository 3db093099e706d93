"""Recordings, as pyxdf and as we read them."""

import contextlib
import json
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
import pyxdf

import neurotide
from neurotide import NeurotideError
from sinks.export.recording import export
from sinks.recording.recorder import Recorder
from sinks.recording.xdf_file import XdfFile, element
from streamer.channels.corrections import Corrections
from tests.outlets import PASS, Amplifier, Keeper, marker_outlet
from tests.support import FREE, assert_same, make_raw, read_until, running, started, wait_until

AWKWARD = ["<b>&amp;</b> ]]>", "tab\there\nand a line", "=1+1, ü", "x" * 300]
PIPELINE = [*PASS, {"use": "filter", "highpass": 1}, {"use": "bands"}]
SENT = np.r_[:1500, 1750:3000]


def load(path):
    streams, header = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    return {stream["info"]["name"][0]: stream for stream in streams}, header


def record_session(path):
    """Jittered stamps, a gap, awkward markers, and a unit that the user corrects."""
    amplifier, keeper, recorder = Amplifier(kind="int16"), Keeper(), Recorder(path)
    (words, word_outlet), (codes, code_outlet) = marker_outlet("string"), marker_outlet("int32")
    silent, _silent_outlet = marker_outlet("string")
    jitter = np.random.default_rng(0).normal(0, 0.002, len(SENT))
    options = {
        "markers": [words, codes, silent],
        "corrections": {amplifier.name: Corrections(units={"": "0.5 uV"}, bads=("O1",))},
    }
    with (
        contextlib.closing(recorder),
        running(PIPELINE, amplifier.name, [keeper, recorder], tap=recorder, **options) as live,
    ):
        for second, text in enumerate(AWKWARD, start=2):
            word_outlet.push_sample([text], amplifier.origin + second)
        code_outlet.push_sample([7], amplifier.origin + 9)
        amplifier.push(SENT, jitter)
        wait_until(lambda: live.counts.received == len(SENT))
        wait_until(lambda: keeper.rows["markers"] == len(AWKWARD) + 1)
    return amplifier, amplifier.origin + SENT / 250 + jitter, words, keeper.tree


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    path = tmp_path_factory.mktemp("session") / "session.xdf"
    return path, *record_session(path)


def test_pyxdf_gets_the_samples_stamps_markers_and_settings(session):
    path, amplifier, stamps, words, _ = session
    streams, header = load(path)
    signal = streams[amplifier.name]
    assert signal["time_series"].dtype == np.int16 and (signal["time_series"].T == SENT).all()
    np.testing.assert_array_equal(signal["time_stamps"], stamps)
    assert signal["footer"]["info"]["sample_count"] == ["2750"] and signal["clock_values"]
    assert [row[0] for row in streams[words]["time_series"]] == AWKWARD
    settings = json.loads(header["info"]["neurotide"][0]["settings"][0])
    assert settings["pipeline"][1]["highpass"] == 1


def test_analyze_on_the_recording_gives_what_the_run_gave(session):
    path, *_, live = session
    again = neurotide.analyze(path, PIPELINE)
    for name in ("pick", "bands"):
        assert_same(*(tree[name].to_dataset().drop_vars("time") for tree in (again, live)), rtol=0)
    assert again["pick"]["data"][-1, 0] == pytest.approx(2999 * 0.5e-6)
    assert (again["gaps"]["time"].item(), again["gaps"]["lost"].item()) == (6.0, 250)
    assert again["markers"]["label"].values.tolist() == [*AWKWARD, "7"]
    np.testing.assert_allclose(again["markers"]["time"], [2, 3, 4, 5, 9], atol=0.002)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_recording_opens_whole(version):
    raw = neurotide.read(Path(__file__).parent / f"recording-format-{version}.xdf")
    expected = np.zeros(3000)
    expected[SENT] = SENT * 0.5e-6
    np.testing.assert_allclose(raw.get_data(), [expected, expected])
    assert (raw.ch_names, raw.info["bads"]) == (["FC5", "O1"], ["O1"])
    assert list(raw.annotations.description) == [*AWKWARD, "BAD_ACQ_SKIP", "7"]


@pytest.mark.parametrize("ending", [".fif", ".edf", ".vhdr"])
def test_an_export_keeps_the_signal_the_markers_and_the_gap(session, tmp_path, ending):
    raw = neurotide.read(session[0])
    export(raw, path := tmp_path / f"out{ending}")
    back = mne.io.read_raw(path, verbose="error")
    np.testing.assert_allclose(back.get_data()[:, SENT], raw.get_data()[:, SENT], atol=3e-8)
    np.testing.assert_allclose(np.unique(back.annotations.onset), raw.annotations.onset, atol=0.004)
    assert back.annotations.description[0].endswith(AWKWARD[0])
    assert back.annotations.description[2].endswith(AWKWARD[2])
    gaps = neurotide.analyze(path, PASS)["gaps"]
    assert (gaps["time"].item(), gaps["lost"].item()) == (6.0, 250)
    with pytest.raises(NeurotideError, match="exists, and is kept"):
        export(raw, path)


def test_edf_marks_samples_that_were_not_numbers(tmp_path):
    x = 1e-5 * np.sin(np.arange(500) / 5) + 0.05
    x[100:110] = np.nan
    export(make_raw(x, 250), tmp_path / "out.edf")
    back = mne.io.read_raw(tmp_path / "out.edf", verbose="error")
    assert [(n["onset"], n["duration"], n["description"]) for n in back.annotations] == [
        (0.4, 0.04, "BAD_NAN")
    ]
    np.testing.assert_allclose(back.get_data()[0, 110:], x[110:], atol=2e-8)


def test_a_recording_never_replaces_a_file(session):
    with pytest.raises(NeurotideError, match="never replaced"):
        Recorder(session[0])
    with pytest.raises(NeurotideError, match="never replaced"):
        XdfFile(session[0], element("info"))


def test_a_write_that_is_cut_anywhere_in_its_content_leaves_a_valid_file(tmp_path):
    info = element("info", name="s", channel_count=1, nominal_srate=10, channel_format="float32")
    file = XdfFile(path := tmp_path / "cut.xdf", element("info", version="1.0"))
    file.stream_header(1, info)
    file.samples(1, np.ones((5, 1), "f4"), np.arange(5) / 10)
    real, states = file._file, []

    class Watched:
        def write(self, content):
            states.append(path.read_bytes())
            return real.write(content[:7])

        def __getattr__(self, name):
            return getattr(real, name)

    file._file = Watched()
    file.samples(1, np.full((5, 1), 2, "f4"), np.arange(5, 10) / 10)
    file.close()
    assert len(states) > 10 and len(load(path)[0]["s"]["time_stamps"]) == 10
    for state in states:
        path.write_bytes(state)
        assert load(path)[0]["s"]["time_series"].tolist() == [[1]] * 5


@pytest.mark.skipif(sys.platform != "linux", reason="it limits a file size as Linux does")
def test_a_full_disk_is_reported_the_analysis_goes_on_and_the_file_stays_readable(tmp_path):
    import resource

    amplifier, path = Amplifier(), tmp_path / "full.xdf"
    with started("run", "bands", "--stream", amplifier.name, "--record", path, *FREE) as run:
        assert amplifier.outlet.wait_for_consumers(60)
        resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
        amplifier.push(range(500))
        wait_until(lambda: path.stat().st_size > 500 * 17)
        amplifier.push(range(500, 2500))
        read_until(run, "Recording to .* has stopped: File too large")
        amplifier.push(range(2500, 3000))
        read_until(run, "received 3,000")
        run.terminate()
        assert run.wait(20) == 1
    values = load(path)[0][amplifier.name]["time_series"][:, 0]
    assert len(values) >= 500 and (values == np.arange(len(values))).all()
