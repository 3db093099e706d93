"""The text files of OpenBCI, BrainFlow and Muse, under names that give nothing away."""

import numpy as np
import pytest

from tests.sim.readers.writers import GAP, notes_of, table

VALUES = np.random.default_rng(1).normal(2000, 900, (700, 16)).round(2)


def assert_signal(raw, channels, rate, indices=slice(None)):
    assert raw.info["sfreq"] == rate
    np.testing.assert_allclose(raw.get_data("eeg")[:, indices], VALUES[:, :channels].T * 1e-6)


@pytest.mark.parametrize(
    ("channels", "rate", "times", "decimal"),
    [(8, 250, 0, "."), (8, 250, 1, ","), (16, 125, 2, "."), (4, 200, 2, ".")],
)
def test_old_openbci(read, caplog, channels, rate, times, decimal):
    top = f"%OpenBCI Raw EEG Data\n%\n%Sample Rate = {rate}.0 Hz\n%First Column = SampleIndex\n"
    lap = 201 if channels == 4 else 256
    rows = [
        [
            i % lap,
            *row,
            0.0,
            0.1,
            0.9,
            *[f"18:51:{10 + i / rate:.3f}", 15e11 + i * 1e3 / rate][:times],
        ]
        for i, row in enumerate(VALUES[:, :channels].tolist())
    ]
    raw = read(top + table(rows, None, ", ", decimal), "x.dat")
    assert_signal(raw, channels, rate)
    assert raw.get_channel_types()[channels:] == ["misc"] * 3 and not caplog.text


@pytest.mark.parametrize("marker", ["Other", "Marker Channel"])
def test_new_openbci(read, marker):
    top = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250 Hz\n"
    header = ["Sample Index", *(f"EXG Channel {i}" for i in range(8)), "Accel Channel 0", "Other"]
    header += ["Timestamp", marker, "Timestamp (Formatted)"]
    rows = [
        [
            i % 256.0,
            *row,
            0.0,
            192.0,
            f"{1.6 + i / 250e9:.13f}E9",
            3.0 * (i == 9),
            "2020-09-13 12:26:40.1",
        ]
        for i, row in enumerate(VALUES[:, :8].tolist())
    ]
    raw = read(top + table(rows, header, ", "))
    assert_signal(raw, 8, 250)
    assert notes_of(raw) == [(9, 0, "3")]


@pytest.mark.parametrize(
    ("channels", "others", "rate", "step"), [(8, 13, 250, 1), (16, 13, 125, 2), (4, 8, 200, 1)]
)
@pytest.mark.parametrize("lost", [0, 1, 30, 256, 600])
def test_brainflow_loses_what_its_counter_says(read, channels, others, rate, step, lost):
    indices = np.r_[:400, 400 + lost : 700 + lost]
    times = 1.7e9 + indices / rate + np.random.default_rng(2).uniform(0, 0.012, 700)
    rows = [
        [i * step % 256.0, *row, *[0.0] * others, time, 2.0 * (i == 500 + lost)]
        for i, row, time in zip(indices, VALUES[:, :channels].tolist(), times, strict=True)
    ]
    raw = read(table(rows, None, "\t"))
    assert_signal(raw, channels, rate, indices)
    slack = 1 if lost == 256 else 0  # whole laps show in the times alone
    gaps = [(400, pytest.approx(lost, abs=slack), GAP)] * bool(lost)
    assert notes_of(raw) == [*gaps, (pytest.approx(500 + lost, abs=slack), 0, "2")]


def test_mind_monitor_at_a_constant_interval(read):
    sites = ["TP9", "AF7", "AF8", "TP10"]
    header = ["TimeStamp", "Alpha_TP9", *(f"RAW_{site}" for site in sites), "Battery", "Elements"]
    rows = [
        [f"2023-01-02 09:00:{10 + i // 12 * 12 / 256:.3f}", 0.5, *row, 80.0]
        for i, row in enumerate(VALUES[:, :4].tolist())
    ]
    rows.insert(300, [rows[300][0], *[""] * 6, "/muse/elements/blink"])
    rows.insert(0, [rows[0][0], *[""] * 6, "/muse/event/connected"])
    raw = read(table(rows, header))
    assert_signal(raw, 4, 256)
    assert raw.ch_names == sites
    assert notes_of(raw) == [(0, 0, "/muse/event/connected"), (300, 0, "/muse/elements/blink")]


def test_emotiv(read):
    header = ["Timestamp", "EEG.Counter", "EEG.AF3", "EEG.T7", "CQ.AF3", "MarkerValueInt"]
    rows = [
        [1.6e9 + i / 128, i % 128, *row, 4, "5" * (i == 9)]
        for i, row in enumerate(VALUES[:, :2].tolist())
    ]
    raw = read("title:x, sampling rate:eeg_128;mot_64\n" + table(rows, header))
    assert_signal(raw, 2, 128)
    assert (raw.ch_names[:2], notes_of(raw)) == (["AF3", "T7"], [(9, 0, "5")])
