"""Which stream is which, through restarts, replacements and namesakes."""

import itertools
import subprocess
import sys

import numpy as np
import pytest

import neurotide
from streamer.lsl.identity import Identity, Outlet
from tests.outlets import Amplifier, marker_outlet, pylsl, recorded, tracks
from tests.support import unique, wait_until


def outlet(name="amp", kind="EEG", source_id="A1", host="lab"):
    return Outlet(name, kind, source_id, host, unique(), 250.0, 2, True)


@pytest.mark.parametrize(
    ("first", "later", "same"),
    [
        ({}, {"name": "renamed"}, True),
        ({}, {"name": "sibling"}, False),
        ({}, {"source_id": "B2"}, False),
        ({}, {"kind": "PPG"}, False),
        ({}, {"host": "next door"}, False),
        ({"source_id": ""}, {"source_id": ""}, True),
        ({"source_id": ""}, {"source_id": "", "name": "other"}, False),
        ({"source_id": ""}, {}, False),
        ({"source_id": "-4417213569082277301"}, {"source_id": "880163022415907714"}, True),
    ],
)
def test_a_stream_is_known_by_its_source_id_type_and_host(first, later, same):
    identity = Identity(outlet(**first), "amp", [outlet("sibling")])
    assert identity.owns(outlet(**later)) == same


def followed(live, amplifier, indices):
    """Send, once the run listens, and wait for it to have them."""
    assert amplifier.outlet.wait_for_consumers(30)
    before = live.counts.received
    amplifier.push(indices)
    wait_until(lambda: live.counts.received == before + len(indices))


def test_a_renamed_successor_of_a_silent_outlet_is_followed_and_a_namesake_is_not(tmp_path, caplog):
    old = Amplifier(source_id=unique())
    name, source_id = old.name, old.outlet.get_info().source_id()
    with recorded(tmp_path / "r.xdf", name) as (live, keeper):
        followed(live, old, range(300))
        other = Amplifier(name, source_id=unique())
        wait_until(lambda: "Another stream is called" in caplog.text)
        assert not other.outlet.have_consumers()
        followed(live, Amplifier(origin=old.origin, source_id=source_id), range(1000, 1300))
    assert "followed through a new outlet" in caplog.text
    assert (live.counts.gaps, live.counts.lost) == (1, pytest.approx(700, abs=1))
    assert tracks(tmp_path / "r.xdf") == [(name, source_id, [*range(300), *range(1000, 1300)])]
    assert len(keeper.indices()) == 600


def test_two_headsets_without_source_ids_are_told_apart_by_sending_at_once(tmp_path, caplog):
    ours, count = Amplifier(source_id=""), itertools.count()
    with recorded(tmp_path / "r.xdf", ours.name) as (live, _):
        theirs = Amplifier(ours.name, source_id="")

        def both_send():
            ours.push([index := next(count)])
            theirs.push([-1 - index])
            return "it is another device" in caplog.text

        wait_until(both_send)
        wait_until(lambda: not theirs.outlet.have_consumers() or theirs.push([-1]))
        name, sent = ours.name, next(count)
        wait_until(lambda: live.counts.received == sent)
        ours.outlet = None
        wait_until(lambda: live.state == "reconnecting")
        followed(live, Amplifier(name, source_id="", origin=ours.origin), range(5000, 5010))
    assert tracks(tmp_path / "r.xdf")[0][2] == [*range(sent), *range(5000, 5010)]


