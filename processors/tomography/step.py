"""The `tomography` step."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from msgspec import Meta

from processors.epochs.cues import CuedStep, Cues, Events
from processors.head import Sensors
from processors.spectra.bands import BANDS
from processors.tomography.locator import Located, Locator
from processors.tomography.oscillations import bins_between
from processors.tomography.patches import WIDTHS
from processors.tomography.tomogram import Tomogram
from processors.tomography.volume.anatomy import anatomy
from processors.tomography.volume.grid import Grid
from processors.tomography.volume.regions import Region, Regions
from processors.tomography.volume.shell import Shell
from processors.tomography.volume.space import load_space
from processors.tomography.windows import Cued, Sliding, Whole, Window, longest_stretch
from streamer.chunk import Chunk, Floats, Mask
from streamer.errors import NeurotideError, log
from streamer.result import Array, Result, Schema, Variable
from streamer.step import MARKER_PATIENCE, Compiled, Context, Positive, setting

if TYPE_CHECKING:
    import xarray as xr

FINEST, COARSEST = 0.001, 0.02  # m
MOST_VALUES = 1 << 29  # samples × channels in a window: 4 GiB
_SAMPLES = 12  # points that stand for a patch in the viewer
_UNITS = {"eeg": "V", "mag": "T", "grad": "T/m"}


@dataclass(kw_only=True)
class Tomography(CuedStep, Compiled):
    """Functional tomography: each coherent oscillation of a window goes to its dipole's cell."""

    use = "tomography"
    heavy = True
    head: str = setting(
        "template", "`template`, or the path of an MNE forward solution with free orientations."
    )
    model: Literal["dipole", "patches"] = setting(
        "dipole",
        "The paper's one `dipole`, or also `patches` of the outer cortex and their mirrored pairs.",
    )
    events: Events | None = setting(
        None,
        "The markers or codes that begin conditions, as a list or a table. Windows then lie within "
        "conditions.",
        unit="",
    )
    duration: Positive | None = setting(
        None, "How long a condition lasts. By default until the next of `events`.", unit="s"
    )
    mri: str | None = setting(None, "The T1 image that FreeSurfer used for the subject's `head`.")
    window: Positive | Literal["all"] = setting(
        10.0, "The length of a window. `all` takes each stretch of a file between gaps.", unit="s"
    )
    hop: Positive = setting(1.0, "The time between windows.", unit="s")
    fmin: Annotated[float, Meta(ge=0)] = setting(1.0, "The lowest frequency included.", unit="Hz")
    fmax: Positive = setting(40.0, "The highest frequency included.", unit="Hz")
    spacing: Positive = setting(FINEST, "A cell's edge, from 0.001 to 0.02.", unit="m")
    bands: dict[str, tuple[float, float]] = setting(
        BANDS,
        "Each band's edges. It includes the lower, and the upper if that is `fmax`.",
        unit="Hz",
    )
    regions: dict[str, Region] = setting(
        {}, "Named spheres or masks that get a partial spectrum. By default the whole head."
    )
    min_fit: Annotated[float, Meta(ge=0, le=1)] = setting(
        0.0, "Oscillations with a lower `fit` stay out of the tomogram and the regions.", unit=""
    )
    unmix: bool = setting(False, "Part two sources that share a frequency.")
    patterns: bool = setting(False, "Also give each oscillation's `pattern`, which is large.")
    signals: bool = setting(False, "Also give each region's `signal`, which is large.")

    def setup(self, context: Context) -> Schema:
        self._rate = rate = context.description.rate
        self._check()
        self._length = length = self._window_length(context)
        self._freqs = np.array(bins_between(self.fmin, self.fmax, length, rate)) * rate / length
        if not len(self._freqs):
            raise NeurotideError(
                f"A window of {length / rate:g} s has a frequency every {rate / length:.3g} Hz, "
                f"and none from {self.fmin:g} to {self.fmax:g} Hz. Widen the range from `fmin` to "
                "`fmax`, or take a longer `window`."
            )
        space = load_space(self.head, self.mri, context.description, self.channels)
        self._picks, count = space.sensors.picks, len(space.sensors)
        self._grid = Grid(space, self.spacing)
        self._regions = Regions(self.regions, self._grid, space.frame)
        self._shell = Shell(space, self._grid)
        self._in_regions = self._regions.holding(self._shell.cells).astype(float)
        broad = self.model == "patches"
        self._locate = Locator(space, self._grid, self.unmix, self._shell if broad else None)
        self._cues = None if self.events is None else Cues(self, context)
        self._windows = self._make_windows(count)
        unit = _UNITS.get(space.sensors.types[0], "V")
        squared = f"({unit})^2" if "/" in unit else f"{unit}^2"
        self._tomogram = Tomogram(self._grid, list(self.bands), squared, space.frame)
        self._conditions = {
            name: Tomogram(self._grid, list(self.bands), squared, space.frame)
            for name in (self._cues.names if self._cues else ())
        }
        self._deep, self._placed = np.zeros((2, len(self.bands) + 1))
        self._standing = anatomy(space, self._grid)
        self._schema = self._describe(space.sensors, space.frame, unit, squared)
        return self._schema

    def compile(self) -> None:
        self._locate.compile()

    def process(self, chunk: Chunk) -> Result | None:
        if self._cues and isinstance(self._windows, Cued):
            self._windows.mark(self._cues.in_samples(chunk))
        return self._result(self._windows.add(chunk.pick(self._picks))) if len(chunk) else None

    def receive(self, name: str, result: Result) -> None:
        assert self._cues and isinstance(self._windows, Cued)
        self._windows.mark(self._cues.in_markers(result))

    def cut(self) -> Result | None:
        return self._result(self._windows.cut())

    def summary(self) -> Mapping[str, "xr.Dataset"]:
        if self._cues:
            self._cues.report()
        elif not self._tomogram.windows:
            log.warning(
                "The tomogram is empty: there was no %g s of good signal without a gap. Take a "
                'shorter `window`, or on a file "all".',
                self._length / self._rate,
            )
        if self.model == "dipole":
            self._warn_if_deep()
        groups = {"tomogram": self._tomogram.run(), "latest": self._tomogram.latest()}
        return groups | ({"conditions": Tomogram.stacked(self._conditions)} if self._cues else {})

    def _warn_if_deep(self) -> None:
        """About all frequencies, or else about the strongest band."""
        strongest = int(self._placed[:-1].argmax())
        for at, name in ((-1, "the"), (strongest, f"the {list(self.bands)[strongest]}")):
            if 2 * self._deep[at] > self._placed[at]:
                log.warning(
                    "Tomography put %.0f%% of %s energy deep in the head. One dipole for a broad "
                    'or two-sided source lies too deep: compare with model = "patches".',
                    100 * self._deep[at] / self._placed[at],
                    name,
                )
                return

    def _make_windows(self, channels: int) -> Sliding | Whole | Cued:
        length, rate = self._length, self._rate
        hop = length if self.window == "all" else max(1, round(min(self.hop * rate, 2**62)))
        if self._cues is None:
            whole = self.window == "all"
            return Whole(length, channels) if whole else Sliding(length, hop, channels, rate)
        self.inputs, self.delay = self._cues.inputs, MARKER_PATIENCE
        longest = round(min(self.duration * rate, 2**62)) if self.duration else np.inf
        return Cued(length, hop, longest, round(MARKER_PATIENCE * rate), channels, rate)

    def _result(self, windows: Iterable[Window]) -> Result | None:
        rows = {(window.stop - 1) / self._rate: self._row(window) for window in windows}
        values, self._standing = self._standing, {}
        for name in next(iter(rows.values()), ()):
            values[name] = np.stack([row[name] for row in rows.values()])
        return Result(np.array(list(rows)), values) if values else None

    def _row(self, window: Window) -> dict[str, Array]:
        """NaN stands wherever a window has fewer oscillations than the longest, or none."""
        row = {
            name: np.full(self._schema.empty(name).shape[1:], np.nan, variable.dtype)
            for name, variable in self._schema.variables.items()
            if not variable.standing and variable.dtype.startswith("float")
        }
        length, out = len(window.data), self._locate.left_out(window)
        bins = bins_between(self.fmin, self.fmax, length, self._rate)[: len(self._freqs)]
        found = self._locate(window.data, bins, out) if bins else None
        if found is not None:
            for name, values in self._measure(found, bins, window).items():
                row[name][tuple(map(slice, values.shape))] = values
        bad = found is None or window.bad[~out].any()
        if self._cues:
            row["label"] = np.array(self._cues.names[window.condition])
        duration = np.array(length / self._rate)
        return row | {"duration": duration, "left_out": out, "bad": np.array(bad)}

    def _measure(self, found: Located, bins: range, window: Window) -> dict[str, Array]:
        parts, cells, fit, length = found.parts, found.cells, found.fit, len(window.data)
        freqs = np.array(bins) * self._rate / length
        kept, in_band = fit >= self.min_fit, self._in_band(freqs)
        shares = np.column_stack([in_band, np.ones(len(freqs))])
        by_band, pointed = parts.energy[..., None] * shares[:, None], kept & ~found.broad
        places, energy = cells[pointed], by_band[pointed]
        deep = energy[self._shell.is_deep(places)].sum(axis=0)
        members = self._regions.holding(np.where(pointed, cells, -1)).astype(float)
        if found.spread is not None:
            spread = found.spread * kept[found.broad, None]
            members[:, found.broad] = self._in_regions @ spread.T
            if spread.any():
                places = np.append(places, self._shell.cells)
                energy = np.vstack([energy, spread.T @ by_band[found.broad]])
        self._tomogram.add(places, energy)
        if self._cues:
            self._conditions[self._cues.names[window.condition]].add(places, energy, length)
        self._deep += deep
        self._placed += energy.sum(axis=0)

        spectra = (members * parts.energy).sum(axis=2)
        # A stretch shorter than the longest has fewer frequencies, and each goes to the nearest.
        nearest = np.rint((freqs - self._freqs[0]) * self._length / self._rate).astype(int)
        nearest = nearest.clip(0, len(self._freqs) - 1)
        values = {
            "position": self._grid.positions(cells.ravel()),
            "frequency": freqs.repeat(2),
            "energy": parts.energy.ravel(),
            "fit": fit.ravel(),
            "amplitude": parts.amplitude.ravel(),
            "phase": parts.phase.ravel(),
            "coherence": parts.coherence.repeat(2),
            "spectrum": np.array([np.bincount(nearest, one, len(self._freqs)) for one in spectra]),
            "power": spectra.sum(axis=1) / 2,
            "band_power": spectra @ in_band / 2,
            "deep": np.array(deep[-1] / (energy[:, -1].sum() or np.nan)),
        } | self._patches(found)
        back = self._locate.to_channels
        if self.patterns:
            values["pattern"] = parts.pattern.reshape(-1, len(back)) @ back
        if self.signals:
            values["signal"] = np.stack([parts.signal(one, bins, length) @ back for one in members])
        return values

    def _patches(self, found: Located) -> dict[str, Array]:
        if found.patches is None or found.spread is None:
            return {}
        patches, broad, nodes = found.patches, found.broad.ravel(), self._shell.positions
        extent = np.where(found.cells.ravel() < 0, np.nan, 0.0)
        share, mirror = extent.copy(), np.full((len(broad), 3), np.nan)
        extent[broad], share[broad] = WIDTHS[patches.width], patches.shares[:, 1]
        mirror[broad] = np.where(patches.shares[:, 1:] > 0, nodes[patches.nodes[:, 1]], np.nan)
        # Evenly spaced quantiles of each patch's energy, shifted from one patch to the next.
        shifts = np.arange(len(found.spread))[:, None] * (np.sqrt(5) - 1) / 2 % 1
        quantiles = (np.arange(_SAMPLES) + shifts) / _SAMPLES
        below = found.spread.cumsum(axis=1)[:, None, :-1] < quantiles[..., None]
        points = self._grid.positions(found.cells.reshape(-1, 1)).repeat(_SAMPLES, axis=1)
        points[broad] = nodes[below.sum(axis=2)]
        return {"extent": extent, "mirror": mirror, "mirror_share": share, "points": points}

    def _in_band(self, freqs: Floats) -> Mask:
        """(frequency, band). A band that ends at `fmax` includes it."""
        low, high = np.array(list(self.bands.values())).T
        freqs = freqs.round(9)[:, None]
        last = (high == self.fmax) & (self.fmax not in low)
        return (low <= freqs) & ((freqs < high) | last)

    def _check(self) -> None:
        if self.fmin > self.fmax:
            raise NeurotideError(
                f"The frequency range is empty: `fmin` ({self.fmin:g} Hz) lies above `fmax` "
                f"({self.fmax:g} Hz). Lower `fmin`, or raise `fmax`."
            )
        if self.fmax > self._rate / 2:
            raise NeurotideError(
                f"`fmax` is {self.fmax:g} Hz, above the Nyquist frequency. Set it to "
                f"{self._rate / 2:g} Hz or below."
            )
        if not FINEST * (1 - 1e-9) <= self.spacing <= COARSEST:
            raise NeurotideError(
                f"`spacing` is {self.spacing:g} m, and the grid's limits are 1 mm and 20 mm. Give "
                f"it in metres, from {FINEST} to {COARSEST}."
            )
        if self.events is None and (self.duration or self.trigger):
            raise NeurotideError("`duration` and `trigger` need `events`. Name the conditions.")
        if not self.bands:
            raise NeurotideError("`bands` is empty. Give one, as alpha = [8, 12], or leave it out.")
        for name, (low, high) in self.bands.items():
            if not 0 <= low < high:
                raise NeurotideError(
                    f"Band '{name}' runs from {low:g} to {high:g} Hz. Give the lower edge first."
                )

    def _window_length(self, context: Context) -> int:
        if self.window != "all":
            length = self.window * self._rate
        elif context.recording is not None:
            length = longest_stretch(context.recording())
        else:
            raise NeurotideError(
                '`window = "all"` needs a whole file. Use `neurotide analyze`, or give seconds.'
            )
        channels = len(context.description.select(self.channels))
        copies = 1 + self.signals * max(1, len(self.regions))
        if (values := length * channels * copies) > MOST_VALUES:
            raise NeurotideError(
                f"A window of {length / self._rate:g} s takes {values / 2**27:.3g}"
                f" GiB, and the limit is {MOST_VALUES / 2**27:g}. Put a `resample` step first, or "
                "take a shorter `window`."
            )
        return max(1, round(length))

    def _describe(self, sensors: Sensors, frame: str, unit: str, squared: str) -> Schema:
        each, region = ("time", "oscillation"), ("time", "region")
        variables = {
            "position": Variable((*each, "xyz"), unit="m", about="the cell, in the head frame"),
            "frequency": Variable(each, unit="Hz"),
            "energy": Variable(each, unit=squared),
            "fit": Variable(each, about="share of the pattern that the model explains"),
            "amplitude": Variable(each, unit=unit),
            "phase": Variable(each, unit="rad", about="of the sine at the window's first sample"),
            "coherence": Variable(each, about="of the oscillation's frequency"),
            "spectrum": Variable((*region, "freq"), unit=squared, about="partial spectrum"),
            "power": Variable(region, unit=squared, about="power from fmin to fmax"),
            "band_power": Variable((*region, "band"), unit=squared),
            "deep": Variable(("time",), about="share of the energy that lies deep in the head"),
            "duration": Variable(("time",), unit="s", about="of the window"),
            "left_out": Variable(("time", "channel"), "bool", about="flat, or with bad samples"),
            "bad": Variable(("time",), "bool", about="touched by a bad sample, or not localised"),
            "anatomy": Variable(("right", "forward", "up"), "uint8", display=True),
            "anatomy_to_mri": Variable(("row", "column"), unit="m", display=True),
            "head_to_mri": Variable(("row", "column"), unit="m", display=True),
        }
        coords: dict[str, Array] = {
            "oscillation": np.arange(2 * len(self._freqs)),
            "xyz": np.array(list("xyz")),
            "region": np.array(self._regions.names),
            "freq": self._freqs,
            "band": np.array(list(self.bands)),
            "channel": np.array(sensors.labels),
        }
        if self.model == "patches":
            variables |= {
                "extent": Variable(each, unit="m", about="a patch's sigma; 0 for a dipole"),
                "mirror": Variable((*each, "xyz"), unit="m", about="a pair's weaker centre"),
                "mirror_share": Variable(each, about="of the energy, on that side"),
                "points": Variable((*each, "point", "xyz"), "float32", "m", display=True),
            }
            coords["point"] = np.arange(_SAMPLES)
        if self._cues:
            variables["label"] = Variable(("time",), "str", about="the window's condition")
        if self.patterns:
            variables["pattern"] = Variable((*each, "channel"))
        if self.signals:
            variables["signal"] = Variable((*region, "offset", "channel"), about="in SI units")
            coords["offset"] = np.arange(self._length) / self._rate
        attrs = {
            "window": self._length / self._rate,
            "spacing": self.spacing,
            "frame": frame,
            "model": self.model,
            "conditions": list(self._conditions),
            "min_fit": self.min_fit,
            "band_edges": {name: list(edges) for name, edges in self.bands.items()},
        }
        return Schema(variables, coords, {"freq": "Hz", "offset": "s"}, attrs)
