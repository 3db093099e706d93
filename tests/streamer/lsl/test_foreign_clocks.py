"""Stamps in other units, on other clocks, and wrong at first."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import neurotide
from streamer.channels.corrections import Corrections
from tests.outlets import Amplifier, marker_outlet, pylsl, recorded
from tests.support import unique, wait_until

UNIX = time.time() - pylsl.local_clock()
# From the true times and the indices. Markers get the same with an index of 1000, or else LSL time.
STAMPS = {
    "LSL milliseconds": (lambda t, i: 1e3 * t, True),
    "Unix milliseconds": (lambda t, i: 1e3 * (t + UNIX), False),
    "Unix microseconds": (lambda t, i: 1e6 * (t + UNIX), True),
    "LSL nanoseconds": (lambda t, i: 1e9 * t, False),
    "a counter of microseconds": (lambda t, i: 1e6 * (1e6 + i / 250), False),
    "a wrong start": (lambda t, i: np.where(i < 59, (i - 1e5) / 250, t), False),
    "one wrong stamp": (lambda t, i: np.where(i < 1, 1e8, t), False),
    "wrong for seconds": (lambda t, i: np.where(i < 500, (i - 1e5) / 250, t), False),
    "LSL, then Unix": (lambda t, i: np.where(i < 300, t, t + UNIX), False),
}


def session(path, stamps, markers_too):
    """Four seconds in real time, with a marker on sample 900."""
    amplifier, (name, markers) = Amplifier(), marker_outlet("string")
    with recorded(path, amplifier.name, markers=[name]) as (live, keeper):
        origin = pylsl.local_clock()
        for index in np.arange(1000).reshape(-1, 5):
            times = origin + index / 250
            time.sleep(max(0, times[-1] - pylsl.local_clock()))
            amplifier.outlet.push_chunk(np.c_[index, index], stamps(times, index).tolist())
            if index[0] == 900:
                markers.push_sample(["go"], stamps(times[0], 1000) if markers_too else times[0])
        wait_until(lambda: live.counts.received == 1000 and keeper.rows["markers"])
    return live.counts, keeper.tree, neurotide.read(path)


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clocks")
    with ThreadPoolExecutor(3) as pool:
        return {k: pool.submit(session, folder / f"{k}.xdf", *v) for k, v in STAMPS.items()}


@pytest.mark.parametrize("kind", STAMPS)
def test_the_marker_lands_on_its_sample_live_and_in_the_recording(sessions, kind):
    counts, tree, raw = sessions[kind].result()
    near = 5 if "counter" in kind or "for seconds" in kind else 1  # timed by arrival
    assert counts.lost == 0 and len(raw) == 1000
    place = np.interp(tree["markers"]["time"].item(), tree["pick"]["time"], np.arange(1000))
    assert place == pytest.approx(900, abs=near)
    assert 250 * raw.annotations.onset[-1] == pytest.approx(900, abs=near)


def test_a_signal_that_declares_no_rate_is_given_one_and_a_decimal_comma_is_read(tmp_path):
    info = pylsl.StreamInfo(name := unique(), "EEG", 1, 0, "int16", name)
    channel = info.desc().append_child("channels").append_child("channel")
    channel.append_child_value("scaling_factor", "0,5").append_child_value("unit", "0,1 uV")
    outlet, options = pylsl.StreamOutlet(info), {"corrections": {name: Corrections(rate=100)}}
    with recorded(tmp_path / "r.xdf", name, **options) as (live, keeper):
        outlet.push_chunk([[20]] * 200, (pylsl.local_clock() + np.arange(200) / 100).tolist())
        wait_until(lambda: live.counts.received == 200)
    raw = neurotide.read(tmp_path / "r.xdf")
    assert raw.info["sfreq"] == keeper.tree.attrs["rate"] == 100
    np.testing.assert_allclose([raw.get_data()[0], keeper.tree["pick"]["data"][:, 0]], 1e-6)
