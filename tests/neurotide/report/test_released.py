from pathlib import Path

import xarray as xr

from neurotide.cli import app
from tests.neurotide.report.pages import Page

RELEASED = Path(__file__).parent / "spikes-format-1.nc"


def test_spikes_stored_without_waveforms_and_groups_are_reported_and_exported(tmp_path):
    with xr.open_datatree(RELEASED) as stored:
        assert "waveform" not in stored["spikes"] and not stored["spikes"].children
        assert stored["dipoles/clusters"]["count"].values.tolist() == [3]
    page = Page(RELEASED)
    assert page["Spikes"].facts["detections"] == "3" and "holds no groups" in page["Spikes"].text
    assert page["Dipoles"].row("7.000")[0] == "-37, 15, 92"
    assert page["Travelling waves"].facts["fitted"] == "3"
    assert "An earlier neurotide" in page["Travelling waves"].text
    app(["export", str(RELEASED), "-o", str(tmp_path / "events.csv")], standalone_mode=False)
    assert len((tmp_path / "events.csv").read_text().splitlines()) == 4
