"""What real senders declare, and the faults that they have, each through a real outlet."""

import itertools
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurotide
from neurotide import NeurotideError
from neurotide.commands.corrections import Flags
from sim.faults import Faults
from sim.recording import Recording
from sim.replay import Replay
from sim.senders import SENDERS
from streamer.channels.declaration import read_declaration
from streamer.lsl import subscription
from streamer.lsl.discovery import outlet_of as seen
from streamer.lsl.inlet import Inlet
from streamer.lsl.ring import Cursor
from tests.outlets import PASS, Amplifier, Keeper, marker_outlet, pylsl
from tests.support import cli, make_raw, running, unique, wait_until

T = np.arange(2500) / 250
CLEAN = make_raw(20e-6 * np.sin(2 * np.pi * T[:, None] * [10, 6]), 250, ["O1", "Fz"])
BANDS = [{"use": "pick", "publish": True}, {"use": "bands"}]


def flags(**given):
    names = ("unit", "labels", "types", "montage", "sensors", "bad", "rate")
    return Flags(*([given[name]] if name in given else [] for name in names))


def through_lsl(raw, pipeline=BANDS, speed=100, **sender):
    recording, keeper = Recording(raw), Keeper()
    replay = Replay(recording.description, unique(), speed, **sender)
    with running(pipeline, replay.name, [keeper]) as live:
        replay.play(recording.pieces(replay.chunk_size), threading.Event())
        wait_until(lambda: live.counts.received == replay.sent)
    replay.close()
    return keeper


def outlet_of(channels, kind="float32"):
    info = pylsl.StreamInfo(name := unique(), "EEG", len(channels), 250, kind, name)
    entries = info.desc().append_child("channels")
    for channel in channels:
        entry = entries.append_child("channel")
        for key, value in zip(("label", "unit", "type"), channel, strict=False):
            entry.append_child_value(key, value)
    return name, pylsl.StreamOutlet(info)


def push(outlet, rows):
    outlet.push_chunk(rows, (pylsl.local_clock() + np.arange(len(rows)) / 250).tolist())


@pytest.fixture(scope="module")
def imitated():
    """All at once, as each spends its time waiting for LSL."""
    with ThreadPoolExecutor(len(SENDERS)) as pool:
        return dict(
            zip(SENDERS, pool.map(lambda s: through_lsl(CLEAN, like=s), SENDERS), strict=True)
        )


@pytest.mark.parametrize("sender", SENDERS)
def test_each_sender_gives_the_clean_result(imitated, sender):
    keeper, clean = imitated[sender], neurotide.analyze(CLEAN, BANDS)
    signal, status = keeper.tree["pick"]["data"], keeper.reports[-1]
    labels = ["ch1", "ch2"] if sender == "openbci" else ["O1", "Fz"]
    assert signal["channel"].values.tolist() == labels  # and no counter, stamp or trigger
    np.testing.assert_allclose(signal - signal[0], CLEAN.get_data().T, atol=0.06e-6)
    assert (
        keeper.tree["bands"]["leading"].values[250:] == clean["bands"]["leading"].values[250:]
    ).all()
    assert (status["lost"], status["gaps"]) == (0, 0)
    assert abs(signal["time"][0] - pylsl.local_clock()) < 120


def test_one_sine_in_any_unit_agrees_and_odd_labels_are_all_kept():
    units = {"uV": 1, "μV": 1, "mV": 1e-3, "V": 1e-6, "0": 1e-6, "counts": 1, "percent": 1}
    labels = ["T8-P8", "T8-P8", "-", "-", "Cz", "Pz", "Charge"]
    kinds = ["EEG", "eeg", "ExG", "", "Eeg", "EEG", "EEG"]
    name, outlet = outlet_of(list(zip(labels, units, kinds, strict=True)), "double64")
    sine, keeper = 50 * np.sin(2 * np.pi * 10 * T[:500]), Keeper()
    with running(PASS, name, [keeper]) as live:
        push(outlet, np.outer(sine, list(units.values())))
        wait_until(lambda: live.counts.received == 500)
    data = keeper.tree["pick"]["data"]
    assert data["channel"].values.tolist() == ["T8-P8", "T8-P8#2", "-", "-#2", "Cz", "Pz", "Charge"]
    np.testing.assert_allclose(data, np.outer(sine, [1e-6] * 6 + [1]))
    assert "no unit for Pz" in keeper.reports[-1]["warnings"][0]


