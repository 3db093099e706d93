"""FNS: the surface of a chosen pair, matrices of asymmetry and lag, and their course."""

from collections.abc import Mapping

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QGridLayout, QHBoxLayout

from sinks.display.pairs import members_of
from sinks.viewer import plots, style
from sinks.viewer.keys import ColourBar, Legend
from sinks.viewer.panel import Panel
from sinks.viewer.panels.fns.figures import Matrix, Spectra, Surface
from sinks.viewer.rolling import Rolling
from streamer.chunk import Floats
from streamer.result import Array

_LEAST_LAG = 10.0  # ms that the plot of the lag shows on either side


class FnsPanel(Panel):
    """Any two channels can be chosen, by the lists, by a click in a matrix, or on the traces."""

    uses = ("fns",)

    def build(self) -> None:
        coords, attrs = self.schema.coords, self.schema.attrs
        self._labels = [str(label) for label in coords["channel"]]
        count = len(self._labels)
        members = members_of(attrs["pairs"], count).T
        # For each cell its pair (or −1), and the sign that the order of its channels gives a lag.
        self._number, self._sign = np.full((count, count), -1), np.ones((count, count))
        for cells, sign in ((tuple(members[::-1]), -1), (tuple(members), 1)):
            self._number[cells], self._sign[cells] = np.arange(len(members[0])), sign
        self._reach = max(1e3 * attrs["theta_max"], 1.0)
        self._past = {name: Rolling(most_bytes=32 << 20) for name in ("asymmetry", "lag")}
        self._newest: dict[str, Array] = {}
        self._arrivals, self._drawn, self._followed = 0, (-1, -1), self.view.channel

        self.surface = Surface(np.asarray(coords["tau"]), np.asarray(coords["theta"]))
        self.spectra = Spectra(np.asarray(coords["freq"]), attrs["high_band"])
        lag_key = ColourBar("Lag (ms), square-root scale", style.DIVERGING)
        lag_key.show_range(-self._reach, self._reach)
        self.asymmetries = Matrix(
            self._labels, ColourBar("Asymmetry"), style.SEQUENTIAL, self.choose
        )
        self.lags = Matrix(self._labels, lag_key, style.DIVERGING, self.choose)
        self._asymmetry_plot, self._lag_plot = map(plots.over_time, ("Asymmetry", "Lag (ms)"))
        self._asymmetry_plot.setYRange(0, 1, padding=0.05)
        self._asymmetry_plot.getAxis("left").setTickSpacing(levels=[(0.5, 0)])
        self._asymmetry_plot.getAxis("bottom").showLabel(False)
        self.mean_curve = _curve(self._asymmetry_plot, style.MUTED)
        self.asymmetry_curve = _curve(self._asymmetry_plot, style.VERMILION)
        self.lag_curve = _curve(self._lag_plot, style.VERMILION)
        self.notes = [style.label(muted=True) for _ in range(2)]
        self.lists = [QComboBox(), QComboBox()]
        for box in self.lists:
            box.addItems(self._labels)
            box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            box.currentIndexChanged.connect(self.view.redraw)
        self._lay_out()
        shown = list(coords.get("surface", ()))
        start = list(coords["pair"]).index(shown[0]) if shown else 0
        self.choose(members[0][start], members[1][start])

    def choose(self, first: int, second: int) -> None:
        for box, index in zip(self.lists, (first, second), strict=True):
            box.setCurrentIndex(int(index))

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        if not len(time):
            return
        self._arrivals += 1
        self._newest |= {name: rows[-1] for name, rows in values.items() if name != "q"}
        for name, past in self._past.items():
            if name in values:
                past.add(time, values[name].astype(np.float32))

    def draw(self) -> None:
        if self.view.channel != self._followed:
            self._followed = self.view.channel
            if self._followed in self._labels:
                self.lists[0].setCurrentText(self._followed)
        pair = (self.lists[0].currentIndex(), self.lists[1].currentIndex())
        if (state := (self._arrivals, self.view.changes)) != self._drawn:
            self._drawn = state
            self._draw_newest(pair)
        self._draw_course(pair)

    def _lay_out(self) -> None:
        top = QHBoxLayout()
        for widget in (style.label("Pair"), *self.lists):
            top.addWidget(widget)
        top.addWidget(self.notes[0], 1)
        grid = QGridLayout(self)
        grid.setContentsMargins(8, 6, 2, 2)
        grid.setSpacing(4)
        grid.addLayout(top, 0, 0, 1, 4)
        grid.addWidget(self.surface.plot, 1, 0)
        grid.addWidget(self.surface.key, 1, 1)
        grid.addWidget(self.spectra.plot, 1, 2, 1, 2)
        grid.addWidget(self.notes[1], 2, 0, 1, 4)
        for column, matrix in ((0, self.asymmetries), (2, self.lags)):
            grid.addWidget(matrix.plot, 3, column)
            grid.addWidget(matrix.key, 3, column + 1)
            grid.setColumnStretch(column, 1)
        grid.addWidget(self._asymmetry_plot, 4, 0, 1, 3)
        grid.addWidget(Legend([("this pair", style.VERMILION), ("mean", style.MUTED)]), 4, 3)
        grid.addWidget(self._lag_plot, 5, 0, 1, 3)
        for row, stretch in ((1, 22), (3, 26), (4, 10), (5, 12)):
            grid.setRowStretch(row, stretch)

    def _square(self, values: Array, missing: float = np.nan) -> Array:
        return np.where(self._number >= 0, values[self._number], missing)

    def _draw_newest(self, pair: tuple[int, int]) -> None:
        newest, both = self._newest, list(pair)
        if "waveform" in newest:
            self.surface.show(*newest["waveform"][both])
        if "asymmetry" not in newest:
            cue = "the first trial" if self.schema.attrs["rows"] != "windows" else "a whole window"
            self.notes[0].setText(f"Waiting for {cue}")
            return
        none = np.zeros_like(newest["bad"])
        changed, differs, lagged = (
            self._square(newest.get(name, none), False) for name in ("changed", "differs", "lagged")
        )
        lag = 1e3 * self._square(newest["lag"]) * self._sign
        self.asymmetries.show(self._square(newest["asymmetry"]), 0, differs, changed, pair)
        # Delays of a few ms would not show on a linear scale that reaches θmax.
        roots = np.sign(lag) * np.sqrt(np.abs(lag) / self._reach)
        self.lags.show(roots, -1, lagged, np.zeros_like(lagged), pair)
        self.spectra.show(newest["spectrum"][both], [self._share(channel) for channel in both])
        self.notes[0].setText(self._about_pair(pair, lag[pair]))
        self.notes[1].setText(self._about_matrices())

    def _share(self, channel: int) -> str:
        shares = [self._newest[name][channel] for name in ("high_share", "high_share_no_mains")]
        words = zip(shares, ("in band", "without mains"), strict=True)
        known = ", ".join(f"{share:.1%} {word}" for share, word in words if np.isfinite(share))
        return self._labels[channel] + f": {known}" * bool(known)

    def _about_pair(self, pair: tuple[int, int], lag: float) -> str:
        newest, number = self._newest, self._number[pair]
        parts = []
        if bad := [self._labels[at] for at in dict.fromkeys(pair) if newest["bad_channel"][at]]:
            parts.append(f"{' and '.join(bad)}: flat, NaN or marked as bad")
        if number < 0:
            parts.append("not among the step's pairs")
        elif np.isfinite(lag):
            later = f" ({self._labels[pair[int(lag > 0)]]} is later)" if lag else ""
            parts += [
                f"asymmetry {newest['asymmetry'][number]:.2f}",
                f"peak {newest['peak'][number]:.2f} at {lag + 0.0:.4g} ms{later}",
            ]
            p = newest["p_value"][number] if "p_value" in newest else np.nan
            parts.append(f"lagged: p = {p:.2g}" if np.isfinite(p) else "lagged: not yet known")
        if "trials" in newest:
            parts.append(f"mean of {newest['trials'][list(pair)].min()} trials")
        return "  ·  ".join(parts)

    def _about_matrices(self) -> str:
        newest = self._newest

        def passing(name: str, p: str) -> str:
            tested = int(np.isfinite(newest.get(p, np.nan)).sum())
            return f"{newest[name].sum()} of {tested}" if tested else "not yet"

        parts = [
            "Red lag: the column follows the row",
            f"dots, at 5% false discoveries: lagged {passing('lagged', 'p_value')}",
        ]
        if "changed" in newest and np.isnan(newest["score"]).all():
            parts.append("no baseline yet")
        elif "changed" in newest:
            parts[1] += f", different {passing('differs', 'p_change')}"
            parts.append(f"rings: {newest['changed'].sum()} changed lately")
        return "  ·  ".join(parts)

    def _draw_course(self, pair: tuple[int, int]) -> None:
        now, span, number = self.view.now, self.view.span, self._number[pair]
        for plot in (self._asymmetry_plot, self._lag_plot):
            plot.setXRange(-span, 0, padding=0)
        if not len(self._past["lag"]):
            return
        (time, asymmetry), (_, lags) = (
            past.between(now - 1.5 * span, np.inf) for past in self._past.values()
        )
        known = np.isfinite(asymmetry).sum(axis=1)
        mean = np.nansum(asymmetry, axis=1) / np.where(known, known, np.nan)
        own = 1.0 if number >= 0 else np.nan
        lag = 1e3 * own * self._sign[pair] * lags[:, number]
        joined = np.ones(len(time), dtype=bool)
        for hole in self.view.holes:
            joined[:-1] &= ~((time[:-1] <= hole.start) & (hole.start < time[1:]))
        for curve, values in (
            (self.mean_curve, mean),
            (self.asymmetry_curve, own * asymmetry[:, number]),
            (self.lag_curve, lag),
        ):
            sound = np.isfinite(values)
            connect = joined & np.roll(sound, -1)
            curve.setData(time[sound] - now, values[sound], connect=connect[sound])
        reach = np.abs(lag[np.isfinite(lag)]).max(initial=_LEAST_LAG)
        self._lag_plot.setYRange(-reach, reach, padding=0.1)


def _curve(plot: pg.PlotWidget, colour: str) -> pg.PlotDataItem:
    return plot.plot(pen=colour, symbol="o", symbolSize=4, symbolPen=None, symbolBrush=colour)
