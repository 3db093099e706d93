"""The section of a step that has none of its own."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

from neurotide import Schema, Variable
from neurotide.report import generic, results
from tests.neurotide.report.pages import Page, analyzed, written
from tests.sinks.display.steps import (
    CAP,
    Blinks,
    LineLength,
    Zoo,
    install_example,
    odd_steps,
    zigzag,
)


def test_the_example_plug_in_gets_a_section_where_it_is_not_installed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        install_example(tmp_path, patch)
        path = analyzed(tmp_path, zigzag(), [{"use": "line_length"}])
    part = Page(path)["line_length"]
    line, image, head = map(set, part.pictures)
    assert {"length", "(µV)", "time (s)"} <= line
    assert {"length (µV)", "channel", *CAP} <= image
    assert "(µV)" in head and not head & set(CAP)
    assert "length over time: mean over channel (10)." in part.text
    assert part.row("length")[-1] == "mean 5.5, from 1 to 10"


@pytest.mark.parametrize(("count", "pictures"), [(1, 1), (20, 3)])
def test_channels_without_positions_are_named(tmp_path, count, pictures):
    raw = zigzag([f"X{i}" for i in range(count)], 2)
    part = Page(analyzed(tmp_path, raw, [LineLength()]))["line_length"]
    assert len(part.pictures) == pictures
    assert "X0" in (part.text if count == 1 else part.pictures[-1])


def test_every_kind_of_variable_is_shown(tmp_path):
    page = Page(analyzed(tmp_path, zigzag(), [Zoo(), Blinks(), Blinks(name="none", at=())]))
    zoo = page["zoo"]
    texts = [set(picture) for picture in zoo.pictures]
    assert any({"theta", "alpha", "beta", "(dB re 1 µV²)"} <= text for text in texts)
    assert any({"freq (Hz)", "spectrum (dB re 1 µV²/Hz)", "Oz"} <= text for text in texts)
    assert any({"pair", "band", "C3-C4", "beta"} <= text for text in texts)
    assert any({"weights", "vertex"} <= text for text in texts)
    assert {"grid", "lag", "alpha"} <= texts[-1]
    assert "nothing: no values." in zoo.text and "mean over pair (2), mean over time" in zoo.text
    assert zoo.row("power")[-1] == "mean 222, from 2 to 1000"  # without the bad channel
    values = [zoo.row(name)[-1] for name in ("gain", "state", "total", "high")]
    assert values == ["3", "ready", "42", "45.8% yes"]
    assert {"high", "no", "yes"} <= texts[1] and "final, grid." in zoo.text
    assert [row[0] for row in zoo.rows if row[-1] == "<b>odd"] == ["1.000", "3.000", "5.000"]
    assert page["blinks"].row("2.100") == ["210", "210, 420, 630"]
    assert "no rows" in page["none"].text and not page["none"].pictures


def test_odd_steps_are_drawn_or_say_why_not(tmp_path):
    page = Page(analyzed(tmp_path, zigzag(seconds=2), odd_steps()))
    assert "could not be made" not in page.html
    drawn = {step.name: len(page[step.name].pictures) for step in odd_steps()}
    assert {name: n for name, n in drawn.items() if n} == {"zero": 2, "complex": 1, "mask": 1}
    assert "no rows" in page["silent"].text
    assert all("v1: no values." in page[step].text for step in ("nan", "huge"))
    assert page["complex"].row("alpha") == ["-2+0j"]


class Summed(Blinks):
    def summary(self):
        curve = xr.Dataset({"size": ("time", np.ones(11))}, {"time": np.arange(500.0, 601, 10)})
        words = xr.Dataset({"word": (("a", "b"), [["up", "up"], ["down", "up"]])})
        return {"curve": curve, "curve/words": words, "empty": xr.Dataset()}


def test_summaries_may_be_nested_and_have_times_of_their_own(tmp_path):
    part = Page(analyzed(tmp_path, zigzag(seconds=1), [Summed(at=())]))["blinks"]
    (curve,) = part.pictures
    assert {"time", "500", "600"} <= set(curve)
    assert part.row("word")[-1] == "up (3×), down (1×)"


def test_memory_does_not_grow_with_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "PIECE_BYTES", 1 << 18)
    monkeypatch.setattr(generic.variables, "over_time", lambda course, *_: course.overall.mean())
    monkeypatch.setattr(generic.variables, "at_once", lambda values, *_: values.mean())
    schema, peaks = Schema({"v": Variable(("time", "x"))}, {"x": np.arange(40)}), []
    for rows in (4000, 40_000):
        output = (schema, np.arange(rows) / 10, {"v": np.full((rows, 40), 3.0)})
        with results.opened(written(tmp_path / f"{rows}.nc", {"long": output})) as root:
            tracemalloc.start()
            blocks = list(generic.section(root.child("long")))
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        assert blocks[:2] == [3, 3]
    assert peaks[1] < 1.5 * peaks[0]


def test_text_by_channel_one_row_and_wild_values(tmp_path):
    variables = {
        "note": Variable(("time", "channel"), "str"),
        "wild": Variable(("time", "channel")),
        "count": Variable(("time",), "int64"),
    }
    values = {"note": [["flat", "", "loud"]], "wild": [[np.inf, 1e27, np.nan]], "count": [12345]}
    schema = Schema(variables, {"channel": ["A", "B", "C"]})
    part = Page(written(tmp_path / "r.nc", {"odd": (schema, [1.5], values)}))["odd"]
    assert part.row("1.500") == ["flat, loud", "inf, 1e+27, –", "12345"]
    assert len(part.pictures) == 3
