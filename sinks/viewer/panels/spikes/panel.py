"""Spikes, dipoles and waves: the events, the chosen one in detail, the cortex and the clusters."""

from collections.abc import Mapping
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np
from PySide6.QtCore import QModelIndex, Qt
from PySide6.QtWidgets import QCheckBox, QFileDialog, QHBoxLayout, QPushButton, QVBoxLayout

from sinks.display.fans import UNKNOWN
from sinks.display.words import RIVALS
from sinks.export.events import USES, write_events
from sinks.viewer import style
from sinks.viewer.channels import Channels
from sinks.viewer.panel import Panel
from sinks.viewer.panels.spikes.cortex import CortexViews, Marker
from sinks.viewer.panels.spikes.detail import ScanMap, Waveform
from sinks.viewer.panels.spikes.store import MOST_SHOWN, Entry, Store
from sinks.viewer.panels.spikes.tables import cluster_rows, cluster_table, colour_of, event_table
from streamer.chunk import Floats
from streamer.errors import NeurotideError
from streamer.result import Array

_FORMATS = {"Table (*.csv)": ".csv", "MNE annotations (*-annot.fif *.txt)": "-annot.fif"}
_AROUND = 0.15  # seconds of the traces that stand in for a waveform


class SpikesPanel(Panel):
    """It shows the newest event that has all its results, until the user chooses one."""

    uses = USES

    def build(self) -> None:
        store = self.store = Store(self.steps)
        self.chosen: Entry | None = None
        self._drawn: tuple[int, Entry | None] = (-1, None)
        self._placed: list[Entry] = []
        spikes, waves = (self.steps.get(store.names.get(use, "")) for use in ("spikes", "waves"))
        self._spikes = spikes

        self.summary, self.note = style.label(), style.label(muted=True)
        self.follow = QCheckBox("Follow the newest")
        self.follow.setChecked(True)
        self.save = QPushButton("Export…")
        self.events, self.clusters = event_table(store), cluster_table(waves is not None)
        self.waveform = Waveform(Channels.of(spikes, "sensor") if spikes else self.view.channels)
        self.maps = [ScanMap(waves, caption) for caption in ("R²", "Directions used") if waves]
        self.cortex = CortexViews()
        self._lay_out()

        self.follow.toggled.connect(self.view.redraw)
        self.save.clicked.connect(self._ask_for_file)
        self.events.selectionModel().currentRowChanged.connect(self._row_chosen)
        self.events.pressed.connect(self._row_chosen)
        self.cortex.picked.connect(lambda index: self.choose(self._placed[index]))
        self.waveform.map.picked.connect(self.view.choose)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        self.store.add(step, time, values)
        if "score" in values:
            for at, channel in zip(time, values["channel"], strict=True):
                self.view.mark(at, str(channel), str(channel), style.VERMILION)
        elif self._spikes is None and step == self.store.fitter and "fitted" in values:
            for entry in islice(reversed(self.store.entries), len(time)):
                self.view.mark(entry.event["time"], "event", colour=style.VERMILION)
                self._keep_traces(entry)

    def draw(self) -> None:
        store = self.store
        if self.follow.isChecked():
            self.chosen = self._newest()
        if self._drawn == (store.version, self.chosen):
            return
        self._drawn = (store.version, self.chosen)
        self._draw_lists()
        self._draw_event(self.chosen)
        self._draw_cortex()

    def choose(self, entry: Entry) -> None:
        """Show this event, and stay with it."""
        self.follow.setChecked(False)
        self.chosen = entry
        if channel := self.store.get(entry, "spikes", "channel"):
            self.view.choose(str(channel))
        self.view.redraw()

    def export(self, path: Path) -> None:
        """Write the listed events, and say how that went."""
        events = [entry.event for entry in self.store.entries]
        try:
            write_events(events, path, live=True)
        except NeurotideError as error:
            self.note.setText(f"Not exported. {error}")
        else:
            self.note.setText(f"Exported {len(events)} events to {path}")

    def _lay_out(self) -> None:
        layout, top, scans = QVBoxLayout(self), QHBoxLayout(), QHBoxLayout()
        layout.setContentsMargins(8, 4, 4, 2)
        layout.setSpacing(3)
        top.addWidget(self.summary, 1)
        top.addWidget(self.follow)
        top.addWidget(self.save)
        layout.addLayout(top)
        layout.addWidget(self.events, 4)
        layout.addWidget(self.note)
        layout.addWidget(self.waveform, 5)
        for scan in self.maps:
            scans.addWidget(scan)
        layout.addLayout(scans, 5 * len(self.maps) // 2)
        for widget in (self.events, self.waveform, *self.maps):
            widget.setMinimumHeight(70)
            policy = widget.sizePolicy()
            policy.setVerticalPolicy(policy.Policy.Ignored)
            widget.setSizePolicy(policy)
        if self.store.fitter:
            layout.addWidget(self.cortex, 6)
            key = (
                "Filled: accepted dipole  ·  colour: cluster  ·  arrow and fan: a wave's direction"
            )
            key += "  ·  ring: direction unknown"
            layout.addWidget(style.label(key, muted=True))
            layout.addWidget(self.clusters)

    def _newest(self) -> Entry | None:
        store, entries = self.store, self.store.entries
        key = f"{store.fitter}.fitted"
        done = (entry for entry in islice(reversed(entries), MOST_SHOWN) if key in entry.event)
        return next(done, entries[-1] if entries else None)

    def _keep_traces(self, entry: Entry) -> None:
        """Without a `spikes` step, the waveform comes from the traces."""
        time = entry.event["time"]
        times, rows = self.view.signal.between(time - _AROUND, time + _AROUND)
        if len(rows) > 2:
            lags = times - time
            stride = 1 + len(rows) // 100
            rows = np.nan_to_num(rows - rows[0])
            entry.shown["traces"] = (lags[::stride], rows[::stride].copy())

    def _draw_lists(self) -> None:
        store, table = self.store, self.events
        clusters = cluster_rows(store.standing)
        parts = [f"{store.count} event{'s' * (store.count != 1)}"]
        if store.fitter:
            parts.append(f"{len(clusters)} cluster{'s' * (len(clusters) != 1)}")
        if skipped := int(store.standing.get("skipped", 0)):
            parts.append(f"{skipped} not fitted")
        if store.count > len(store.entries):
            parts.append(f"the latest {len(store.entries):,} are listed")
        self.summary.setText("  ·  ".join(parts))

        # The newest is on top, so the rows that the user is reading are kept in their place.
        before, scroll = table.rows.items, table.verticalScrollBar().value()
        entries = list(reversed(store.entries))
        top = before[scroll] if scroll < len(before) and not self.follow.isChecked() else None
        table.rows.show(entries)
        if self.chosen in entries:
            table.selectionModel().blockSignals(True)
            table.selectRow(entries.index(self.chosen))
            table.selectionModel().blockSignals(False)
        table.updateGeometries()
        table.verticalScrollBar().setValue(entries.index(top) if top in entries else 0)

        self.clusters.rows.show(clusters)
        height = min(max(len(clusters), 2), 4) * self.clusters.verticalHeader().defaultSectionSize()
        self.clusters.setFixedHeight(
            self.clusters.horizontalHeader().sizeHint().height() + height + 4
        )

    def _draw_event(self, entry: Entry | None) -> None:
        self.waveform.clear()
        for scan in self.maps:
            scan.clear()
        if entry is None:
            self.note.setText("No event yet. A detector first learns the background.")
            return
        get = self.store.get
        self.note.setText(self._describe(entry))
        if self._spikes and (data := get(entry, "spikes", "waveform")) is not None:
            lags = np.asarray(self._spikes.coords["lag"])
            self.waveform.show_event(lags, data, get(entry, "spikes", "channel"))
        elif "traces" in entry.shown:
            lags, data = entry.shown["traces"]
            self.waveform.show_event(lags, data, None)
        r2, used = get(entry, "waves", "r2_map"), get(entry, "waves", "directions_map")
        if r2 is not None and get(entry, "waves", "fitted"):
            winner = get(entry, "waves", "speed"), get(entry, "waves", "onset")
            self.maps[0].show_map(r2, 1.0, *winner)
            self.maps[1].show_map(used, max(2, int(used.max()) + int(used.max()) % 2), *winner)

    def _describe(self, entry: Entry) -> str:
        get, place = self.store.get, self.store.place(entry)
        parts = [f"At {get(entry, 'spikes', 'elapsed', entry.event['time']):.3f} s"]
        if place is not None:
            parts.append(f"source at ({', '.join(f'{1e3 * x:.0f}' for x in place)}) mm")
        if get(entry, "waves", "is_wave"):
            speed, error = get(entry, "waves", "speed"), self._error(entry)
            way = f"{_in_words(get(entry, 'waves', 'direction'))} ±{np.degrees(error):.0f}°"
            known = f"moving {way}" if error < UNKNOWN else "direction unknown,"
            parts.append(f"a wave, {known} at {speed:g} m/s")
        elif get(entry, "waves", "fitted"):
            judged = np.isfinite(get(entry, "waves", "evidence", 0.0))
            rival = RIVALS.get(get(entry, "waves", "rival"), RIVALS["static"])
            parts.append(rival if judged else "not yet enough background to judge")
        if not entry.shown:
            parts.append(f"waveforms are kept for the latest {MOST_SHOWN} events")
        return "  ·  ".join(parts)

    def _draw_cortex(self) -> None:
        store = self.store
        if not self.cortex.images and len(store.standing.get("cortex_position", ())):
            self.cortex.use(store.standing)
        latest = list(islice(reversed(store.entries), MOST_SHOWN))[::-1]
        self._placed = [entry for entry in latest if store.place(entry) is not None]
        markers = [marker for entry in self._placed if (marker := self._marker(entry))]
        self.cortex.show_markers(markers, self._marker(self.chosen) if self.chosen else None)

    def _marker(self, entry: Entry) -> Marker | None:
        get, place = self.store.get, self.store.place(entry)
        if place is None:
            return None
        wave, error = bool(get(entry, "waves", "is_wave")), self._error(entry)
        direction = get(entry, "waves", "direction") if wave and error < UNKNOWN else None
        accepted = bool(get(entry, "dipoles", "accepted", entry.cluster >= 0))
        return Marker(place, wave, direction, error, colour_of(entry.cluster), accepted)

    def _error(self, entry: Entry) -> float:
        return float(self.store.get(entry, "waves", "direction_error", np.nan))

    def _row_chosen(self, index: QModelIndex, *_: object) -> None:
        if index.isValid():
            self.choose(self.events.rows.items[index.row()])

    def _ask_for_file(self) -> None:
        dialog = QFileDialog(self, "Export events", str(Path.cwd()), ";;".join(_FORMATS))
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        stem = f"spikes-{datetime.now():%Y%m%d-%H%M%S}"
        dialog.selectFile(f"{stem}.csv")
        dialog.filterSelected.connect(lambda name: dialog.selectFile(stem + _FORMATS[name]))
        dialog.fileSelected.connect(lambda path: self.export(Path(path)))
        dialog.open()


def _in_words(direction: Floats) -> str:
    """The axes of the head frame along which a unit vector mostly lies."""
    ends = (("left", "right"), ("backwards", "forwards"), ("down", "up"))
    axes = [axis for axis in np.argsort(-np.abs(direction)) if abs(direction[axis]) > 0.45]
    return " and ".join(ends[axis][int(direction[axis] > 0)] for axis in axes)
