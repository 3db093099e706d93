"""The frame of the page: quality, timing and settings, and files that are not as they should be."""

import os
import subprocess
import sys
import tomllib
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
import xarray as xr

import neurotide
from neurotide import NeurotideError, Result, Schema, Step, Variable
from neurotide.commands.files.report import report
from neurotide.report.overview.settings import to_toml
from sinks.results.netcdf_file import ResultsFile
from streamer.result import GAPS, MARKERS
from tests.neurotide.report.pages import Page, analyzed, noise, written
from tests.support import assert_same, make_raw

BANDS = {"use": "bands", "freqs": 12, "rate": 10}


@dataclass(kw_only=True)
class Level(Step):
    use = "level"
    until: float = 1e9

    def setup(self, context):
        return Schema({"level": Variable(("time",), unit="V"), "word": Variable(("time",), "str")})

    def process(self, chunk, *_):
        if chunk.start >= 100 * self.until:
            raise ValueError("out of luck")
        values = {"level": np.array([2e-6]), "word": np.array(["calm"])}
        return Result(np.array([chunk.start / 100]), values)

    def summary(self):
        return {"tally": xr.Dataset({"count": ("kind", [7, 8])}, {"kind": ["first", "second"]})}


def test_faulty_channels_are_named_and_a_plug_in_gets_a_section(tmp_path):
    names = ["C3", "C4", "Cz", "Pz", "Fz", "Oz", "STI"]
    data = noise(names=names).get_data().T * [1, 1, 0, 20, 1, 1, 0]
    data[100:160, 4] = np.nan
    page = Page(analyzed(tmp_path, make_raw(data, 100, names, ["eeg"] * 6 + ["stim"]), [Level()]))
    assert "not a medical device" in page["header"].text
    assert "3 channels in doubt" in page["header"].text
    signal = page["Signal quality"]
    doubts = [signal.row(name)[-1] for name in names]
    assert doubts == ["", "", "flat", "large", "bad samples", "", ""]
    assert float(signal.row("C3")[1].removesuffix(" µV")) == pytest.approx(10, rel=0.1)
    assert "No gap" in page["Gaps and latency"].text
    assert {"level", "(µV)"} <= set(page["level"].pictures[0])
    assert page["level"].row("word")[-1] == "calm (6×)"
    assert page["level"].row("second") == ["8"]


def test_a_live_file_shows_its_gaps_and_latency_from_its_own_start(tmp_path):
    file = ResultsFile(tmp_path / "live.nc")
    file.begin({"gaps": GAPS}, {"clock": "lsl", "rate": 100.0, "source": "amp"})
    for second, latency in enumerate([0.002, None, 0.002, 0.05, 0.001]):
        steps = {"slow": {"lag": second / 2, "load": 0.4}}
        counts = {
            "received": 100 * (second + 1),
            "start": 8999.0,
            "lost": 0,
            "measured_rate": 100.02,
        }
        file.report({"stamp": 9000.0 + second, "latency": latency, "steps": steps, **counts})
    gaps = {"duration": [0.25, 0.5], "lost": [25, 50], "cause": ["dropout", "dropout"]}
    file.write(
        "gaps", Result(np.array([9001.5, 9003]), {k: np.array(v) for k, v in gaps.items()}), 0
    )
    file.end({})
    page = Page(file.path)
    assert "2 gaps. Samples lost: 75." in page["header"].text
    timing = page["Gaps and latency"]
    assert (timing.facts["median latency"], timing.facts["worst second"]) == ("2 ms", "50 ms")
    assert timing.row("2.500") == ["0.25", "25", "dropout"]
    assert timing.row("dropout") == ["2", "75"]
    assert timing.row("slow") == ["40%", "40%", "1", "2"]


def test_the_printed_pipeline_gives_the_same_results(tmp_path):
    steps = [
        {"use": "filter", "highpass": 1.0, "notch": [20, 30]},
        BANDS | {"bands": {'low "µ"': [2, 9.5], "high": [9.5, 30]}, "name": "mine"},
    ]
    part = Page(analyzed(tmp_path, noise(), steps))["Settings and versions"]
    (tmp_path / "again.toml").write_text(part.code[0], encoding="utf-8")
    again = neurotide.analyze(noise(), tmp_path / "again.toml")
    assert_same(again["mine"], neurotide.analyze(noise(), steps)["mine"])
    assert part.row("numpy") == [np.__version__]
    odd = [{"use": "a\\\n\x7f😀", "a.b": {"": [1e-7, True]}}]
    assert tomllib.loads(to_toml(odd))["step"] == odd


