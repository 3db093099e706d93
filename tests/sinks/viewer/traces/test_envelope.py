import itertools

import numpy as np
from hypothesis import given

from sinks.viewer.rolling import Rolling
from sinks.viewer.traces.envelope import Envelope, quantile
from tests.support import chunkings


@given(chunkings)
def test_columns_hold_the_extremes_however_the_samples_came(sizes):
    time, step = np.arange(600) / 100, 0.073
    data = np.random.default_rng(0).standard_normal((len(time), 2))
    signal, at = Rolling(), 0
    envelope = Envelope(signal, 10, step)
    for size in itertools.cycle(sizes):
        signal.add(time[at : at + size], data[at : at + size])
        at = min(at + size, len(time))
        _, ends = envelope.until(max(at - 1, 0) / 100)
        if at == len(time):
            break
    columns = [data[time // step == column] for column in np.unique(time // step)]
    expected = [[column.min(axis=0), column.max(axis=0)] for column in columns]
    np.testing.assert_array_equal(np.sort(ends, axis=1), expected)


def test_quantile_ignores_nan():
    rows = np.random.default_rng(0).standard_normal((4, 50))
    rows[1, ::3] = rows[3] = np.nan
    ours = quantile(rows, 0.9)
    np.testing.assert_array_equal(ours[:3], np.nanquantile(rows[:3], 0.9, axis=1, method="lower"))
    assert np.isnan(ours[3])
