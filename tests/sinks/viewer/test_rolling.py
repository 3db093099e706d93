import itertools

import numpy as np
from hypothesis import given

from sinks.viewer.rolling import Rolling
from tests.support import chunkings


@given(chunkings)
def test_the_last_seconds_are_kept_in_any_chunks(sizes):
    store, time, at = Rolling(seconds=2), np.arange(3000) / 100, 0
    for size in itertools.cycle(sizes):
        store.add(time[at : at + size], -time[at : at + size, None])
        if (at := at + size) >= len(time):
            break
    times, values = store.between(27.995, 40)
    np.testing.assert_array_equal(times, time[-200:])
    np.testing.assert_array_equal(values[:, 0], -times)


def test_memory_is_bounded_by_time_and_by_bytes():
    by_time, by_bytes = Rolling(seconds=1), Rolling(most_bytes=50 * (800 + 8))
    for row in range(2000):
        for store in (by_time, by_bytes):
            store.add(np.array([row / 100]), np.full((1, 100), float(row)))
        assert len(by_time.values.base) < 150
        assert len(by_bytes.values.base) <= 50
    by_bytes.add(20 + np.arange(500.0), np.arange(500.0)[:, None].repeat(100, axis=1))
    assert by_bytes.values[:, 0].tolist() == list(range(450, 500))


def test_time_that_steps_back_replaces_what_it_passes():
    store = Rolling()
    store.add(np.arange(5.0), np.arange(5))
    store.add(np.array([2.5, 3.5]), np.array([7, 8]))
    assert store.values.tolist() == [0, 1, 2, 7, 8]


def test_nearest_leaves_gaps_open():
    store = Rolling()
    store.add(np.array([0.0, 1.0, 5.0]), np.zeros(3))
    rows, known = store.nearest(np.array([-2, 0.4, 0.6, 3.2, 5.3, 9]), within=0.5)
    assert rows.tolist() == [0, 0, 1, 2, 2, 2]
    assert known.tolist() == [False, True, True, False, True, False]
