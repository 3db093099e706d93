"""Tables as headsets' programs write them."""

import numpy as np
import pytest

from tests.sim.readers.writers import GAP, notes_of, table

N = np.arange(2500)
EEG = np.random.default_rng(0).normal(0, 20, (len(N), 4)).round(3)
SITES = ["C3", "C4", "O1", "O2"]


def rows(*columns):
    """`None` stands for the four electrodes."""
    each = [
        part for c in columns for part in (EEG.T if c is None else [np.broadcast_to(c, len(N))])
    ]
    return list(zip(*(column.tolist() for column in each), strict=True))


def at(places, texts):
    cells = np.full(len(N), "", object)
    cells[places] = texts
    return cells


def assert_signal(raw, rate=250, notes=()):
    values = raw.get_data("eeg", reject_by_annotation="omit", verbose="error")
    np.testing.assert_allclose(values.T, 1e-6 * EEG, atol=1e-12)
    assert (raw.info["sfreq"], notes_of(raw)) == (rate, list(notes))


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("start", [3000.0, 1.7e9])
@pytest.mark.parametrize("unit", [1, 1e3, 1e6, 1e9])
def test_time_is_found_in_any_unit_beside_a_counter_that_wraps(read, named, start, unit):
    times = (start + (N + 500 * (N >= 1000)) / 250) * unit
    header = ["n", *SITES, "timestamp"] * named
    raw = read(table(rows((N + 500 * (N >= 1000)) % 32, None, times), header))
    assert_signal(raw, notes=[(1000, 500, GAP)])


def test_packets_share_a_stamp_and_the_other_columns_are_no_eeg(read):
    header = ["timestamp", "sequence", "battery", "flags", *(f"EEG-ch{n}" for n in range(1, 5))]
    assert_signal(read(table(rows(3 * 10**9 + N // 8 * 32_000, N // 8, 80, 0, None), header)))
    header = [*SITES, "Accelerometer X", "Gyroscope Z", "Battery Level", "Validation Indicator"]
    assert_signal(read(table(rows(None, EEG[:, 0] / 99, EEG[:, 1], 90, 1), header), rate=250))


@pytest.mark.parametrize("header", [["Sample Count", *SITES, "Marker Column", "Timestamp"], None])
def test_a_column_of_rare_markers(read, header):
    content = table(rows(N % 32, None, at([2400], "left"), 1.7e12 + 4 * N), header)
    assert_signal(read(content), notes=[(2400, 0, "left")])


def test_an_empty_column_is_no_channel(read):
    raw = read(table(rows(N / 250, "", None), ["time", "Pz", *SITES]))
    assert raw.ch_names == SITES
    assert_signal(raw)


def test_emotiv_names_its_columns_in_the_title_and_a_markers_type_is_no_marker(read):
    title = "title:1, sampling:128, labels:COUNTER C3 C4 O1 O2 GYROX MARKER, chan:7\n"
    content = table(rows(N % 129, None, 1650, 2 * (N == 9)))
    assert_signal(read(title + content), 128, [(9, 0, "2")])
    header = ["Timestamp", "EEG.Counter", *(f"EEG.{site}" for site in SITES)]
    header += ["MarkerIndex", "MarkerType", "MarkerValueInt"]
    markers = (at([5, 50], texts) for texts in (["1", "2"], "1", "22"))
    content = table(rows(1.7e9 + N / 128, N % 128, None, *markers), header)
    assert_signal(read(content), 128, [(5, 0, "22"), (50, 0, "22")])


def test_openvibes_markers_have_dates_and_its_rate_is_no_channel(read):
    header = ["Time:250Hz", "Epoch", *SITES, "Event Id", "Event Date", "Event Duration"]
    events = (
        at([0, 1, 1000], c)
        for c in (["5", "5", "32769:768"], ["0.1", "0.2", "4.4:4.8"], ["0", "0", "0:1"])
    )
    notes = [(25, 0, "5"), (50, 0, "5"), (1100, 0, "32769"), (1200, 250, "768")]
    assert_signal(read(table(rows(N / 250, N // 32, None, *events), header)), notes=notes)
    raw = read(
        table(rows(N / 250, None, at([0], "250")), ["Time (s)", *SITES, "Sampling Rate"], ";")
    )
    assert raw.ch_names == SITES


@pytest.mark.parametrize("pause", [0.7, 9.0, 60.0])
@pytest.mark.parametrize("lump", [1, 10, 120])
@pytest.mark.parametrize("place", [240, 1200, 2400])
def test_a_pause_after_which_openbcis_counter_restarts_keeps_its_length(read, pause, lump, place):
    late = np.random.default_rng(0).uniform(0, 0.01, len(N))[N // lump]
    times = 1.7e9 + N // lump * lump / 250 + late + pause * (place <= N)
    header = ["Sample Index", *(f"EXG Channel {n}" for n in range(4)), "Timestamp"]
    content = table(rows((N - place * (place <= N)) % 256, None, times), header, ", ")
    ((start, lost, _),) = notes_of(read(f"%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n{content}"))
    assert start == place and lost == pytest.approx(250 * pause, abs=15)
