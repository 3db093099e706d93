import dataclasses
import shutil
from importlib.metadata import entry_points
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurotide import pipeline
from neurotide.app import naming, set_up, settings
from neurotide.app.desk import Desk
from neurotide.app.set_up import SetUp
from neurotide.registry import BUILT_IN, step_class
from streamer.errors import NeurotideError
from tests.neurotide.app.user import at_the_window

VERSION_1 = Path(__file__).with_name("set-up-1.json")


def field(use, name):
    return next(own for own in dataclasses.fields(step_class(use)) if own.name == name)


@pytest.mark.parametrize(
    ("use", "name", "text", "value"),
    [
        ("bands", "channels", "O1, Oz", ["O1", "Oz"]),
        ("bands", "channels", "eeg", "eeg"),
        ("bands", "channels", "1, 2", ["1", "2"]),
        ("bands", "name", "007", "007"),
        ("bands", "name", "12", "12"),
        ("bands", "freqs", "8, 10.5, 12", [8, 10.5, 12]),
        ("bands", "bands", "alpha = [8, 12]", {"alpha": [8, 12]}),
        ("bands", "rate", "1,5", "1,5"),
        ("fns", "pairs", '["C3", "C4"], ["O1", "O2"]', [["C3", "C4"], ["O1", "O2"]]),
        ("decode", "model", r"C:\my, models\a.npz", r"C:\my, models\a.npz"),
    ],
)
def test_a_setting_is_read_as_people_type_it(use, name, text, value):
    assert settings.understood(text, field(use, name)) == value


@pytest.mark.parametrize("use", BUILT_IN)
def test_every_default_reads_back_from_its_text(use):
    for own in dataclasses.fields(step_class(use)):
        if own.init and (text := settings.shown(default := settings.default_of(own))):
            again = settings.understood(text, own)
            assert settings.shown(again) == text and isinstance(again, str) == (text == default)


def test_every_preset_has_a_form_and_is_saved_as_it_was(tmp_path):
    with at_the_window() as user:
        user.stage("Pipeline")
        for name in pipeline.presets():
            user.window.pipeline.choose(name)
            written = pipeline.entries(name)
            given = {(at, key) for at, step in enumerate(written) for key in step if key != "use"}
            assert given <= set(user.window.pipeline.editors)
            (path := tmp_path / "copy.toml").write_bytes(settings.as_file(written))
            assert pipeline.entries(path) == written


@given(st.text(max_size=8) | st.sampled_from(["..", "../x", "/x", "a\\b", "007", "C:", "1e3"]))
def test_a_name_is_kept_as_it_is_or_refused(name):
    try:
        path = naming.next_recording(SetUp(participant=name, folder="study"))
    except NeurotideError as error:
        assert "participant" in str(error) and not (name.isalnum() and name.isascii())
    else:
        assert path.resolve().parents[2] == Path("study").resolve()
        assert path.name == f"sub-{name}_task-rest_run-01_eeg.xdf"


def test_the_run_number_is_above_that_of_any_file_of_the_task(tmp_path):
    (folder := tmp_path / "sub-a/ses-2/eeg").mkdir(parents=True)
    for name in ("task-REST_run-07_eeg.html", "task-rest2_run-20_eeg.xdf"):
        (folder / f"sub-a_ses-2_{name}").touch()
    chosen = SetUp(participant="a", session="2", folder=str(tmp_path))
    assert naming.next_recording(chosen) == folder / "sub-a_ses-2_task-rest_run-08_eeg.xdf"


def test_version_1_of_the_set_up_opens(tmp_path):
    desk = Desk(Path(shutil.copy(VERSION_1, tmp_path)))
    words = desk.next_ticket().arguments
    assert pipeline.entries(words[1]) == [{"use": "bands", "rate": 5}]
    assert " ".join(words[2:-4]) == (
        "--stream Amp --labels Cz,O1 --types O1=eog --unit uV --unit Cz=mV --bad Cz "
        "--markers Cues --duration 60 --record-all --marker-delay 0.03"
    )


@pytest.mark.parametrize("text", ['{"version": 2}', "{", '{"version": 1, "task": 3}', "[]"])
def test_a_set_up_that_cannot_be_read_is_kept(tmp_path, text):
    (path := tmp_path / "mine.json").write_text(text)
    desk = Desk(path)
    desk.set_up.participant = "01"
    desk.save()
    assert "Correct it, or move it away" in desk.trouble and path.read_text() == text


def test_choices_are_saved_for_next_time(home):
    with at_the_window() as user:
        user.click(user.window.source.kinds["simulate"])
        user.pick(user.window.source.choices, "bands")
    assert set_up.read(home / "set-up.json").source_flags() == ["--simulate", "bands"]


def test_the_launcher_is_installed():
    (launcher,) = entry_points(group="gui_scripts", name="neurotide-app")
    assert callable(launcher.load())
