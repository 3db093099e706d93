import threading

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamer.lsl.ring import Cursor, Ring


def write(ring, count):
    """Samples whose value and stamp are their own index."""
    while count:
        at, room = ring.space()
        index = ring.written + np.arange(min(room, count))
        ring.data[at : at + len(index)] = index[:, None]
        ring.stamps[at : at + len(index)] = index
        ring.written += len(index)
        count -= len(index)


def check_read(cursor, most):
    before = cursor.position
    skipped, data, stamps = cursor.read(most)
    assert (stamps == before + skipped + np.arange(len(stamps))).all()
    assert (data == stamps[:, None] * [1.0, 2.0]).all()
    assert cursor.position == before + skipped + len(stamps)
    return skipped


@given(st.lists(st.tuples(st.integers(0, 150), st.integers(0, 40)), min_size=1))
def test_each_cursor_gets_every_sample_or_its_count(moves):
    ring = Ring(100, 16, 2, np.int32)
    fast, slow = (Cursor(ring, np.array([1.0, 2.0])) for _ in range(2))
    for written, read in moves:
        for piece in np.array_split(range(written), 3):
            write(ring, len(piece))
            while fast.waiting:
                assert check_read(fast, 1000) == 0
        late = slow.waiting > ring.capacity
        assert (check_read(slow, read) > 0) == late
    assert fast.position == sum(written for written, _ in moves)


def test_a_reader_never_sees_a_torn_sample():
    ring = Ring(64, 16, 2, np.float64)
    cursor = Cursor(ring, np.array([1.0, 2.0]))
    writer = threading.Thread(target=write, args=(ring, 300_000))
    writer.start()
    while writer.is_alive() or cursor.waiting:
        check_read(cursor, 64)
    assert cursor.position == 300_000
