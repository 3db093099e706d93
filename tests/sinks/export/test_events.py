import csv

import mne
import numpy as np
import pytest
import xarray as xr

from neurotide import NeurotideError
from sinks.export.events import export_events


def results(path, clock="seconds from the first sample", start=0.0, uses=("spikes", "waves")):
    elapsed = np.array([1.5, 2.25])
    spikes = {"channel": ("time", ["=A1", "Fz"]), "elapsed": ("time", elapsed, {"units": "s"})}
    waves = {
        "origin": (("time", "xyz"), [[0.01, 0.02, 0.03], [np.nan] * 3]),
        "is_wave": ("time", [True, False]),
        "cluster": ("time", [-1, -1]),
    }
    groups = {
        "/": xr.Dataset(attrs={"clock": clock}),
        "spikes": xr.Dataset(spikes, {"time": start + elapsed}, {"use": uses[0]}),
        "waves": xr.Dataset(waves, {"time": start + elapsed + 1e-4}, {"use": uses[1]}),
        "waves/clusters": xr.Dataset({"membership": ("event", [0, -1])}),
    }
    xr.DataTree.from_dict(groups).to_netcdf(path / "results.nc", engine="h5netcdf")
    return path / "results.nc"


def test_a_table_has_a_row_for_each_event_with_its_final_cluster(tmp_path):
    assert export_events(results(tmp_path), tmp_path / "events.csv") == 2
    first, second = csv.DictReader((tmp_path / "events.csv").read_text().splitlines())
    assert first == {
        "time": "1.5",
        "spikes.channel": "'=A1",
        "spikes.elapsed": "1.5",
        "waves.origin_x": "0.01",
        "waves.origin_y": "0.02",
        "waves.origin_z": "0.03",
        "waves.is_wave": "1",
        "waves.cluster": "0",
    }
    assert (second["spikes.channel"], second["waves.origin_x"]) == ("Fz", "")


@pytest.mark.parametrize("name", ["events-annot.fif", "events.txt"])
def test_annotations_of_a_live_run_count_from_the_first_sample(tmp_path, name):
    export_events(results(tmp_path, "lsl", 5000.0), tmp_path / name)
    notes = mne.read_annotations(tmp_path / name)
    assert list(notes.onset) == [1.5, 2.25]
    assert list(notes.description) == ["spike/wave", "spike"]


def test_refusals(tmp_path):
    path = results(tmp_path, "lsl", 5000.0, ("bands", "waves"))
    (tmp_path / "kept.csv").write_text("mine")
    for source, name, words in [
        (path, "kept.csv", "exists, and is kept"),
        (path, "events.xlsx", "names no format"),
        (path, "events.txt", "LSL clock"),
        (path, "kept.csv/events.csv", "Cannot write"),
        (tmp_path / "gone.nc", "events.csv", "There is no file"),
        (tmp_path / "kept.csv", "events.csv", "cannot be read"),
    ]:
        with pytest.raises(NeurotideError, match=words):
            export_events(source, tmp_path / name)
    with pytest.raises(NeurotideError, match="holds no events"):
        export_events(results(tmp_path, uses=("bands", "fns")), tmp_path / "events.csv")
