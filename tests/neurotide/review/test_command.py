"""From `review` to `export` and `report`."""

import csv
import sys
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
import xarray as xr
from PySide6.QtCore import QTimer

from neurotide import NeurotideError
from neurotide.cli import app
from neurotide.report import events, page
from neurotide.report.drawing import plots
from neurotide.report.results import opened
from neurotide.report.steps.spikes import rate
from sinks.export.recording import export
from sinks.results.judgements import find_judgements
from sinks.viewer import launch as viewer
from sinks.viewer.review.window import ReviewWindow
from tests.reviews import judgements_of, listed, spiked


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NEUROTIDE_DEBUG", "1")


def run(line):
    app(line.split(), standalone_mode=False)


def reviewed(line, *actions):
    """Run the command, with a reader who does these things and closes the window."""

    def read():
        shown = viewer.application().topLevelWidgets()
        for window in [w for w in shown if isinstance(w, ReviewWindow) and w.isVisible()]:
            window.page.pointer = window.page.area.center()
            for action in actions:
                window.controls.actions[action].trigger()
            window.close()

    viewer.application()
    timer = QTimer(interval=10)
    timer.timeout.connect(read)
    timer.start()
    try:
        run(line)
    finally:
        timer.stop()


def judged(**settings):
    judgements = judgements_of(listed(spiked(), Path("rest.nc"), **settings))
    judgements.judge(0, "accept")
    judgements.judge(1, "reject")
    judgements.judge(4, "reject")
    judgements.add(17.0, "F7-T3")
    return judgements


def test_the_detector_runs_once_and_the_review_resumes(capsys, caplog):
    export(spiked(), recording := Path("data/rest.edf"))
    before = recording.read_bytes()
    with caplog.at_level("INFO", "neurotide"):
        reviewed("review data/rest.edf --bad Cz", "first", "add")
    results = Path("data/rest-spikes.nc")
    assert f"Wrote {results}" in capsys.readouterr().out
    assert max(getattr(record, "progress", 0) for record in caplog.records) == 1
    made = results.stat().st_mtime_ns
    reviewed("review data/rest.edf", "last", "add")
    assert f"Going on with the results in {results}" in capsys.readouterr().out
    assert list(find_judgements(results).added) == pytest.approx([5, 35], abs=0.05)
    assert (results.stat().st_mtime_ns, recording.read_bytes()) == (made, before)
    reviewed("review data/rest.edf --rate 250")
    assert not find_judgements(results) and find_judgements(Path("data/rest-spikes-judged.nc"))


def test_refusals(monkeypatch):
    export(spiked(), Path("rest.fif"))
    listed(spiked(1), Path("rest-spikes.nc"))
    listed(spiked(), Path("rest.nc"))
    with h5py.File(listed(spiked(seconds=2), Path("bands.nc"), spikes=()), "r+") as file:
        file["spikes"].attrs["use"] = "bands"
    for line, words in [
        ("review rest.nc", "Give the recording first"),
        ("review rost.fif", "Did you mean 'rest.fif'"),
        ("review rest.fif gone.nc", "There is no file"),
        ("review rest.fif rest.fif", "cannot be read as results"),
        ("review rest.fif bands.nc", "no `spikes` step"),
        ("review rest.fif", "another recording.*Give -o another folder"),
        ("review rest.fif -o rest.fif/out", "Cannot keep the results"),
        ("review rest.fif rest.nc -o out", "Leave -o out"),
        ("export rest.nc -o a.csv --accepted", "needs judgements"),
    ]:
        with pytest.raises(NeurotideError, match=words):
            run(line)
    monkeypatch.setattr(sys, "platform", "linux")
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    for line in ("review rest.fif rest.nc", "review rest.fif -o out"):
        with pytest.raises(NeurotideError, match="needs a window, and there is no display"):
            run(line)


def table(name):
    return list(csv.DictReader(Path(name).read_text().splitlines()))


def test_export_uses_the_judgements_and_says_so(capsys):
    judged()
    for line in ("all.csv", "a.txt", "sure.txt --accepted", "plain.csv --ignore-judgements"):
        run(f"export rest.nc -o {line}")
    assert capsys.readouterr().out.count("1 accepted, 2 rejected, 1 added, 3 unjudged") == 3
    assert [(r["time"], r["judgement"], r["spikes.group"]) for r in table("all.csv")][:4] == [
        ("3.0", "accepted", "0"), ("6.0", "rejected", "1"), ("14.0", "unjudged", "0"),
        ("17.0", "added", ""),
    ]  # fmt: skip
    assert mne.read_annotations("a.txt").onset.tolist() == [3, 14, 17, 22, 33]
    assert mne.read_annotations("sure.txt").onset.tolist() == [3, 17]
    columns = ["score", "width", "elapsed", "channel", "bad", "group"]
    assert list(table("plain.csv")[0]) == ["time", *(f"spikes.{name}" for name in columns)]


