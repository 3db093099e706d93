import numpy as np
import pytest

from sim.devices.stamping import Stamper
from streamer.clock.gap_detection import Clock

RATE = 250


def stamped(index, counts, drift=0.0, lump=5):
    """Of samples that arrive in lumps, 10 ms late or more."""
    rng, stamper = np.random.default_rng(0), Stamper(RATE)
    due = (index // lump + 1) * lump / RATE * (1 + drift) + 0.01
    arrivals = np.maximum.accumulate(100 + due + rng.exponential(0.002, len(index)))
    edges = np.arange(50, len(index), 7)
    parts = zip(np.split(counts.astype(float), edges), np.split(arrivals, edges), strict=True)
    return np.concatenate([stamper(*part) for part in parts]), arrivals


@pytest.mark.parametrize(("step", "turn"), [(1, 256), (2, 256), (1, 65536), (1, 2**32)])
@pytest.mark.parametrize("lump", [1, 40])
def test_losses_are_exact_across_wraps_and_laps(step, turn, lump):
    index = np.delete(np.arange(9000), np.r_[300, 508:515, 1000:1003, 2000:2700, 5000:5100])
    stamps, _ = stamped(index, (index * step + 7) % turn, lump=lump)
    np.testing.assert_array_equal(np.rint(np.diff(stamps) * RATE), np.diff(index))


def test_a_wrap_at_100_and_a_broken_packet_are_no_loss():
    index = np.arange(2000)
    assert np.diff(stamped(index, index % 100)[0]).max() < 1.1 / RATE
    assert np.diff(stamped(index, np.where(index == 900, 131, index % 256), lump=1)[0]).max() < 0.02


def test_a_loss_of_one_whole_lap_is_counted_within_seconds():
    index = np.delete(np.arange(5000), np.r_[1000:1256])
    stamps, arrivals = stamped(index, index % 256)
    assert np.diff(stamps).max() * RATE == pytest.approx(257, abs=2)
    assert abs(arrivals - stamps)[2100:].max() < 0.06


def test_the_stamps_follow_a_crystal_that_is_off_and_a_useless_counter_leaves_the_arrivals():
    index = np.arange(120 * RATE)
    stamps, arrivals = stamped(index, index % 256, drift=0.002)
    assert abs((arrivals - stamps)[-500:].min()) < 0.003 and np.ptp(np.diff(stamps)) < 0.01 / RATE
    np.testing.assert_array_equal(*stamped(index, index // 12))


@pytest.mark.parametrize("drift", [0, 5e-5, -0.0015, 0.005])
def test_an_inlet_sees_each_single_loss_while_the_stamps_are_steered(drift):
    missing = np.arange(900, 150 * RATE, 1111)
    index = np.delete(np.arange(151 * RATE), missing)
    stamps, clock, at, gaps = stamped(index, index % 256, drift)[0], Clock(RATE), 0, []
    for stop in range(5, len(stamps), 5):
        while at < stop and any(verdict := clock.admit(stamps[at:stop])):
            gaps += [verdict.gap[:2]] if verdict.gap else []
            at += verdict.admitted
    assert gaps == [(start, 1) for start in missing]
