import importlib.metadata

import numpy as np
import pytest

import neurotide
from neurotide import NeurotideError, registry
from neurotide.pipeline import load, presets
from tests.support import make_raw

TEXT = """\
# Grüße
[[step]]
use = "filter"
highpass = 1
lowpass = 40.0

[[step]]
use = "bands"
mode = "exact"
channels = ["O1", "Oz"]
"""
STEPS = [
    {"use": "filter", "highpass": np.float32(1), "lowpass": 40},
    {"use": "bands", "mode": "exact", "channels": np.array(["O1", "Oz"])},
]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode("utf-16-be"),
        TEXT.upper().replace("OZ", "Oz").encode(),
        f"version = 1\n{TEXT}".encode(),
    ],
    ids=["plain", "bom", "windows", "unmarked", "capitals", "version"],
)
def test_a_file_gives_the_same_steps_however_it_was_saved(tmp_path, content):
    (tmp_path / "p.toml").write_bytes(content)
    assert load(tmp_path / "p.toml") == load(STEPS)


@pytest.mark.parametrize("preset", presets())
def test_every_preset_loads(preset):
    assert load(preset)


@pytest.mark.parametrize("use", registry.BUILT_IN)
def test_every_step_knows_its_name(use):
    assert registry.step_class(use).use == use


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no step"),
        ('[[step]]\nuse = "band"', "no step 'band'. Did you mean 'bands'"),
        ('[[step]]\nuse = "filter"\nhighpas = 1', "no setting 'highpas'. Did you mean 'highpass'"),
        (
            '[[step]]\nuse = "filter"\nhighpass = "1,5"',
            "`highpass` cannot be '1,5'. Expected a number",
        ),
        ('[[step]]\nuse = "filter"\nhighpass = -1', "cannot be -1. Expected a number > 0"),
        ('[[step]]\nuse = "filter"\nhighpass = nan', "finite number"),
        ('[[step]]\nuse = "bands"\nmode = "exakt"', "Did you mean 'exact'"),
        ("[[step]]\nhighpass = 1", "Step 1 does not say what it is"),
        ('[step]\nuse = "bands"', "double brackets"),
        ('[[steps]]\nuse = "bands"', "'steps' outside any step"),
        ("[[step]]\nuse = bands", "not a TOML pipeline.*line 2"),
        ('version = 2\n[[step]]\nuse = "bands"', "Upgrade"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(NeurotideError, match=message):
        load(tmp_path / "p.toml")


def test_wrong_arguments_are_explained():
    raw = make_raw(np.zeros(100), 100)
    for arguments, options, message in [
        ((raw, "bnads"), {}, "Did you mean 'bands'"),
        ((raw, "absent.toml"), {}, "Check the path"),
        ((raw, "bands"), {"chunk": 0}, "1 or more"),
        ((np.zeros((2, 100)), "bands"), {}, "RawArray"),
    ]:
        with pytest.raises(NeurotideError, match=message):
            neurotide.analyze(*arguments, **options)


def test_another_package_adds_a_step_through_its_entry_point(tmp_path, monkeypatch):
    (folder := tmp_path / "lab-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (folder / "entry_points.txt").write_text(
        "[neurotide.steps]\nkeep = processors.signal.pick:Pick\nlost = nowhere:Step\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert importlib.metadata.version("lab") == "1.0"
    steps = [{"use": "keep", "name": "kept", "channels": "E2", "publish": True}]
    assert neurotide.analyze(make_raw(np.ones((9, 2)), 100), steps)["kept"]["data"].shape == (9, 1)
    with pytest.raises(NeurotideError, match="Reinstall"):
        load([{"use": "lost"}])
