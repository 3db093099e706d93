import csv

import mne
import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from sim.cortical import meg_info
from sim.scenarios._parts.foci import Foci
from tests.processors.spikes.signals import Scalp
from tests.sinks.viewer.harness import viewing


def test_the_whole_pipeline_is_shown_and_exported(tmp_path):
    raw = Foci(0, meg_info(1000.0, "mag")).raw(15.5)
    waves = [note["description"] == "spike/wave" for note in raw.annotations]
    pipeline = [
        {"use": "spikes"},
        {"use": "dipoles", "cluster_size": 3, "threshold": 0.9},
        {"use": "waves", "own_folds": True},
    ]
    with viewing(pipeline, raw) as rig:
        panel = rig.panel("waves")
        assert "No event yet" in panel.note.text()
        rig.play()
        rows = [panel.events.text(row) for row in range(len(waves))][::-1]
        times = [float(row["Time (s)"]) for row in rows]
        np.testing.assert_allclose(times, raw.annotations.onset, atol=0.01)
        assert [row["Wave"] == "yes" for row in rows] == waves
        assert sum(mark.channel is not None for mark in rig.window.view.marks) == len(waves)
        # The first events came before their clusters had formed.
        assert len({(row["Cluster"], row["Wave"]) for row in rows}) == 2
        counts = {panel.clusters.text(row)["Spikes"] for row in (0, 1)}
        assert counts == {str(sum(waves)), str(len(waves) - sum(waves))}
        assert panel.chosen is panel.store.entries[-1]

        wave = panel.store.entries[waves.index(True)]
        panel.events.selectRow(len(waves) - 1 - waves.index(True))
        rig.draw()
        assert panel.chosen is wave and not panel.follow.isChecked()
        assert "a wave, moving" in panel.note.text()
        lags, trace = panel.waveform.strongest.getData()
        assert abs(lags[np.abs(trace).argmax()]) <= 8
        assert panel.maps[0].image.image.max() >= wave.event["waves.r2"] - 0.01
        spot = panel.cortex.spot("From above", panel.cortex.chosen.place)
        assert spot.x() < panel.cortex.width() / 2
        assert panel.cortex.images["Left"][150, 150, 0] < 250  # the cortex, not the paper

        static = panel.store.place(panel.store.entries[waves.index(False)])
        click = panel.cortex.spot("Right", static).toPoint()
        QTest.mouseClick(panel.cortex, Qt.MouseButton.LeftButton, pos=click)
        rig.draw()
        assert "no evidence that it moves" in panel.note.text()

        for name in ("events.csv", "events-annot.fif"):
            panel.export(tmp_path / name)
        table = list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))
        assert [row["waves.cluster"] for row in table] == [row["Cluster"] for row in rows]
        notes = mne.read_annotations(tmp_path / "events-annot.fif")
        np.testing.assert_allclose(notes.onset, times, atol=1e-3)
        panel.export(tmp_path / "events.doc")
        assert "Not exported" in panel.note.text()

        rig.begin([{"use": "dipoles", "at": times[:1]}], raw)
        rig.play(9.0)
        panel = rig.panel("dipoles")
        lags, trace = panel.waveform.strongest.getData()
        assert abs(lags[np.abs(trace).argmax()]) <= 8
        assert len(panel.cortex.markers) == 1


def test_spikes_alone_on_channels_without_positions():
    raw = Scalp(9).add_spikes([7.0]).raw()
    raw.rename_channels({name: f"grid{i}" for i, name in enumerate(raw.ch_names)})
    with viewing([{"use": "spikes"}], raw) as rig:
        rig.play()
        panel = rig.panel("spikes")
        assert list(panel.events.text(0)) == ["Time (s)", "Channel", "Score"]
        assert panel.events.text(0)["Channel"] == "grid14"
        assert panel.waveform.map.pixels is None
        assert not panel.cortex.isVisible()
