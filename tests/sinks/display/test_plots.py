"""Which plots a schema gives, and their values."""

import numpy as np
import pytest

from sinks.display.events import spacing
from sinks.display.plots import Axis, colour_range, displays
from streamer.result import Schema, Variable
from tests.sinks.display.steps import BANDS, CAP, FREQS

COORDS = {
    "channel": CAP,
    "band": BANDS,
    "freq": FREQS,
    "lag": np.arange(20),
    "pair": [f"p{i}" for i in range(12)],
    "vertex": np.arange(2000),
    "single": ["only"],
}


def shown(dims, unit="", signal=None, **coords):
    schema = Schema({"v": Variable(("time", *dims.split()), unit=unit)}, COORDS | coords)
    return displays("v", schema, signal or Schema({}))


@pytest.mark.parametrize(
    ("dims", "expected"),
    [
        ("", ["lines time"]),
        ("single", ["lines time"]),
        ("band", ["lines time band", "bars band"]),
        ("freq", ["image time freq", "lines freq"]),
        ("channel", ["lines time", "image time channel", "maps channel"]),
        ("channel band", ["lines time band", "maps channel band"]),
        ("band channel", ["lines time band", "maps channel band"]),
        ("channel freq", ["image time freq", "lines freq", "image freq channel"]),
        ("pair band", ["lines time band", "image band pair"]),
        ("pair lag freq", ["image time freq", "image freq lag"]),
    ],
)
def test_the_plots_of_each_kind_of_variable(dims, expected):
    (display,) = shown(dims)
    found = [
        " ".join([kind, *["time"] * running, *(display.axes[i].name for i in axes)])
        for kind, axes, running in display.plots
    ]
    assert found == expected


def test_other_dimensions_are_averaged_or_chosen_and_that_is_said():
    (display,) = shown("pair lag freq", "V")
    rows = np.random.default_rng(0).random((2, 12, 20, 40))
    rows[0, 3, 5, 7], rows[1, :, 0, 0] = np.inf, np.nan
    image = display.plots[1]
    mean = np.ma.masked_invalid(rows).mean(axis=1).filled(np.nan)
    np.testing.assert_allclose(display.reduce(rows, image), 1e6 * mean.transpose(0, 2, 1))
    np.testing.assert_allclose(display.reduce(rows, image, {0: 4})[0], 1e6 * rows[0, 4].T)
    assert display.reduction(image) == ["mean over pair (12)"]
    assert display.reduction(image, {0: 4}) == ["pair p4"]


def test_a_long_side_of_an_image_is_pooled():
    (display,) = shown("vertex")
    pooled = display.reduce(np.arange(2000.0)[None] * 1j, display.plots[0])
    np.testing.assert_allclose(pooled[0], np.arange(1.5, 2000, 4))
    assert display.reduction(display.plots[0]) == ["means of 4 along vertex"]


def test_each_type_of_channel_has_its_own_unit_and_the_signals_positions():
    names = [f"M{i}" for i in range(306)]
    attrs = {
        "channel_types": ["mag", "grad", "grad"] * 102,
        "channel_units": ["T", "T/m", "T/m"] * 102,
        "channel_positions": {name: [0.01, 0.0003 * i, 0.1] for i, name in enumerate(names)},
    }
    signal = Schema({}, {"channel": names}, attrs=attrs)
    grad, mag = shown("sensor", "see channel_units", signal, sensor=names)
    assert (grad.kind, grad.unit, mag.kind, mag.unit) == ("grad", "fT/cm", "mag", "fT")
    assert mag.plots[-1].kind == "maps"
    values = mag.reduce(1e-15 * np.arange(306.0)[None], mag.plots[-1])
    np.testing.assert_allclose(values[0], np.arange(0, 306, 3))
    assert shown("channel", channel=names)[0].plots[-1].kind == "bars"


def test_power_is_in_decibels_unless_it_is_signed():
    (display,) = shown("band", "V²")
    values, unit = display.scaled(np.array([100.0, 0]))
    assert values[0] == 20 and np.isnan(values[1]) and unit == "dB re 1 µV²"
    assert display.scaled(np.array([100.0, -1]))[1] == "µV²"


def test_scales_and_ticks():
    assert colour_range(np.array([*range(1, 200), 1e27, np.nan]), "")[1] < 200
    assert colour_range(np.array([-1.0, 3]), "") == (-3, 3, True)
    assert colour_range(np.zeros(3), "") == (-1, 1, False)
    ticks = Axis("freq", list(map(str, FREQS)), "Hz", FREQS).ticks(4)
    assert ticks == [(9, "10"), (19, "20"), (29, "30"), (39, "40")]
    assert spacing(np.array([*range(20), *range(50, 70)], float)) == 1
    assert spacing(np.random.default_rng(0).exponential(size=50).cumsum()) == 0
