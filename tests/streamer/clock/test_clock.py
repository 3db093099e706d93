"""The clock, on stamps as real senders make them. The truth is `times`, which it never sees."""

import numpy as np
import pytest
import pyxdf
from hypothesis import given
from hypothesis import strategies as st

from streamer.clock.gap_detection import Clock

START = 5000.0


def place(stamps, rate, size=10):
    """Each sample's index and time, the gaps, and the clock, as the reader would get them."""
    clock, indices, times, gaps = Clock(rate), [], [], []
    done = 0
    for stop in [*range(size, len(stamps), size), len(stamps), None]:
        while done < (stop or len(stamps)):
            first = clock.index
            gap, count = clock.admit(stamps[done:stop], final=stop is None)
            if gap:
                gaps.append(gap)
            elif not count:
                break
            else:
                indices.append(np.arange(first, first + count))
                times.append(clock.timeline.to_clock(indices[-1] / rate, 0.0)[0])
                done += count
    return np.concatenate(indices), np.concatenate(times), gaps, clock


def true_times(seconds, rate):
    return START + np.arange(round(seconds * rate)) / rate


def stamped_on_push(times, rate, size, delays):
    """The last sample of a chunk gets the time of the push; the others are counted back."""
    pushes = np.maximum.accumulate(times[size - 1 :: size] + delays)
    return (pushes[:, None] - np.arange(size)[::-1] / rate).ravel()


