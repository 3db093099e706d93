import contextlib

import numpy as np
import pytest

from sinks.tone import RATE, Tone

ROW = {"phase": "train", "cause": "", "level": 0.5, "rewarded": True}


def heard(tone, row):
    """The pitch and the loudness, once it has got there."""
    tone.follow(row)
    change, steady = tone.samples(RATE // 5), tone.samples(RATE)
    assert abs(np.diff(change)).max() < 0.25 * 2 * np.pi * 900 / RATE  # no click
    return abs(np.fft.rfft(steady)).argmax(), abs(steady).max()


def test_the_pitch_follows_the_level_and_only_clean_training_sounds():
    tone = Tone()
    assert heard(tone, ROW) == pytest.approx((440, 0.25), rel=0.01)
    assert heard(tone, ROW | {"level": 0, "rewarded": False}) == pytest.approx(
        (220, 0.04), rel=0.01
    )
    for silent in (
        None,
        ROW | {"cause": "blink"},
        ROW | {"phase": "rest"},
        ROW | {"level": np.nan},
    ):
        heard(tone, ROW | {"level": 1})
        assert heard(tone, silent)[1] < 1e-6


def test_without_a_device_it_says_so_and_goes_on(monkeypatch, caplog):
    with contextlib.suppress(OSError):  # without PortAudio there is no device to take away
        monkeypatch.setattr("sounddevice.default.device", 10**6)
    tone = Tone()
    tone.open()
    tone.follow(ROW)
    tone.close()
    assert tone.trouble == "No sound" and "There is no tone" in caplog.text
