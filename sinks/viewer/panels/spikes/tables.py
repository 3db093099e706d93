"""The list of events, and the table of clusters."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from PySide6.QtCore import QAbstractTableModel, QModelIndex, Qt
from PySide6.QtGui import QColor, QPainter, QPixmap
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from sinks.viewer import style
from sinks.viewer.panels.spikes.store import Entry, Store
from streamer.result import Array

_ROLE = Qt.ItemDataRole
_BARS = (70, 16)  # pixels of a histogram
_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.VERMILION)


class Column(NamedTuple):
    """`cell` turns a row into text or a picture."""

    title: str
    tip: str
    cell: Callable[[Any], str | QPixmap]


def colour_of(cluster: int) -> str:
    return style.MUTED if cluster < 0 else _COLOURS[cluster % len(_COLOURS)]


class Table(QTableView):
    """Rows that are turned into text only when they come into sight."""

    def __init__(self, columns: list[Column], cluster: Callable[[Any], int]) -> None:
        super().__init__()
        self.rows = _Rows(columns, cluster)
        self.setModel(self.rows)
        self.setShowGrid(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(12)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        header = self.horizontalHeader()
        header.setResizeContentsPrecision(0)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setHighlightSections(False)

    def text(self, row: int) -> dict[str, Any]:
        """What a row shows, by the columns' titles."""
        return {column.title: column.cell(self.rows.items[row]) for column in self.rows.columns}


class _Rows(QAbstractTableModel):
    def __init__(self, columns: list[Column], cluster: Callable[[Any], int]) -> None:
        super().__init__()
        self.columns, self._cluster = columns, cluster
        self.items: list[Any] = []

    def show(self, items: list[Any]) -> None:
        self.beginResetModel()
        self.items = items
        self.endResetModel()

    def rowCount(self, _: Any = None) -> int:
        return len(self.items)

    def columnCount(self, _: Any = None) -> int:
        return len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        column = self.columns[section]
        return {_ROLE.DisplayRole: column.title, _ROLE.ToolTipRole: column.tip}.get(_ROLE(role))

    def data(self, index: QModelIndex, role: int = 0) -> Any:  # type: ignore[override]
        item, column = self.items[index.row()], self.columns[index.column()]
        if role == _ROLE.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignCenter
        if role == _ROLE.DecorationRole and column.title == "Cluster":
            return QColor(colour_of(cluster)) if (cluster := self._cluster(item)) >= 0 else None
        if role in (_ROLE.DisplayRole, _ROLE.DecorationRole):
            cell = column.cell(item)
            return cell if isinstance(cell, str) == (role == _ROLE.DisplayRole) else None
        return None


def event_table(store: Store) -> Table:
    def number(use: str, name: str, form: str, sure: str = "") -> Callable[[Entry], str]:
        def cell(entry: Entry) -> str:
            value = store.get(entry, use, name, np.nan)
            if not np.isfinite(value):
                return ""
            return f"{value:{form}}" if store.get(entry, use, sure, True) else f"({value:{form}})"

        return cell

    def time(entry: Entry) -> str:
        bad = any(store.get(entry, use, "bad") for use in store.names)
        return f"{store.get(entry, 'spikes', 'elapsed', entry.event['time']):.3f}" + " !" * bad

    def call(entry: Entry) -> str:
        if (fitted := store.get(entry, "waves", "fitted")) is None:
            return "…"
        return "skipped" if not fitted else "yes" if store.get(entry, "waves", "is_wave") else "no"

    columns = [Column("Time (s)", "Of the peak. ! marks bad samples or a gap", time)]
    if "spikes" in store.names:
        channel = lambda entry: str(store.get(entry, "spikes", "channel", ""))  # noqa: E731
        columns += [
            Column("Channel", "Where it is largest", channel),
            Column("Score", "How far it stands out", number("spikes", "score", ".1f")),
        ]
    if "dipoles" in store.names:
        fit = number("dipoles", "correlation", ".3f", "accepted")
        columns.append(Column("Dipole fit", "Subspace correlation; in brackets: not accepted", fit))
    if store.fitter:
        cluster = lambda entry: str(entry.cluster) * (entry.cluster >= 0)  # noqa: E731
        columns.append(Column("Cluster", "As it is now", cluster))
    if "waves" in store.names:
        speed = number("waves", "speed", "g", "resolved")
        columns += [
            Column("Speed (m/s)", "In brackets: too slow to be resolved", speed),
            Column("R²", "Share that the wave explains", number("waves", "r2", ".2f")),
            Column("Evidence", "Gain over a static source", number("waves", "evidence", "z.0f")),
            Column("Wave", "Better than static sources and the eyes", call),
        ]
    return Table(columns, lambda entry: entry.cluster)


def cluster_table(waves: bool) -> Table:
    """Its rows come from `cluster_rows`."""

    def number(name: str, form: str) -> Callable[[Mapping[str, Any]], str]:
        return lambda row: f"{row[name]:{form}}"

    def histogram(name: str) -> Callable[[Mapping[str, Any]], QPixmap]:
        return lambda row: _bars(row[name], colour_of(row["number"]))

    place = lambda row: ", ".join(f"{1e3 * x:.0f}" for x in row["position"])  # noqa: E731
    columns = [
        Column("Cluster", "Numbered as they form", number("number", "d")),
        Column("Centre (mm)", "Right, front and up, in the head frame", place),
        Column("Spikes", "How many", number("count", "d")),
        Column("First (s)", "From the first sample", number("first", ".1f")),
        Column("Spread (s)", "Standard deviation of the times", number("spread", ".1f")),
    ]
    if waves:
        columns += [
            Column("R² ≥ 0.6", "Share that is well explained", number("explained", ".0%")),
            Column("Waves", "Share that is called a wave", number("waves", ".0%")),
            Column("R², 0–1", "Histogram", histogram("r2")),
            Column("Directions, 0–8", "Histogram of the number used", histogram("directions")),
        ]
    table = Table(columns, lambda row: row["number"])
    table.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
    return table


def cluster_rows(standing: Mapping[str, Array]) -> list[dict[str, Any]]:
    columns = {k.removeprefix("cluster_"): v for k, v in standing.items() if "cluster_" in k}
    return [
        {"number": number} | {name: values[number] for name, values in columns.items()}
        for number in range(len(columns.get("count", ())))
    ]


def _bars(counts: Array, colour: str) -> QPixmap:
    width, height = _BARS
    picture, step = QPixmap(width, height), width // len(counts)
    picture.fill(QColor(style.PAPER))
    with QPainter(picture) as painter:
        for bin_, count in enumerate(counts):
            tall = max(1, round(height * count / max(counts.max(), 1)))
            ink = QColor(colour if count else style.FAINT)
            painter.fillRect(bin_ * step, height - tall, step - 1, tall, ink)
    return picture
