"""Band dominance: a scalogram, a raster of the leading band, and scalp maps."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QComboBox, QGridLayout

from sinks.viewer import style
from sinks.viewer.channels import Channels
from sinks.viewer.panel import Panel
from sinks.viewer.panels.bands.maps import WINDOW, Maps
from sinks.viewer.panels.bands.raster import Raster
from sinks.viewer.panels.bands.scalogram import Scalogram
from sinks.viewer.scalp import Scalp
from streamer.chunk import Floats
from streamer.result import Array

_MAPS_EVERY = 0.15  # seconds


class BandsPanel(Panel):
    """The raster and the maps show one type of sensor at a time: MEG's share their places."""

    uses = ("bands",)
    interval = 0.0

    def build(self) -> None:
        self.channels = Channels.of(self.schema)
        self._positions = self.channels.positions()
        self._scalps = {kind: self._scalp_of(kind) for kind in dict.fromkeys(self.channels.types)}
        self.scalogram, self.raster = (
            Scalogram(self.schema, self.view),
            Raster(self.schema, self.view),
        )
        self.maps = Maps(self.schema, self.view, self._scalps[self.channels.types[0]])
        self.notes = [style.label(muted=True) for _ in range(3)]
        self.kinds = QComboBox()
        self.kinds.addItems(list(self._scalps))
        self.kinds.setFocusPolicy(Qt.FocusPolicy.TabFocus)

        layout = QGridLayout(self)
        layout.setContentsMargins(8, 6, 2, 2)
        layout.setSpacing(4)
        layout.addWidget(self.notes[0], 0, 0, 1, 2)
        layout.addWidget(self.scalogram.plot, 1, 0)
        layout.addWidget(self.scalogram.key, 1, 1)
        layout.addWidget(self.notes[1], 2, 0)
        layout.addWidget(self.kinds, 2, 1)
        layout.addWidget(self.raster.plot, 3, 0)
        layout.addWidget(self.raster.key, 3, 1)
        layout.addWidget(self.notes[2], 4, 0, 1, 2)
        layout.addWidget(self.maps, 5, 0, 1, 2)
        layout.setRowStretch(1, 10)
        layout.setRowStretch(3, 11)
        layout.setColumnStretch(0, 1)
        self._layout = layout
        self.kinds.setVisible(len(self._scalps) > 1)

        self._waiting = bool(self.schema.attrs.get("flatten"))
        self._channel, self._changes, self._mapped = 0, -1, -math.inf
        self._show_kind(self.channels.types[0])
        self.kinds.currentTextChanged.connect(self._show_kind)
        self.raster.plot.scene().sigMouseClicked.connect(self._click)

    def receive(self, step: str, time: Floats, values: Mapping[str, Array]) -> None:
        if "energy" in values:
            self.scalogram.add_energy(time, values["energy"])
        if "exponent" in values and len(time):
            self._waiting = bool(np.isnan(values["exponent"][-1]).all())
        if "leading" in values:
            self.scalogram.add_skeleton(time, values["skeleton"])
            self.raster.add(time, values["leading"], values["bad"])
            self.maps.add(time, values["intensity"], values["dominant"], values["bad"])

    def draw(self) -> None:
        view = self.view
        if self._changes != view.changes:
            self._changes, self._mapped = view.changes, -math.inf
            self._follow_channel()
        self.notes[0].setText("Not yet: the 1/f lines need 6 s" if self._waiting else self._about)
        self.scalogram.draw(self._channel, self.channels.units[self._channel])
        self.raster.draw()
        if abs(view.now - self._mapped) >= _MAPS_EVERY and not self.maps.isHidden():
            self._mapped = view.now
            self.maps.draw()

    def _follow_channel(self) -> None:
        if self.view.channel in self.channels.labels:
            self._channel = self.channels.labels.index(self.view.channel)
        label, attrs = self.channels.labels[self._channel], self.schema.attrs
        note = f"Scalogram of {label}"
        if label != self.view.channel:
            note += f" (this step lacks {self.view.channel})"
        note += "  ·  skeletons: 1st red, 2nd white, 3rd black  ·  "
        if periods := attrs["look_ahead_periods"]:
            note += f"each frequency is known {periods:g} periods late"
        else:
            note += f"known {attrs['delay']:.1f} s late"
        self._about = note

    def _of_kind(self, kind: str) -> Array:
        return np.array(self.channels.types) == kind

    def _scalp_of(self, kind: str) -> Scalp:
        positions = np.where(self._of_kind(kind)[:, None], self._positions, np.nan)
        return Scalp(self.channels.labels, positions)

    def _show_kind(self, kind: str) -> None:
        own, scalp = np.flatnonzero(self._of_kind(kind)), self._scalps[kind]
        placed = len(scalp.placed)
        self.raster.order = own[np.argsort(-self._positions[own, 1], kind="stable")]  # NaN last
        self.maps.use(scalp)
        self.maps.setVisible(placed > 0)
        self._layout.setRowStretch(5, 11 if placed else 0)
        self.notes[1].setText(
            "Leading band" + ", from the front of the head to the back" * (placed > 1)
        )
        note = f"Mean of the latest {WINDOW:g} s, seen from above"
        if not placed:
            note = "No scalp maps: the channels have neither positions nor 10-05 names"
        elif placed < len(own):
            note += f"  ·  {len(own) - placed} of {len(own)} channels have no position"
        self.notes[2].setText(note)
        self.view.redraw()

    def _click(self, event: Any) -> None:
        row = round(self.raster.plot.getViewBox().mapSceneToView(event.scenePos()).y())
        if 0 <= row < len(self.raster.order):
            self.view.choose(self.channels.labels[self.raster.order[row]])
