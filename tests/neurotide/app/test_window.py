import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QMessageBox

from neurotide.app import set_up
from neurotide.app.set_up import SetUp
from neurotide.app.window.channels import BAD, LABEL, UNIT
from tests.neurotide.app.user import at_the_window
from tests.outlets import marker_outlet, tracks
from tests.support import FREE, assert_same, read_until, started, wait_until

ANY_PORT = " ".join(FREE)


def saved(home, folder, **choices):
    chosen = SetUp(participant="01", folder=str(folder), more=ANY_PORT, **choices)
    set_up.save(chosen, home / "set-up.json")


def samples(path, name):
    return np.array(next(values for own, _, values in tracks(path) if own == name))


def test_from_an_outlet_to_a_report_and_the_shown_command_gives_the_same(
    amplifier, tmp_path, monkeypatch
):
    cues, outlet = marker_outlet("string")
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not opened.append(url))
    with at_the_window() as user:
        window = user.window
        user.click(window.next)
        user.is_told("Choose a stream")
        user.pick(window.source.choices, amplifier.name)
        user.pick(window.source.markers, cues, tick=True)
        user.click(window.next)

        user.wait(lambda: window.channels.table.rowCount() == 2)
        assert window.viewer.tabs.tabText(0) == "quality"
        user.cell(0, UNIT, "furlong")
        user.is_told("'furlong' is no unit")
        user.cell(0, BAD)
        user.cell(0, LABEL, "Cz")
        user.cell(1, UNIT, "0.5 uV")
        user.wait(lambda: window.viewer.view and window.viewer.view.channels.labels == ["Cz", "O1"])
        user.click(window.next)

        user.fill(window.pipeline.editors[0, "rate"], "fast")
        user.is_told("`rate` cannot be 'fast'. Expected a number")
        user.fill(window.pipeline.editors[0, "rate"], "5")
        user.click(window.pipeline.editors[0, "scalogram"])
        user.click(window.next)

        page = window.record
        user.fill(page.folder, str(tmp_path / "my data"))
        user.fill(page.more, ANY_PORT)
        user.fill(page.participant, "../007")
        user.click(page.record)
        user.is_told("Write it as '007'")
        user.fill(page.participant, "007")
        user.click(page.record)
        user.sees(window.vitals.state, "● Recording")
        user.wait(outlet.have_consumers)
        outlet.push_sample(["cue"])
        user.press("m3nmoved 3 cm\n")
        user.sees(window.vitals.markers, "markers 5")
        user.wait(lambda: window.viewer.feed.status["received"] > 3 * amplifier.rate)
        assert window.vitals.gaps.text() == "gaps 0" and "GB free" in window.vitals.disk.text()
        assert window.minimumSizeHint().width() < 1300 and window.minimumSizeHint().height() < 680
        user.click(page.stop)

        user.click(user.wait(lambda: window.page is window.finish and window.finish.report))
        user.wait(lambda: opened)
        assert "gaps 0; markers 5." in window.finish.summary.toPlainText()
        command = shlex.split(window.finish.command.text.toPlainText())
        user.click(window.next)
        user.sees(page.plan, "sub-007_task-rest_run-02_eeg.xdf")

    recording = tmp_path / "my data/sub-007/eeg/sub-007_task-rest_run-01_eeg.xdf"
    assert Path(opened[0].toLocalFile()) == recording.with_suffix(".html")
    assert "bands" in recording.with_suffix(".html").read_text()
    kept, notes = samples(recording, amplifier.name), samples(recording, "operator").tolist()
    assert notes == ["mark", "3", notes[2], f"{notes[2]}: moved 3 cm"]
    assert samples(recording, cues).tolist() == ["cue"]
    ours = xr.load_datatree(recording.with_suffix(".nc"))["bands"].to_dataset()
    assert ours.channel.values.tolist() == ["Cz", "O1"] and "energy" in ours
    assert ours.bad.all("time").values.tolist() == [True, False]
    assert np.allclose(np.diff(ours.time), 0.2, atol=1e-3)

    amplifier.fall_silent()
    recording.parent.rename(tmp_path / "first")
    recording.parent.mkdir()
    wait_until(lambda: not amplifier.outlet.have_consumers())
    with started(*command[1:]) as again:
        wait_until(amplifier.outlet.have_consumers, 60)
        amplifier.push(kept)
        read_until(again, f"received {len(kept):,}")
        again.terminate()
        assert again.wait(60) == 0
    theirs = xr.load_datatree(recording.with_suffix(".nc"))["bands"].to_dataset()
    assert_same(ours.drop_vars("time"), theirs.drop_vars("time"), rtol=1e-6)


RECORDS = """
from tests.neurotide.app.user import at_the_window
with at_the_window() as user:
    user.click(user.window.record.record)
    user.sees(user.window.vitals.state, "● Recording")
    print("recording after", user.clicks, "click", flush=True)
    user.wait(lambda: False)
"""


def test_a_killed_window_loses_no_sample_and_a_new_one_finds_the_run(amplifier, home, tmp_path):
    saved(home, tmp_path, sources={"stream": amplifier.name}, pipeline="quality")
    command, root = [sys.executable, "-X", "utf8", "-c", RECORDS], Path(__file__).parents[3]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as first:
        try:
            read_until(first, "recording after 1 click")
            children, before = psutil.Process(first.pid).children(), amplifier.sent
        finally:
            first.kill()
    with at_the_window() as user:
        window = user.window
        user.sees(window.vitals.state, "● Recording")
        user.press("7")
        user.sees(window.vitals.markers, "last: 7")
        assert not window.close()
        user.answer("Cancel")
        assert window.isVisible() and user.desk.recording.running
        after = amplifier.sent
        user.wait(lambda: amplifier.sent > after + 50)
        assert not window.close()
        user.answer("Stop and close")
        user.wait(lambda: not window.isVisible())
    kept = samples(user.desk.ended.recording, amplifier.name)
    assert kept[0] < before < after < kept[-1] and (np.diff(kept) == 1).all()
    wait_until(lambda: not any(is_alive(child) for child in children))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_board_is_recorded_after_a_look_and_a_killed_run_is_told_of(home, tmp_path):
    pytest.importorskip("brainflow")
    saved(home, tmp_path, kind="device", sources={"device": "cyton"}, pipeline="quality")
    (tmp_path / "file").touch()
    with at_the_window() as user:
        window, page = user.window, user.window.record
        user.stage("Source")
        user.sees(window.source.note, "It needs the serial port")
        user.fill(window.source.port, str(tmp_path / "no-port"))
        user.click(window.next)
        user.is_told("port")
        user.stage("Source")
        user.fill(window.source.port, "")
        user.pick(window.source.choices, "synthetic")
        user.click(window.next)
        user.wait(lambda: window.channels.table.rowCount() == 16)
        user.stage("Record")
        user.fill(page.folder, str(tmp_path / "file"))
        user.click(page.record)
        user.is_told("Choose another folder")
        user.fill(page.folder, str(tmp_path))
        user.click(page.record)
        user.sees(window.vitals.state, "● Recording 0:00:02")
        assert not window.close()
        user.answer("go on recording")
        user.wait(lambda: not window.isVisible())
        run, user.desk.recording = user.desk.recording, None
    run._process.kill()
    run.wait()
    with at_the_window() as user:
        user.is_told("killed")
        assert user.window.page is user.window.finish and not user.window.findChild(QMessageBox)
        assert len(samples(user.desk.ended.recording, "synthetic")) > 250