def test_flags_fill_in_what_a_stream_leaves_out():
    name, outlet = outlet_of([()] * 3, "int32")
    given = flags(
        labels="fp1, O2,Arm",
        types="Arm=EMG",
        unit="0.5 uV",
        bad="o2",
        rate="125",
        montage="standard_1020",
    )
    keeper, steps = Keeper(), [*PASS, {"use": "bands"}]
    with running(steps, name, [keeper], corrections=given.per_stream([name])) as live:
        rows = np.arange(750).reshape(250, 3) % 50
        outlet.push_chunk(rows, (pylsl.local_clock() + np.arange(250) / 125).tolist())
        wait_until(lambda: live.counts.received == 250)
    np.testing.assert_allclose(keeper.tree["pick"]["data"], 0.5e-6 * rows)
    bands = keeper.tree["bands"]
    assert (
        bands["channel"].values.tolist() == ["Fp1", "O2"]
        and "O2" in bands.attrs["channel_positions"]
    )
    assert bands["bad"].all("time").values.tolist() == [False, True]
    assert keeper.tree.attrs["rate"] == 125 and not keeper.reports[-1]["warnings"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"labels": "a,b,c"}, "gives 3 names"),
        ({"types": "Cz=eeeg"}, "Did you mean 'eeg'"),
        ({"types": "eeg,eeg,eeg"}, "gives 3 types"),
        ({"unit": "furlongs"}, "such as uV"),
        ({"unit": "fT"}, "No channel .* measures in T"),
        ({"bad": "Czz"}, "Did you mean 'Cz'"),
        ({"montage": "biosemi65"}, "Did you mean 'biosemi64'"),
        ({"rate": "fast"}, "such as 250"),
    ],
)
def test_a_wrong_flag_is_explained(given, message):
    _, outlet = outlet_of([("Cz", "uV"), ("Pz", "uV")])
    with pytest.raises(NeurotideError, match=message):
        flags(**given).parse().apply(read_declaration(outlet.get_info().as_xml()))


def test_streams_name_shows_what_was_understood_and_doubts_the_unit():
    name, outlet = outlet_of([("Cz", "V"), ("Pz", "V"), ("Railed", "")])
    rows = np.c_[CLEAN.get_data().T * 1e6, np.full(len(T), 187_500)]

    def send():
        if outlet.wait_for_consumers(60):
            push(outlet, rows)

    (sender := threading.Thread(target=send)).start()
    done = cli("streams", name)
    sender.join()
    assert "250.00 Hz measured" in done.stdout and "unit assumed, flat or railed" in done.stdout
    assert "too much for a brain signal" in done.stderr and "--unit" in done.stderr


def test_injected_faults_are_counted_flagged_and_survived():
    raw = make_raw(np.tile(CLEAN.get_data().T, (3, 1)), 250, ["O1", "Fz"])
    faults = Faults.parse(["dropout=0.4,nan", "jitter", "drift=100", "lumps=0.5", "every=8"])
    steps = [{"use": "filter", "highpass": 1, "publish": True}, {"use": "bands"}]
    keeper = through_lsl(raw, steps, faults=faults)
    status, bands = keeper.reports[-1], keeper.tree["bands"]
    assert (status["received"], status["lost"], status["gaps"]) == (7200, 300, 3)
    assert status["bad_samples"] == 48 and status["measured_rate"] == pytest.approx(
        250.025, abs=0.02
    )
    assert bands["bad"].any("time").values.tolist() == [True, False]
    settled = ~(bands["bad"] | bands["edge"]).values
    assert (bands["leading"].values == [2, 1])[settled].all() and settled.any(axis=0).all()


def test_an_injected_restart_is_one_gap_and_every_sample_is_accounted_for():
    recording, keeper = Recording(make_raw(np.arange(10_000) * 1e-6, 250)), Keeper()
    replay = Replay(recording.description, unique(), 20, faults=Faults(restart=1, every=10))
    pieces = recording.pieces(50)
    with running(PASS, replay.name, [keeper]) as live:

        def slowly():
            for piece in pieces:
                if piece.start == 1600:  # the outlets have just come back
                    wait_until(lambda: live.state == "reconnecting")
                    wait_until(lambda: live.state == "running")
                if piece.start == 2500:
                    return
                yield piece

        replay.play(slowly(), threading.Event())
        wait_until(lambda: live.counts.received + live.counts.lost >= 2500)
    assert (live.counts.gaps, live.counts.lost, keeper.indices()[-1]) == (1, 300, 2499)


def test_wrong_faults_are_explained():
    for words, message in [
        (["dropuot"], "'dropout'"),
        (["nan=x"], "nan=12"),
        (["restart=9"], "every=18"),
    ]:
        with pytest.raises(NeurotideError, match=message):
            Faults.parse(words)


def test_stamps_that_step_back_are_one_break():
    amplifier, keeper = Amplifier(), Keeper()
    with running(PASS, amplifier.name, [keeper]) as live:
        amplifier.push(range(2000), np.repeat([0.0, -2.0], 1000))
        wait_until(lambda: live.counts.received == 2000)
    assert (live.counts.gaps, live.counts.lost) == (1, 0)
    assert (keeper.indices() == np.arange(2000)).all() and (
        keeper.tree["pick"]["time"].diff("time") > 0
    ).all()


def test_stamps_in_bursts_make_no_gap():
    amplifier, keeper, index = Amplifier(), Keeper(), np.arange(2500)
    with running(PASS, amplifier.name, [keeper]) as live:
        amplifier.push(index, (124 - index % 125) / 250)  # each has the time of its burst's last
        wait_until(lambda: live.counts.received == 2500)
    assert live.counts.gaps == 0 and (keeper.indices() == index).all()
    assert keeper.tree["pick"]["time"].values[-1] == pytest.approx(
        amplifier.origin + 9.996, abs=0.004
    )


