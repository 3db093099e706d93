from pathlib import Path

import numpy as np
import pytest

import neurotide
from neurotide import NeurotideError
from neurotide.commands.models.train import train
from tests.processors.decode.subjects import TIMING, subject
from tests.support import cli


@pytest.fixture
def files(tmp_path):
    for seed in (0, 1):
        subject("abc", seed=seed).save(tmp_path / f"{seed}_raw.fif", verbose="error")
    return sorted(tmp_path.glob("*.fif"))


def test_train_prints_its_score_and_a_step_that_runs(files, tmp_path):
    options = ["--event", "one=a", "--event", "rest=b,c", "--tmax", 1.9, "--window", 1]
    done = cli("train", *files, *options, "-o", tmp_path / "my model.json")
    assert "rest: 16 of 16 trials right" in done.stdout
    assert "accuracy 1.00 (chance 0.50" in done.stdout
    (tmp_path / "p.toml").write_text(done.stdout[done.stdout.index("[[step]]") :])
    result = neurotide.analyze(subject(seed=5), tmp_path / "p.toml")["decode"]
    assert result["label"].sel(time=[1.9, 3.9], method="nearest").values.tolist() == ["one", "rest"]


def test_the_steps_before_decode_are_applied(files, tmp_path, capsys):
    steps = '[[step]]\nuse = "pick"\nchannels = ["E1", "E2", "E3"]\n[[step]]\nuse = "decode"\n'
    (tmp_path / "p.toml").write_text(steps + 'model = "not yet there.json"')
    train(files=files, event=["a", "b"], pipeline=str(tmp_path / "p.toml"), **TIMING)
    assert "on 3 channels" in capsys.readouterr().out


def test_a_channel_that_spoils_the_trials_is_named(tmp_path):
    raw = subject()
    raw[2, :] = np.nan
    raw.save(tmp_path / "x_raw.fif", verbose="error")
    with pytest.raises(NeurotideError, match=r"12 bad sample\. Bad samples were on E3, which"):
        train(files=[tmp_path / "x_raw.fif"], event=["a", "b"], **TIMING)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"The markers are: 'a' \(4×\), 'b' \(4×\), 'c' \(4×\)"),
        ({"event": ["a", "d"]}, r"'d' never came. These did: 'a' \(4×\)"),
        ({"event": ["a", "c"], "tmax": 4.0}, "'c' has 3 trials, and needs 4. 1 of 8 trials"),
        ({"event": ["a", "b"], "window": 9.0}, "fit between"),
        ({"band": ["mu"]}, "as 8-13"),
        ({"output": Path(__file__)}, "exists, and is kept"),
    ],
)
def test_train_names_what_is_wrong(files, options, message):
    with pytest.raises(NeurotideError, match=message):
        train(files=files[:1], **TIMING | options)
