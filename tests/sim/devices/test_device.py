import os
import sys
import threading

import numpy as np
import pytest

import neurotide
from neurotide import NeurotideError
from neurotide.commands.senders.device import link_to
from sim.devices import device
from sim.devices.boards import RELAYS, boards, find
from streamer.channels.declaration import declare, read_declaration
from streamer.lsl import liblsl
from tests.support import FREE, cli


def test_every_board_is_a_valid_stream_or_is_listed_with_no_eeg():
    listing = {line.split()[0]: line for line in cli("device").stdout.splitlines()}
    for name, board in boards().items():
        assert find(name.upper()) == find(str(board.number)) == board and name in listing
        if name in RELAYS:
            continue
        streams, tables = board.streams(name), board.tables()
        for own, kind, preset, rows in streams:
            info = liblsl.load().StreamInfo(own.name, kind, len(own), own.rate, "double64", "x")
            declare(info, own)
            read = read_declaration(info.as_xml()).description
            assert (read.labels, read.types) == (own.labels, own.types)
            assert len(set(rows)) == len(set(own.labels)) and max(rows) < tables[preset]["num_rows"]
            assert {"timestamp_channel", "marker_channel"} <= set(tables[preset])
        count = streams[0].description.types.count("eeg")
        assert count == len(tables[0].get("eeg_channels", ())) and not streams[0].preset
        assert ("no EEG" in listing[name]) == (not count)


def test_the_synthetic_board_is_recorded_from_its_first_sample(tmp_path):
    options = ["--device", "synthetic", "--duration", 2, "--bad", "Oz", "--record", "r.xdf"]
    done = cli("run", "bands", *options, *FREE, cwd=tmp_path)
    raw = neurotide.read(tmp_path / "r.xdf")
    assert done.returncode == 0 and raw.get_data("eeg").shape == (16, 500)
    assert not len(raw.annotations) and raw.ch_names[0] == "Fz" and raw.info["bads"] == ["Oz"]
    assert 5e-6 < raw.get_data("Fz").std() < 2e-5


def test_a_real_file_is_played_as_it_is_read_and_its_gaps_are_exact(data, tmp_path):
    lines = (data / "formats/brainflow/BrainFlow-RAW_cyton.csv").read_text().splitlines(True)
    kept = np.delete(np.arange(1500), np.r_[100:103, 400, 510:520, 700:1000])
    (path := tmp_path / "cut.csv").write_text("".join(lines[i] for i in kept))
    options = ["--board-option", f"file={path}", "--board-option", "master_board=cyton"]
    cli("run", "power", "--device", "playback", *options, "--record", "r.xdf", *FREE, cwd=tmp_path)
    ours, theirs = (neurotide.read(file) for file in (tmp_path / "r.xdf", path))
    gaps = np.rint(250 * np.c_[ours.annotations.onset, ours.annotations.duration])
    assert gaps.tolist() == [[100, 3], [400, 1], [510, 10], [700, 300]]
    np.testing.assert_allclose(
        ours.get_data("eeg")[:, kept], theirs.get_data("eeg")[:, kept], 1e-12
    )


def test_a_board_that_falls_silent_is_tried_again_and_released(monkeypatch, caplog):
    monkeypatch.setattr(device, "_SILENCE", 0.3)
    link, stamps = link_to("synthetic", [], []), []
    with device.Device(link, duration=1.5) as sender:
        push, first = sender._push, link._shim

        def pushed(preset, data, times):
            push(preset, data, times)
            if not preset and not stamps:
                first.stop_stream()
            stamps.extend([] if preset else times)

        sender._push = pushed
        sender.play(threading.Event())
    steps = np.diff(stamps) * 250
    assert "Trying it again" in caplog.text and (steps > 1.01).sum() == 1 and steps.max() > 70
    assert steps.sum() == pytest.approx(374) and not first.is_prepared()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_a_port_with_no_board_behind_it(monkeypatch):
    ends = os.openpty()
    link = link_to("cyton", [], [], serial_port=os.ttyname(ends[1]))
    fcntl = pytest.importorskip("fcntl")
    fcntl.flock(ends[1], fcntl.LOCK_EX)
    with pytest.raises(NeurotideError, match="is busy"):
        link.open()
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(NeurotideError, match="dialout"):
        link.open()
    for end in ends:
        os.close(end)
    with pytest.raises(NeurotideError, match="no serial port"):
        link.open()


@pytest.mark.parametrize(
    ("board", "options", "message"),
    [
        ("cytn", [], "no board 'cytn'. Did you mean 'cyton'"),
        ("cyton", [], "refuses its options. It needs --serial-port"),
        ("synthetic", ["port=3"], "no option 'port'"),
        ("synthetic", ["timeout=soon"], "whole number"),
        ("playback", [f"file={__file__}"], "needs --board-option"),
        ("playback", [f"file={__file__}", "master_board=freeeeg128"], "no row of"),
    ],
)
def test_refusals(board, options, message):
    with pytest.raises(NeurotideError, match=message):
        link_to(board, options, []).open()


def test_values_that_brainflow_would_make_up_are_refused(tmp_path):
    (path := tmp_path / "a.csv").write_text("1\t" * 23 + "1\n" + '"1"\t' * 23 + "1\n")
    with pytest.raises(NeurotideError, match="Line 2 of"):
        link_to("playback", [f"file={path}", "master_board=cyton"], [])


def test_without_brainflow(monkeypatch):
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(NeurotideError, match=r"neurotide\[devices\]"):
        find("cyton")


def test_any_pipeline_runs_on_a_simulated_subject(tmp_path):
    options = ["--simulate", "bci", "--duration", 1, "--record", "r.xdf", *FREE]
    assert cli("run", "power", *options, cwd=tmp_path).returncode == 0
    assert neurotide.read(tmp_path / "r.xdf").get_data("eeg").shape == (32, 500)