def test_markers_stay_within_a_sample_over_an_hour_of_drift():
    amplifier, keeper = Amplifier(rate=1000, kind="int8"), Keeper()
    (name, markers), rng = marker_outlet("string"), np.random.default_rng(0)
    steps, rows = [{"use": "resample", "rate": 1, "publish": True}], np.zeros((50_000, 2), "i1")
    with running(steps, amplifier.name, [keeper], markers=[name]) as live:
        for start in range(0, 3_600_000, len(rows)):
            times = amplifier.origin + (start + np.arange(len(rows))) / 1000.012
            for time in times[5000::10_000]:
                markers.push_sample(["tick"], time)
            amplifier.outlet.push_chunk(rows, (times + rng.normal(0, 5e-4, len(rows))).tolist())
            wait_until(lambda start=start: live.counts.received >= start)
        wait_until(lambda: live.counts.received == 3_600_000)
    errors = keeper.tree["markers"]["time"].values - keeper.tree["resample"]["time"].values[5::10]
    assert live.counts.gaps == 0 and np.abs(errors).max() < 1e-3


def test_a_silent_marker_stream_takes_no_memory_in_half_an_hour_of_polls(monkeypatch):
    name, _outlet = marker_outlet("string")
    (info,) = pylsl.resolve_byprop("source_id", name, timeout=30)
    polls, take = itertools.count(), subscription.Subscription._take
    monkeypatch.setattr(subscription, "_WAIT", 0.0)
    monkeypatch.setattr(
        subscription.Subscription, "_take", lambda *a, **k: [next(polls), take(*a, **k)]
    )
    listener = subscription.Subscription(seen(info), [], None, lambda time, label: None)
    wait_until(lambda: listener.ready)
    tracemalloc.start()
    start = next(polls)
    wait_until(lambda: next(polls) > start + 36_000, 90)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    listener.close()
    assert held < 36_000 * 8


def test_signal_and_markers_may_share_a_source_id_and_a_marker_may_be_on_sample_0():
    amplifier, keeper = Amplifier(), Keeper()
    info = pylsl.StreamInfo(unique(), "Markers", 1, 0, "string", amplifier.name)
    markers, (silent, _silent) = pylsl.StreamOutlet(info), marker_outlet("float32", 1e4)
    with running(PASS, amplifier.name, [keeper], markers=[amplifier.name, silent]) as live:
        markers.push_sample(["x" * 10_000], amplifier.origin)
        amplifier.push(range(10))
        wait_until(lambda: live.counts.received == 10 and keeper.reports[-1]["warnings"])
    assert keeper.tree["markers"]["label"].item() == "x" * 4096
    assert keeper.tree["markers"]["time"].item() == pytest.approx(
        keeper.tree["pick"]["time"].values[0], abs=2e-3
    )


def test_a_hundred_starts_and_stops_each_deliver_and_leave_no_thread():
    threads = threading.active_count()

    def five_times(_):
        amplifier = Amplifier()
        (info,) = pylsl.resolve_byprop("source_id", amplifier.name, timeout=30)
        for lap in range(5):
            inlet = Inlet(seen(info), [], seconds=1.0)
            cursor = Cursor(inlet.ring, np.ones(2))
            inlet.start()
            amplifier.push([lap])
            wait_until(lambda cursor=cursor: cursor.waiting)
            inlet.close()
            assert cursor.read(9).data.tolist() == [[lap, lap]]

    with ThreadPoolExecutor(20) as pool:
        list(pool.map(five_times, range(20)))
    assert threading.active_count() == threads


@pytest.mark.parametrize(("channels", "rate"), [(5000, 100), (1000, 1e6)])
def test_a_stream_past_the_limits_is_refused(channels, rate):
    with pytest.raises(NeurotideError, match="The limits are 4096 channels"):
        Inlet(seen(pylsl.StreamInfo("huge", "EEG", channels, rate, "float32", "huge")), [])


HEADER = (
    "<info><name>a</name><type>EEG</type><channel_count>2</channel_count><nominal_srate>250"
    "</nominal_srate><desc><channels><channel><label>Cz</label><unit>uV</unit><conversion>2"
    "</conversion><location><X>10</X><Y>20</Y><Z>90</Z></location></channel></channels></desc></info>"
)
scraps = st.sampled_from(
    ["<", "&#1;", "nan", "1e999", "-", "99999999", "\0", "<mne_info>{</mne_info>"]
)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, len(HEADER)), scraps | st.text(max_size=3)), max_size=2))
def test_a_damaged_description_is_read_or_refused(edits):
    xml = HEADER
    for at, text in edits:
        xml = xml[:at] + text + xml[at:]
    try:
        description, scales, *_ = read_declaration(xml)
    except NeurotideError:
        return
    assert len(set(description.labels)) == len(scales) <= 4096 and np.isfinite(scales).all()
