"""Several streams in one pipeline."""

import contextlib

import numpy as np
import pytest

import neurotide
from sinks.recording.recorder import Recorder
from tests.outlets import PASS, Amplifier, Keeper, pylsl
from tests.support import running, wait_until


def wave(times):
    return 50 * np.sin(2 * np.pi * 11 * times)


def send_wave(amplifier, indices, start, true_rate):
    times = start + np.asarray(indices) / true_rate
    rows = np.repeat(wave(times)[:, None], 2, axis=1)
    amplifier.outlet.push_chunk(rows, (amplifier.origin + times).tolist())


@pytest.mark.parametrize("rate", [100, 1000])
def test_a_second_stream_is_aligned_flagged_in_its_gap_and_recorded(tmp_path, rate):
    origin, keeper, recorder = pylsl.local_clock(), Keeper(), Recorder(tmp_path / "two.xdf")
    first, second = Amplifier(origin=origin), Amplifier(rate=rate, origin=origin)
    others = np.r_[: 5 * rate, 6 * rate : 11 * rate]
    with (
        contextlib.closing(recorder),
        running(PASS, [first.name, second.name], [keeper, recorder], tap=recorder),
    ):
        send_wave(second, others, -0.3037, rate * 1.00002)
        wait_until(lambda: keeper.reports[-1]["received"] == len(others))
        send_wave(first, range(2500), 0.0, 250)
        wait_until(lambda: keeper.reports[-1]["received"] == len(others) + 2500)
    assert [(s["received"], s["lost"]) for s in keeper.reports[-1]["streams"]] == [
        (2500, 0),
        (len(others), rate),
    ]
    for tree in (keeper.tree, neurotide.analyze(recorder.path, PASS)):
        data, bad = tree["pick"]["data"].values * 1e6, tree["pick"]["bad"].values
        assert tree["pick"]["channel"].values.tolist()[1:3] == ["O1", f"{second.name}:FC5"]
        np.testing.assert_allclose(data[:, 0], wave(np.arange(2500) / 250), atol=1e-4)
        assert np.abs(data[:, 2] - data[:, 0])[~bad[:, 2]].max() < 2  # 0.6 ms of this wave
        assert bad[1180:1420, 2].all() and bad[:, 2].sum() < 300 and not bad[:, 0].any()


def test_a_silent_second_stream_holds_the_first_up_only_once():
    first, second, keeper = Amplifier(), Amplifier(), Keeper()
    with running(PASS, [first.name, second.name], [keeper]):
        first.push(range(1500))
        wait_until(
            lambda: (s := keeper.reports[-1])["received"] == 1500 and not s["steps"]["pick"]["lag"]
        )
    assert keeper.tree["pick"]["bad"].all("time").values.tolist() == [False, False, True, True]