def test_a_failed_step_is_told_and_keeps_its_rows(tmp_path):
    page = Page(analyzed(tmp_path, noise(), [Level(until=2)]))
    assert "Step 'level' failed: ValueError: out of luck" in page["header"].text
    assert "out of luck" in page["level"].text
    assert page["level"].row("word")[-1] == "calm (2×)"


def test_an_old_unfinished_and_damaged_file_still_gives_a_page(tmp_path, monkeypatch, caplog):
    path = analyzed(tmp_path, noise(), [BANDS])
    with h5py.File(path, "r+") as file:
        del file["signal"], file.attrs["versions"], file["bands/intensity"]
        file.attrs.update({"complete": 0, "pipeline": "[{"})
    monkeypatch.delenv("NEUROTIDE_DEBUG")
    page = Page(path)
    assert "did not end in good order" in page["header"].text
    assert "no record" in page["Signal quality"].text
    assert "does not hold the versions" in page["Settings and versions"].text
    assert "does not hold its pipeline" in page["Settings and versions"].text
    assert "could not be made" in page["Band intensities"].text
    assert page["Band intensities"].row("skeleton")[1] == "Hz"
    assert "cut short" in caplog.text


@pytest.mark.parametrize("data", [np.full((300, 1), np.nan), np.ones((3, 1))])
def test_a_dead_or_tiny_recording_gives_a_page(tmp_path, data):
    steps = [BANDS | {"scalogram": True}, {"use": "epochs", "events": "go"}]
    page = Page(analyzed(tmp_path, make_raw(data, 100), steps))
    assert "No cue came" in page["Epochs"].text
    assert "no spectrum: too short, or flat" in page["Signal quality"].pictures[0]


def test_the_command_needs_no_qt_and_ignores_the_users_matplotlibrc(tmp_path):
    written(tmp_path / "results.nc", {"markers": (MARKERS, [1], {"label": ["go"]})})
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nbackend: qtagg\n")
    code = "import sys; sys.modules['PySide6'] = None; from neurotide.cli import main; main()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, "-c", code, "report", "results.nc"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "Wrote results.html"), done.stderr
    assert (tmp_path / "results.html").read_bytes() == Page(tmp_path / "results.nc").html.encode()


def test_the_command_replaces_only_a_report(tmp_path, capsys):
    path = written(tmp_path / "r.nc", {})
    report(path, tmp_path / "new" / "r.html")
    report(path, tmp_path / "new")
    assert "Replaced" in capsys.readouterr().out
    before = path.read_bytes()
    with pytest.raises(NeurotideError, match="is no report, so it is kept"):
        report(path, path)
    with pytest.raises(NeurotideError, match="Cannot write"):
        report(path, path / "r.html")
    assert path.read_bytes() == before
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["new", "r.html", "r.nc"]


def test_what_is_not_results_is_refused_with_a_remedy(tmp_path):
    whole = written(tmp_path / "whole.nc", {"gaps": (GAPS, [], {})})
    (tmp_path / "cut.nc").write_bytes(whole.read_bytes()[:3000])
    with h5py.File(whole) as file:
        at, content = h5py.h5o.get_info(file["gaps/lost"].id).addr, whole.read_bytes()
    (tmp_path / "holed.nc").write_bytes(content[:at] + bytes(16) + content[at + 16 :])
    noise().save(tmp_path / "a_raw.fif", verbose="error")
    xr.Dataset({"a": ("b", [1])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(whole, "r+") as file:
        file.attrs["format_version"] = 2
    for name, complaint in {
        "absent.nc": "There is no file",
        "cut.nc": "cannot be read as results",
        "holed.nc": "cannot be read as results",
        "a_raw.fif": "neurotide analyze",
        "other.nc": "holds no results",
        "whole.nc": "Upgrade neurotide",
    }.items():
        with pytest.raises(NeurotideError, match=complaint):
            report(tmp_path / name)
    assert not list(tmp_path.glob("*.html*"))
