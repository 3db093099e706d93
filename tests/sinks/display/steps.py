"""Steps of a user's own, with each kind of variable and values that are known."""

import runpy
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from neurotide import Result, Schema, Step, Variable
from tests.support import make_raw

EXAMPLE = Path(__file__).parents[3] / "examples/plugin"
LineLength = runpy.run_path(str(EXAMPLE / "line_length.py"), run_name=__name__)["LineLength"]
CAP = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Oz"]
BANDS, FREQS = ["theta", "alpha", "beta"], np.arange(1.0, 41)


def zigzag(names=CAP, seconds=6, types="eeg", size=1e-6):
    """Channel i has a line length of i + 1 times `size`."""
    wave = np.arange(100 * seconds) % 2
    return make_raw(size * np.outer(wave, 1 + np.arange(len(names))), 100, list(names), types)


@dataclass(kw_only=True)
class Zoo(Step):
    """A row each quarter of a second. The first of several channels is `bad`: nonsense."""

    use = "zoo"

    def setup(self, context):
        self.labels, self.rate = context.description.labels, context.description.rate
        variables = {
            "level": Variable(("time",), unit="V", about="rises"),
            "nothing": Variable(("time",)),
            "high": Variable(("time",), "bool"),
            "power": Variable(("time", "channel", "band"), unit="V^2"),
            "spectrum": Variable(("time", "channel", "freq"), "float32", "V^2/Hz"),
            "value": Variable(("time", "pair", "band"), about="coherence"),
            "q": Variable(("time", "pair", "band", "freq")),
            "bad": Variable(("time", "channel"), "bool"),
            "marker": Variable(("time",), "str"),
            "weights": Variable(("vertex",)),
            "gain": Variable((), unit="V"),
            "state": Variable((), "str"),
        }
        pairs = ["C3-C4", "F3-F4"]
        coords = {"channel": self.labels, "band": BANDS, "freq": FREQS, "pair": pairs}
        return Schema(variables, coords, {"freq": "Hz"})

    def process(self, chunk):
        time = np.arange(chunk.start, chunk.stop) / self.rate
        time = time[time % 0.25 == 0]
        ones, each = np.ones((len(time), 1, 1)), 1.0 + np.arange(len(self.labels))[:, None]
        bad = np.zeros((len(time), len(each)), bool)
        bad[:, 0] = len(each) > 1
        value = ones * [[0.1, 0.2, 0.3], [0.3, 0.6, 0.9]]
        values = {
            "level": 1e-6 * time,
            "nothing": time * np.nan,
            "high": time > 3,
            "power": np.where(bad[..., None], 1.0, 1e-12 * ones * each * [1, 100, 10]),
            "spectrum": 1e-12 * ones * each * (100 / FREQS + 50 * (FREQS == 10)),
            "value": value,
            "q": value[..., None] * np.sin(FREQS / 5),
            "bad": bad,
            "marker": np.where(time % 2 == 1, "<b>odd", ""),
        }
        if not chunk.start:
            values |= {"weights": np.arange(2000.0), "gain": np.array(3e-6)}
            values["state"] = np.array("ready")
        return Result(time, values)

    def summary(self):
        grid = (("band", "lag"), np.arange(60.0).reshape(3, 20))
        return {"final": xr.Dataset({"grid": grid, "total": 42}, {"band": BANDS})}


@dataclass(kw_only=True)
class Filled(Step):
    """Variables of these dimensions and types, full of one value, in the first `rows` rows."""

    use = "filled"
    kinds: tuple[tuple[str, str], ...] = (("time", "float64"), ("time channel", "float64"))
    value: float = 1.0
    rows: int = 8
    prefix: str = "v"

    def setup(self, context):
        coords = {"channel": context.description.labels, "band": BANDS, "none": []}
        variables = {
            f"{self.prefix}{i or ''}": Variable(tuple(dims.split()), dtype, "V^2")
            for i, (dims, dtype) in enumerate(self.kinds)
        }
        self.schema = Schema(variables, coords)
        return self.schema

    def process(self, chunk):
        at = [i for i in range(0, 25 * self.rows, 25) if chunk.start <= i < chunk.stop]
        sizes = {dim: len(labels) for dim, labels in {**self.schema.coords, "time": at}.items()}
        values = {
            name: np.full([sizes[dim] for dim in v.dims], self.value).astype(v.dtype)
            for name, v in self.schema.variables.items()
        }
        return Result(np.array(at) / 100, values)


def odd_steps():
    return [
        Filled(name="silent", rows=0),
        Filled(name="bare", kinds=()),
        Filled(name="nan", value=np.nan),
        Filled(name="huge", value=1e308),
        Filled(name="zero", value=0, kinds=(("time band", "float32"),)),
        Filled(name="hollow", kinds=(("time none", "float64"), ("time none", "str"))),
        Filled(name="complex", value=-2e-12, kinds=(("band", "complex128"),)),
        Filled(name="mask", prefix="bad", kinds=(("time", "bool"),)),
    ]


def install_example(folder, monkeypatch):
    """What `pip install examples/plugin` leaves: the module, and its entry points."""
    offered = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"]
    (about := folder / "example-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: example\nVersion: 1\n")
    for group, points in offered.items():
        lines = [f"[{group}]", *(f"{name} = {target}" for name, target in points.items())]
        (about / "entry_points.txt").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(folder)
    monkeypatch.syspath_prepend(EXAMPLE)


@dataclass(kw_only=True)
class Blinks(Step):
    """Events with numbers alone, at the samples `at`."""

    use = "blinks"
    at: tuple[int, ...] = (30, 55, 210, 390, 401)

    def setup(self, context):
        variables = {"size": Variable(("time",), unit="V"), "place": Variable(("time", "xyz"))}
        return Schema(variables, {"xyz": list("xyz")})

    def process(self, chunk):
        at = np.array([i for i in self.at if chunk.start <= i < chunk.stop], float)
        return Result(at / 100, {"size": 1e-6 * at, "place": np.outer(at, [1, 2, 3])})
