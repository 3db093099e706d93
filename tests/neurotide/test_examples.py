"""The programs in `examples`."""

import contextlib
import socket
import subprocess
import sys
from pathlib import Path

import neurotide
from sim import scenarios
from tests.support import read_until

EXAMPLES = Path(__file__).parents[2] / "examples"


@contextlib.contextmanager
def example(name, *arguments):
    command = [sys.executable, "-u", EXAMPLES / name, *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def test_a_protocol_is_tried_offline_with_and_without_sham():
    with example("feedback_offline.py") as child:
        assert 20 < int(read_until(child, r"what was earned for (\d+)%")[1]) < 80


def test_the_game_follows_a_session(tmp_path):
    scenarios.make("neurofeedback", 0).raw(60).save(path := tmp_path / "a_raw.fif", verbose="error")
    with (
        neurotide.start("alpha", file=path) as run,
        example("feedback_game.py", run.address) as game,
    ):
        assert read_until(game, r"(\w+) +\| +\|")[1] == "baseline"


def test_the_speller_flashes_and_the_decoder_hears_of_it(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    address = free_address()
    with (
        example("speller_subject.py"),
        example("speller.py", "HI", address),
        neurotide.start(
            "p300", "speller-subject", markers="speller-flashes", publish=address, timeout=60
        ) as run,
    ):
        heard = (r["cue"].values for r in run if r.attrs["topic"] == "decode" and r.sizes["time"])
        assert next(heard)[0].split()[0] in ("row", "column")


def test_the_stimulus_program_cues_a_trial_and_hears_from_the_decoder():
    address = free_address()
    with (
        example("bci_subject.py"),
        example("bci_stimulus.py", address) as stimulus,
        neurotide.start("bci", "bci-subject", markers="bci-cues", publish=address, timeout=60),
        neurotide.Subscriber(address, "markers", timeout=60) as markers,
    ):
        hand = read_until(stimulus, r"Clench your (\w+) fist ... relax. Calibrating.")[1]
        assert next(markers)["label"].item() == hand