def test_streams_that_come_late_are_taken_and_read_back_in_their_order(tmp_path, caplog):
    first, name, events = Amplifier(), unique(), unique()
    options = {"markers": [events, "misspelt"], "timeout": 1.0}
    with recorded(tmp_path / "r.xdf", [first.name, name], **options) as (live, keeper):
        assert "The run begins meanwhile" in caplog.text
        followed(live, first, range(500))
        wait_until(lambda: "It is still waited for" in caplog.text)
        second, (_, markers) = (
            Amplifier(name, origin=first.origin),
            marker_outlet("int32", 0, events),
        )
        assert second.outlet.wait_for_consumers(30) and markers.wait_for_consumers(30)
        wait_until(lambda: len(keeper.reports[-1]["streams"]) == 2)
        markers.push_sample([7], first.origin + 3)
        second.push(range(500, 1100))
        wait_until(lambda: keeper.reports[-1]["streams"][1]["received"] == 600)
        followed(live, first, range(500, 1000))
        wait_until(lambda: keeper.rows["markers"])
    assert live.failures == ["'misspelt' never came."]
    ran = keeper.tree["pick"]["data"]
    again = neurotide.analyze(tmp_path / "r.xdf", [{"use": "pick", "publish": True}])
    assert again["pick"]["channel"].values.tolist() == ran["channel"].values.tolist()
    for data in (ran, again["pick"]["data"]):
        np.testing.assert_allclose(1e6 * data[-400:].T, [np.arange(600, 1000)] * 4, atol=0.3)
    assert again["markers"]["time"].item() == pytest.approx(3, abs=0.002)


def test_record_all_keeps_other_streams_and_they_change_no_result(tmp_path):
    amplifier, other = Amplifier(), Amplifier()
    gaze, eyes = marker_outlet("float32", columns="xy", of_type="Gaze")
    options = {"record_all": True}
    with recorded(tmp_path / "r.xdf", [amplifier.name, gaze], **options) as (live, keeper):
        late, words = marker_outlet("string")
        assert all(o.wait_for_consumers(30) for o in (other.outlet, eyes, words))
        other.push(range(5000))
        eyes.push_sample([0.5, 0.25])
        words.push_sample(["not an event"])
        followed(live, amplifier, range(500))
        wait_until(lambda: live.state == "stalled")
    held = {name: values for name, _, values in tracks(tmp_path / "r.xdf")}
    assert (held[other.name], held[gaze], held[late]) == ([*range(5000)], [0.5], ["not an event"])
    raw = neurotide.read(tmp_path / "r.xdf")
    assert raw.ch_names == ["FC5", "O1"] and not len(raw.annotations) and not keeper.rows["markers"]
    chosen = neurotide.read(tmp_path / "r.xdf", stream=[f"{other.name}@EEG", late])
    assert len(chosen) == 5000 and list(chosen.annotations.description) == ["not an event"]


@pytest.mark.parametrize(("last", "doubted"), [(173, True), (301, False)])
def test_the_marker_that_an_old_liblsl_makes_up_as_it_closes_is_flagged(
    tmp_path, caplog, last, doubted
):
    amplifier, (name, markers) = Amplifier(), marker_outlet("int32")
    with recorded(tmp_path / "r.xdf", amplifier.name, markers=[name]) as (live, keeper):
        followed(live, amplifier, range(2500))
        markers.push_chunk([[code] for code in (*range(1, 301), last)], amplifier.origin + 1)
        wait_until(lambda: keeper.rows["markers"] == 301)
        del markers
        wait_until(lambda: f"'{name}' has gone" in caplog.text)
    assert (f"[{last}], came as its outlet closed" in caplog.text) == doubted


OUTAGE = """
import subprocess, sys, threading
from tests.outlets import *
from tests.support import wait_until

def link(state):
    subprocess.run(["ip", "link", "set", "lo", state], check=True)

def send():
    global sent
    while not done.wait(0.02):
        amplifier.push(range(sent, sent := int(250 * (pylsl.local_clock() - amplifier.origin))))
        markers.push_sample([str(sent)])

def established():
    return subprocess.check_output(["ss", "-Htn", "state", "established"]).count(b"\\n")

link("up")
with open("/proc/sys/net/ipv4/tcp_retries2", "w") as file:  # of this network alone
    file.write("1")
amplifier, (name, markers), done, sent = Amplifier(), marker_outlet("string"), threading.Event(), 0
with recorded(pathlib.Path(sys.argv[1]), amplifier.name, markers=[name]) as (live, keeper):
    (sender := threading.Thread(target=send)).start()
    wait_until(lambda: keeper.rows["markers"] > 50)
    link("down")
    wait_until(lambda: established() == 2 and "has gone" in str(keeper.reports[-1]["warnings"]))
    before = keeper.rows["markers"]
    link("up")
    wait_until(lambda: live.counts.gaps and keeper.rows["markers"] > before + 50)
    done.set()
    sender.join()
    wait_until(lambda: live.counts.received + live.counts.lost == sent)
assert live.counts.gaps == 1 and live.counts.lost > 250
assert (np.diff(keeper.tree["markers"]["label"].values.astype(int)) >= 0).all()
"""


