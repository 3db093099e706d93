import numpy as np
import pytest
import xarray as xr

import neurotide
from benchmarks.bci import feedback_accuracy as study
from tests.processors.feedback.signals import Eeg
from tests.support import assert_same, cli


@pytest.mark.parametrize("subject", ["S001", "S002"])
def test_closing_the_eyes_is_rewarded(data, subject):
    passed, rewarded, _ = study.open_then_closed(data, subject)
    assert passed >= 0.6 and rewarded >= 0.5


@pytest.mark.parametrize("names", [study.CYTON, list("abcdefgh")], ids=["named", "unnamed"])
def test_blinks_and_clenches_stop_the_reward_at_once_and_alpha_earns_it(data, names):
    result = study.openbci(data, names)
    assert study.rewards_in(result, [study.ALPHA])[0] > 0.6
    assert study.rewards_in(result, study.BLINKS + study.CLENCHES)[1] < 0.15


def test_the_recording_of_a_session_gives_what_the_participant_saw(tmp_path):
    eeg = Eeg(10).sine(10, 20, 4).blink(6).shift(30_000).fill(np.nan, 8, 8.02)
    eeg.raw().save(source := tmp_path / "s_raw.fif", verbose="error")
    (protocol := tmp_path / "p.toml").write_text('[[step]]\nuse = "feedback"\nbaseline = 3\n')
    files = ("--record", tmp_path / "s.xdf", "-o", tmp_path / "s.nc")
    done = cli(
        "run", protocol, "--file", source, "--speed", 20, "--publish", "tcp://127.0.0.1:*", *files
    )
    assert done.returncode == 0, done.stderr
    tree = neurotide.analyze(tmp_path / "s.xdf", protocol)
    again = tree["feedback"].to_dataset()
    with xr.open_datatree(tmp_path / "s.nc") as live:
        assert_same(again.drop_vars("time"), live["feedback"].to_dataset().drop_vars("time"))
        markers = live["markers"]["label"].values.tolist()
    assert tree["markers"]["label"].values.tolist() == markers == ["baseline", "train"]
    assert again["rewarded"].any() and {"blink", "missing"} <= set(again["cause"].values)
