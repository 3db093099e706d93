"""Each page's commands and Python examples, run in order as a reader would.

Only what a test cannot have is changed: there is no window, ports and stream names are its own, and
what would run for ever is cut short.
"""

import contextlib
import re
import shlex
import shutil
import socket
import textwrap
import threading
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import pytest
import typer

import neurotide
from neurotide.cli import app
from sim import scenarios
from sim.recording import Recording
from sim.replay import Replay, looped
from sinks.export.recording import export
from tests.processors.events import simulated
from tests.support import FREE, started, unique

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
# These need another machine, a subject's anatomy or a person. Tests of their own run their like.
ONLY_PARSED = ("--network", "--scheduler", "view", "head", "transfer", "train", "bci-subject")
ONLY_PARSED += ("review", "--serial-port", "app")
PLACEHOLDERS = r"\b(NAME|MyAmplifier|EEG|EMG)\b"
MARKER_PLACEHOLDERS = r"\b(EVENTS|Events|MyMarkers|MyCues)\b"


class Enough(Exception):
    pass


def commands(block):
    lines = re.findall(r"^[ $]*neurotide (.*)", block, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def parse(words, command=None):
    command = command or typer.main.get_command(app)
    if hasattr(command, "commands"):
        return parse(words[1:], command.commands[words[0]])
    return command.make_context("neurotide", list(words)).params


@pytest.fixture(scope="module")
def rest(tmp_path_factory):
    raw = scenarios.make("emsica", 0).raw(32)
    raw.set_annotations(mne.Annotations([0.3, 0.6], 0, ["1", "2"]))
    export(raw, path := tmp_path_factory.mktemp("manual") / "rest.edf")
    return path


class Reader:
    """Follows one page in an empty folder."""

    def __init__(self, stack, rest):
        self.stack, self.rest, self.done = stack, rest, 0
        self.sending = set()
        self.stem = unique("manual")

    def provide(self, text):
        """Make the files and streams that the text takes for granted, and rename its streams."""
        for name in re.findall(r"\b(?:rest|recording|patient)\.edf", text):
            shutil.copy(self.rest, name)
        if "study/" in text:
            Path("study").mkdir(exist_ok=True)
            shutil.copy(self.rest, "study")
        if "meg_raw.fif" in text:
            simulated([0.5])[0].save("meg_raw.fif", verbose="error")
            text = re.sub(r'"at": \[.*?\]', '"at": [6.0]', text)
        for seed, name in enumerate(re.findall(r"\b\w+day_raw\.fif", text)):
            scenarios.make("bci", seed).raw(42).save(name, verbose="error")
        if "table.csv" in text:
            Path("table.csv").write_text("Cz,Oz\n" + "0.01,0.02\n0.02,0.01\n" * 50)
        if re.search(r'(export |read\(")session.xdf', text) and not Path("session.xdf").exists():
            self.run(["run", "bands", "--stream", "NAME", "--record", "session.xdf"])
        text = re.sub(MARKER_PLACEHOLDERS, "NAME-markers", text)
        if not re.search(r"\bAmp\b", text):
            text = re.sub(PLACEHOLDERS, lambda found: self.send(found[1]), text)
        return re.sub(r"\bAmp\b", f"{self.stem}-Amp", text)

    def send(self, placeholder):
        name = f"{self.stem}-{'other' if placeholder == 'EMG' else 'eeg'}"
        if name not in self.sending:
            self.sending.add(name)
            recording, stop = Recording(neurotide.read(self.rest).crop(0, 1)), threading.Event()
            replay = self.stack.enter_context(
                contextlib.closing(Replay(recording.description, name))
            )
            thread = threading.Thread(target=replay.play, args=(looped(recording, 10), stop))
            thread.start()
            self.stack.callback(thread.join)
            self.stack.callback(stop.set)
        return name

    def run(self, words):
        settings = parse(words)
        if set(words) & set(ONLY_PARSED):
            return
        self.done += 1
        words = shlex.split(self.provide(shlex.join(words)))
        words = [word for word in words if word not in ("--view", "--display")]
        if words[0] == "replay":
            self.stack.enter_context(started(*words))
            return
        if words[0] in ("run", "demo"):
            words += [*FREE, "--duration", "2.2" if "s01.xdf" in words else "0.3"]
            words += ["--headless"] if words[0] == "demo" else ["--timeout", "60"]
        elif words[0] == "streams" and len(words) > 1:
            words += ["--timeout", "60"]
        elif words[0] == "simulate" and not settings["output"]:
            words += ["--duration", "0.3", "--name", unique()]
        if "--osc" in words:
            words[words.index("--osc") + 1] = f"127.0.0.1:{self.udp_port()}"
        assert not app(words, standalone_mode=False), words

    def udp_port(self):
        listener = self.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]

    def execute(self, code):
        self.done += 1
        printed = []

        def show(*values):
            printed.append(values)
            if len(printed) == 3:
                raise Enough

        code = self.provide(code).replace('stream="amp", unit={"emg": "mV"}', 'unit={"eeg": "uV"}')
        with contextlib.ExitStack() as stack, contextlib.suppress(Enough):
            if "127.0.0.1:5555" in code:
                run = stack.enter_context(neurotide.start("bands", self.send("NAME")))
                code = code.replace("tcp://127.0.0.1:5555", run.address)
            names = {"__name__": "__main__", "neurotide": neurotide, "print": show}
            stack.callback(lambda: "socket" in names and names["socket"].context.destroy(0))
            stack.callback(plt.close, "all")
            exec(code, names)


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if re.search(r"```python|^[ $]*neurotide ", page.read_text("utf-8"), re.M)
    ],
    ids=lambda page: page.name,
)
def test_the_page_works_as_written(page, rest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    text = page.read_text(encoding="utf-8")
    with contextlib.ExitStack() as stack:
        reader = Reader(stack, rest)
        if "my.toml" in text:
            Path("my.toml").write_text('[[step]]\nuse = "bands"')
        for block in BLOCK.finditer(text):
            language, code = block.groups()
            if language == "toml":
                if named := re.search(
                    r"as `(\w+\.toml)`[^`]*(`\w+`[^`]*)?$", text[: block.start()]
                ):
                    Path(named[1]).write_text(code)
            elif language == "python":
                reader.execute(textwrap.dedent(code))
            else:
                for words in commands(code):
                    reader.run(words)
    assert reader.done or page.name in ("app.md", "heads.md")