def test_an_event_added_to_live_results_is_on_their_clock():
    judged()
    with h5py.File("rest.nc", "r+") as file:
        file.attrs["clock"] = "lsl"
        file["spikes/time"][:] += 5000
    run("export rest.nc -o all.csv")
    assert (table("all.csv")[3]["time"], table("all.csv")[3]["spikes.elapsed"]) == (
        "5017.0",
        "17.0",
    )


def blocks(name, judgements):
    with opened(Path("rest.nc")) as root, plots.styled():
        root.judgements = judgements
        made = page._step(root, name).blocks
    facts = next(block.items for block in made if block.kind == "facts")
    tables = {
        b.caption: [dict(zip(b.header, r, strict=True)) for r in b.rows]
        for b in made
        if b.kind == "table"
    }
    return facts, tables, b"".join(b.svg for b in made if b.kind == "picture").decode()


def test_the_report_has_the_groups_with_their_dipoles_and_judgements():
    judgements = judged()
    fits = {"position": (("group", "xyz"), [[0.05, 0.04, 0.03], [np.nan] * 3])}
    fits |= {"orientation": fits["position"], "accepted": ("group", [True, False])}
    fits |= {"amplitude": ("group", [2e-7, np.nan]), "correlation": ("group", [0.98, np.nan])}
    xr.Dataset(attrs={"use": "dipoles"}).to_netcdf(
        "rest.nc", "a", group="dipoles", engine="h5netcdf"
    )
    xr.Dataset(fits).to_netcdf("rest.nc", "a", group="dipoles/groups", engine="h5netcdf")
    facts, tables, pictures = blocks("spikes", judgements)
    assert (facts["detections"], facts["rejected"], facts["per minute"]) == ("6", "2", "7.5")
    first, second = tables["Groups"]
    assert (first["channel"], first["events"], first["accepted"], first["per minute"]) == (
        "F8",
        "3",
        "1",
        "4.5",
    )
    assert (first["dipole x, y, z (mm)"], first["moment (nA m)"]) == ("50, 40, 30", "200")
    assert (second["rejected"], second["per minute"]) == ("2", "0")
    assert tables["Added in the review"] == [{"time (s)": "17.000", "channel": "F7-T3"}]
    assert "2 events, rejected" in pictures and "events a minute" in pictures


def test_a_later_steps_rows_take_the_judgements_of_their_spikes():
    judgements = judged()
    rows = xr.Dataset(coords={"time": [3.001, 5.999, 10, 25, 39]}, attrs={"use": "dipoles"})
    rows.to_netcdf("rest.nc", "a", group="dipoles", engine="h5netcdf")
    with opened(Path("rest.nc")) as root:
        assert events.standing(root.child("dipoles")).all()
        root.judgements = judgements
        assert events.standing(root.child("dipoles")).tolist() == [True, False, True, False, True]
        assert "rejected 2 of" in next(events.review_note(root.child("dipoles"))).text


def test_the_command_reports_results_without_groups_and_events_that_only_a_reader_found(capsys):
    judgements_of(listed(spiked(seconds=3), Path("rest.nc"), spikes=(), grouped=False)).add(
        1.5, "T3"
    )
    run("report rest.nc")
    html = Path("rest.html").read_text("utf-8")
    assert "Used the judgements" in capsys.readouterr().out
    assert "<dt>per minute</dt><dd>20</dd>" in html and "holds no groups" in html


def test_a_rate_is_of_the_time_that_was_recorded():
    raw = spiked()
    raw.set_annotations(mne.Annotations(7.5, 7.5, "BAD_ACQ_SKIP"))
    with opened(listed(raw, Path("rest.nc"), spikes=())) as root:
        edges, rates = rate.rates(root, [np.array([1, 2, 6, 39.9])])
        assert rate.recorded(root) == 32.5
    assert edges.tolist() == list(range(0, 41, 5))
    np.testing.assert_allclose(rates[0], [24, 24, np.nan, 0, 0, 0, 0, 12])
