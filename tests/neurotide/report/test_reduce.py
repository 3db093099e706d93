import tracemalloc

import numpy as np
import pytest

from neurotide.report import results
from neurotide.report.blocks import duration, number, percent, table
from neurotide.report.reduce import BINS, average, course
from sinks.display.words import readable
from streamer.result import MARKERS, Schema, Variable
from tests.neurotide.report.pages import Page, written

SCHEMA = Schema({"x": Variable(("time", "k"), "float32")}, {"k": [0, 1]})


@pytest.mark.parametrize("piece", [1000, 1 << 20])
@pytest.mark.parametrize("even", [True, False])
def test_bins_hold_what_their_rows_hold_whatever_the_pieces(tmp_path, monkeypatch, piece, even):
    monkeypatch.setattr(results, "PIECE_BYTES", piece)
    rng = np.random.default_rng(0)
    time = np.delete(np.arange(1, 1700) / 64 + 1e-4, slice(500, 700))
    x = rng.standard_normal((len(time), 2)).astype(np.float32)
    x[rng.random(x.shape) < 0.1], x[3, 0] = np.nan, np.inf
    with results.opened(written(tmp_path / "r.nc", {"a": (SCHEMA, time, {"x": x})})) as root:
        made, mean = course(root.child("a"), "x", even=even), average(root.child("a"), "x")
    sound = np.ma.masked_invalid(x.astype(float))
    np.testing.assert_allclose([made.overall, mean], [sound.mean(axis=0)] * 2)
    assert len(made.time) <= BINS + 1
    places = np.digitize(time, made.edges[1:-1])
    for i in range(len(made.time)):
        rows = sound[places == i] if i in places else np.ma.masked_all((1, 2))
        expected = [measure(axis=0).filled(np.nan) for measure in (rows.mean, rows.min, rows.max)]
        np.testing.assert_allclose([made.mean[i], made.low[i], made.high[i]], expected)
    empty = made.time[made.counts.sum(axis=1) == 0]
    assert time[499] < empty.min() < time[499] + 0.2 and empty[empty < 20].max() < time[500]


def test_endless_kinds_of_marker_are_all_counted(tmp_path):
    labels = [f"trial {i}" for i in range(1500)]
    path = written(tmp_path / "r.nc", {"markers": (MARKERS, range(1500), {"label": labels})})
    markers = Page(path)["Markers"]
    assert markers.row(results.OTHERS) == ["500"]
    assert "1,500 markers" in markers.text and "holds 601 more" in markers.text


def test_hours_take_no_more_memory_or_page_than_minutes(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "PIECE_BYTES", 1 << 19)
    peaks, pages = [], []
    for rows in (30_000, 1_500_000):
        x = np.random.default_rng(0).random((rows, 2), np.float32)
        x[rows // 3, 1] = 77
        path = written(tmp_path / f"{rows}.nc", {"a": (SCHEMA, np.arange(rows) / 50, {"x": x})})
        tracemalloc.start()
        with results.opened(path) as root:
            course(root.child("a"), "x")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        pages.append(Page(path))
    assert peaks[1] < 1.5 * peaks[0] and len(pages[1].html) < 1.2 * len(pages[0].html)
    assert pages[1]["header"].facts["length"] == "8 h 20 min"
    assert "time (h)" in pages[1]["a"].pictures[0]
    assert pages[1]["a"].row("x")[-1].endswith("to 77")


def test_numbers_read_well():
    numbers = [number(value) for value in (0.012345, 999.7, 1234567, np.nan, np.inf, -0.0)]
    assert numbers == ["0.0123", "1,000", "1,234,567", "–", "inf", "0"]
    assert list(map(percent, (0, 1e-5, 0.25, 0.9999, 1))) == [
        "0%",
        "< 0.1%",
        "25%",
        "> 99.9%",
        "100%",
    ]
    assert list(map(duration, (1.5, 59.99, 125))) == ["1.5 s", "1 min 0 s", "2 min 5 s"]
    assert readable("V^2") == (1e12, "µV²") and readable("(T/m)^2/Hz") == (1e26, "(fT/cm)²/Hz")
    assert readable("m/s") == (1, "m/s")
    made = table("", {"name": "abc", "size": [1, 2.5, 3]}, most=2)
    assert (made.rows, made.numeric, made.left_out) == (
        [["a", "1"], ["b", "2.5"]],
        [False, True],
        1,
    )
