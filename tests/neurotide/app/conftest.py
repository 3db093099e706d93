import threading

import numpy as np
import pytest

from tests.outlets import Amplifier, pylsl


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("NEUROTIDE_APP", str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.fixture
def amplifier():
    """It sends in real time, and each value is the sample's index."""
    amplifier, done = Amplifier(), threading.Event()
    amplifier.sent = 0

    def send():
        while not done.wait(0.02):
            due = int((pylsl.local_clock() - amplifier.origin) * amplifier.rate)
            amplifier.push(np.arange(amplifier.sent, due))
            amplifier.sent = due

    def fall_silent():
        done.set()
        thread.join()

    amplifier.fall_silent = fall_silent
    (thread := threading.Thread(target=send)).start()
    yield amplifier
    fall_silent()
    del amplifier.outlet