SENDERS = {
    "exact": lambda t, rate, rng: t,
    "jitter of 2 ms": lambda t, rate, rng: t + rng.normal(0, 0.002, len(t)),
    "jitter of several samples": lambda t, rate, rng: t + rng.uniform(-0.012, 0.012, len(t)),
    "stamped on push": lambda t, rate, rng: stamped_on_push(
        t, rate, 10, rng.exponential(0.001, len(t) // 10)
    ),
    "half-second lumps": lambda t, rate, rng: stamped_on_push(
        t, rate, rate // 2, rng.uniform(0, 0.04, len(t) // (rate // 2))
    ),
    "bursts of 100 ms": lambda t, rate, rng: (
        np.repeat(t[rate // 10 - 1 :: rate // 10], rate // 10) + rng.uniform(0, 1e-4, len(t))
    ),
    "bursts of 500 ms": lambda t, rate, rng: (
        np.repeat(t[rate // 2 - 1 :: rate // 2], rate // 2) + rng.uniform(0, 1e-4, len(t))
    ),
}


@pytest.mark.parametrize("rate", [250, 1000])
@pytest.mark.parametrize("sender", SENDERS)
def test_jitter_and_bursts_make_no_gap(sender, rate):
    truth = true_times(20, rate)
    for seed in range(4):
        stamps = SENDERS[sender](truth, rate, np.random.default_rng(seed))
        indices, times, gaps, clock = place(stamps, rate, size=[10, 7, 125, 33][seed])
        assert gaps == []
        assert (indices == np.arange(len(truth))).all()
        assert (np.diff(times) > 0).all()
        assert np.abs(times - truth)[-5 * rate :].max() < (0.035 if "lumps" in sender else 0.003)
        assert clock.measured_rate == pytest.approx(rate, rel=2e-3)


@given(st.integers(1, 2999), st.sampled_from([1, 2, 25, 250, 5000]), st.integers(1, 400))
def test_exact_stamps_give_the_exact_loss(at, lost, size):
    kept = np.r_[:at, at + lost : 3000 + lost]
    indices, times, gaps, _ = place(START + kept / 500, 500, size)
    assert [(gap.start, gap.lost) for gap in gaps] == [(at, lost)]
    assert (indices == kept).all()
    np.testing.assert_allclose(times, START + kept / 500, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "sender", ["jitter of 2 ms", "jitter of several samples", "stamped on push"]
)
@pytest.mark.parametrize("at", [250, 1000, 4000])
def test_a_loss_is_counted_through_jitter(sender, at):
    for seed in range(4):
        stamps = SENDERS[sender](true_times(24, 250), 250, np.random.default_rng(seed))
        _, _, gaps, _ = place(np.delete(stamps, np.s_[at : at + 250]), 250)
        assert [(gap.start, gap.lost) for gap in gaps] == [(at, 250)]


def test_a_loss_is_seen_among_bursts():
    stamps = SENDERS["bursts of 100 ms"](true_times(20, 250), 250, np.random.default_rng(0))
    _, _, gaps, _ = place(np.delete(stamps, np.s_[2000:2250]), 250, size=25)
    assert [(gap.start, gap.lost) for gap in gaps] == [(2000, 250)]


def test_many_close_losses_are_each_counted():
    kept = np.flatnonzero((np.arange(5000) < 600) | (np.arange(5000) % 50 > 2))
    indices, _, gaps, _ = place(START + kept / 250, 250)
    assert (indices == kept).all()
    assert len(gaps) == 88


def test_two_losses_within_one_hold_are_both_counted():
    stamps = SENDERS["jitter of 2 ms"](true_times(20, 250), 250, np.random.default_rng(1))
    _, _, gaps, _ = place(np.delete(stamps, np.r_[2000:2050, 2090:2190]), 250)
    assert [(gap.start, gap.lost) for gap in gaps] == [(2000, 50), (2090, 100)]


@pytest.mark.parametrize("pace", [1000, 2])
def test_a_sender_that_freezes_and_catches_up_loses_nothing(pace):
    truth = true_times(20, 500)
    delays = np.random.default_rng(0).exponential(0.0005, 1000)
    delays[400:] += np.maximum(0, 1.5 - np.arange(600) * 0.02 * (1 - 1 / pace))
    _, times, gaps, _ = place(stamped_on_push(truth, 500, 10, delays), 500)
    assert gaps == []
    assert np.abs(times - truth).max() < 0.003


@pytest.mark.parametrize("delivered", [125, 200, 245, 256, 500])
@pytest.mark.parametrize("counted_back", [False, True])
def test_a_wrong_declared_rate_is_measured_and_makes_no_gap(delivered, counted_back):
    stamps = truth = true_times(20, delivered)
    if counted_back:
        delays = np.random.default_rng(0).exponential(0.001, len(truth) // 5)
        stamps = stamped_on_push(truth, 250, 5, delays)
    _, times, gaps, clock = place(stamps, 250, size=5)
    assert gaps == []
    assert clock.measured_rate == pytest.approx(delivered, rel=2e-3)
    assert np.abs(times - truth)[-1000:].max() < 0.012


def test_drift_is_followed_for_an_hour():
    truth = true_times(3600, 1000.012)
    stamps = truth + np.random.default_rng(0).normal(0, 0.001, len(truth))
    _, _, gaps, clock = place(stamps, 1000, size=1000)
    events = np.arange(10_000, len(truth), 10_000)
    found = clock.timeline.to_stream(truth[events]) * 1000
    assert gaps == []
    assert np.abs(found - events).max() < 0.5
    assert clock.measured_rate == pytest.approx(1000.012, abs=0.002)


@pytest.mark.parametrize("sender", ["exact", "jitter of 2 ms"])
def test_a_step_back_is_one_break_and_time_keeps_rising(sender):
    truth = true_times(20, 250)
    stamps = SENDERS[sender](truth, 250, np.random.default_rng(0)) - 2.0 * (truth >= START + 8)
    indices, times, gaps, _ = place(stamps, 250)
    assert [(gap.start, gap.lost) for gap in gaps] == [(2000, 0)]
    assert "stepped back by 2" in gaps[0].cause
    assert (np.diff(indices) == 1).all() and (np.diff(times) > 0).all()
    assert np.abs(times - truth)[1000:].max() < 0.003


def test_stamps_that_are_no_numbers_do_not_stop_the_clock():
    stamps = true_times(10, 250)
    stamps[[700, 1200, 1201]] = np.nan, np.inf, 1e300
    indices, times, gaps, _ = place(stamps, 250)
    assert gaps == [] and len(indices) == 2500
    assert np.abs(times - true_times(10, 250)).max() < 1e-4


def test_the_wandering_stamps_of_a_real_sender_are_followed(data):
    streams, _ = pyxdf.load_xdf(
        data / "formats/xdf/clock_resets.xdf", synchronize_clocks=False, dejitter_timestamps=False
    )
    stamps = next(s["time_stamps"] for s in streams if s["info"]["name"] == ["BioSemi"])
    stamps = stamps[np.diff(stamps).argmin() + 1 :]  # after its clock was reset
    _, times, gaps, _ = place(stamps, 100, size=5)
    assert gaps == []
    assert np.abs(times - stamps).max() < 0.1  # a straight line through them is 0.27 s off