def test_signal_and_markers_return_after_an_outage_that_the_senders_tcp_gave_up_on(tmp_path):
    own_network = ["unshare", "--map-root-user", "--net"]
    if sys.platform != "linux" or subprocess.run([*own_network, "true"]).returncode:
        pytest.skip("there are no network namespaces")
    script = [sys.executable, "-c", f"import pathlib{OUTAGE}", tmp_path / "r.xdf"]
    done = subprocess.run([*own_network, *script], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr[-3000:]


class Sender:
    """One identity in a random history. Its values count up from `base`."""

    def __init__(self, name, base, origin):
        self.name, self.source_id, self.origin = name, unique(), origin
        self.base, self.clock, self.samples, self.markers, self.zombies = base, 0, [], [], []
        self.open()

    def open(self):
        info = pylsl.StreamInfo(self.name, "EEG", 1, 250, "float32", self.source_id)
        self.signal = pylsl.StreamOutlet(info)
        self.events = marker_outlet("int32", 0, self.name, self.source_id)[1]

    def restart(self, lingers):
        self.zombies += [self.signal, self.events] * lingers
        self.open()

    def send(self, count, skip=0):
        indices = self.clock + skip + np.arange(count)
        self.clock = indices[-1] + 1
        self.samples += (self.base + indices).tolist()
        self.markers.append(int(self.base + indices[count // 2]))
        self.events.push_sample(self.markers[-1:], self.origin + indices[count // 2] / 250)
        stamps = (self.origin + indices / 250).tolist()
        self.signal.push_chunk((self.base + indices)[:, None].tolist(), stamps)


@pytest.mark.parametrize("seed", range(3))
def test_in_a_random_history_all_is_recorded_under_its_sender_or_counted(tmp_path, seed):
    rng, name, origin, path = np.random.default_rng(seed), unique(), pylsl.local_clock(), tmp_path
    ours, others = Sender(name, 0, origin), []
    steps = [{"use": "filter", "highpass": 1.0, "publish": True}]
    turns = ["send", *rng.permutation(["stall", "restart", "replace", "namesake", "restart"])]
    options = {"markers": [name], "record_all": True}
    with recorded(path / "r.xdf", name, steps, **options) as (live, keeper):
        for turn in [*turns, *rng.choice(turns, 2)]:
            sender, skip = ours, 0
            if turn == "stall":
                wait_until(lambda: live.state == "stalled")
            elif turn == "namesake":
                others.append(sender := Sender(name, 100_000 * (1 + len(others)), origin))
            elif turn != "send":
                ours.restart(lingers=turn == "replace")
                skip = int(rng.integers(10, 400))
            assert sender.signal.wait_for_consumers(30) and sender.events.wait_for_consumers(30)
            sender.send(int(rng.integers(300, 500)), skip)
            wait_until(lambda: live.counts.received == len(ours.samples))
            wait_until(lambda: keeper.rows["markers"] == len(ours.markers))
        wait_until(lambda: live.state == "stalled")
    assert live.counts.received + live.counts.lost == ours.clock and not live.failures
    held = tracks(path / "r.xdf")
    for sender in (ours, *others):
        own = [value for _, key, values in held if key == sender.source_id for value in values]
        assert sorted(own) == sorted(sender.samples + sender.markers)
    again = neurotide.analyze(path / "r.xdf", steps)
    np.testing.assert_array_equal(again["filter"]["data"], keeper.tree["filter"]["data"])
    np.testing.assert_array_equal(again["gaps"]["lost"], keeper.tree["gaps"]["lost"])
    for tree, start in ((again, 0), (keeper.tree, keeper.tree["filter"]["time"].values[0])):
        assert tree["markers"]["label"].values.tolist() == [*map(str, ours.markers)]
        assert np.rint(250 * (tree["markers"]["time"].values - start)).tolist() == ours.markers
