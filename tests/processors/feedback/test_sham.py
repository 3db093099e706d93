import logging

import numpy as np
import pytest

import neurotide
from streamer.errors import NeurotideError
from tests.processors.feedback.signals import Eeg, share

PROTOCOL = {"use": "feedback", "channels": ["O1", "O2"], "baseline": 4}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A session with alpha from 5 to 8 s, as a recording and as results."""
    folder = tmp_path_factory.mktemp("earlier")
    Eeg(10, seed=1).sine(10, 20, 5, 8).raw().save(folder / "s_raw.fif", verbose="error")
    tree = neurotide.analyze(folder / "s_raw.fif", [PROTOCOL])
    tree.to_netcdf(folder / "s.nc", engine="h5netcdf")
    return folder, tree["feedback"]


@pytest.mark.parametrize("file", ["s_raw.fif", "s.nc"])
def test_sham_shows_the_earlier_session_and_logs_the_truth(earlier, file, caplog):
    folder, real = earlier
    raw = Eeg(16, 500).sine(10, 40, 8).raw()
    with caplog.at_level(logging.INFO, "neurotide"):
        tree = neurotide.analyze(raw, [PROTOCOL | {"sham": folder / file}])
    sham, own = tree["feedback"], neurotide.analyze(raw, [PROTOCOL])["feedback"]
    for name in ("value", "threshold", "level", "rewarded", "phase", "score"):
        np.testing.assert_array_equal(sham[name][:500], real[name])
    np.testing.assert_array_equal(sham["value"][500:], real["value"][200:])  # it loops
    np.testing.assert_array_equal(sham["own_value"], own["value"])
    np.testing.assert_array_equal(sham["own_rewarded"], own["rewarded"])
    assert set(sham.variables) == set(own.variables)
    assert file in sham.attrs["sham"] and file in tree.attrs["pipeline"] and file in caplog.text
    assert own.attrs["sham"] == ""


def test_a_blink_stops_a_sham_reward_too(earlier):
    result = Eeg(8).blink(6).run(**PROTOCOL, sham=earlier[0] / "s.nc")
    assert share(result["rewarded"], 5.5, 6) == 1 and share(result["rewarded"], 6.12, 6.6) == 0


def test_sham_wraps_an_upstream_protocol(earlier):
    protocol = PROTOCOL | {"reward": "bands.intensity[alpha]", "baseline": 6}
    steps, path = [{"use": "bands", "freqs": 16}], earlier[0] / "s_raw.fif"
    real = neurotide.analyze(path, [*steps, protocol])["feedback"]
    sham = neurotide.analyze(Eeg(10).raw(), [*steps, protocol | {"sham": path}])["feedback"]
    np.testing.assert_array_equal(sham["value"], real["value"])


def test_a_useless_sham_is_refused(earlier, tmp_path):
    (tmp_path / "cut.nc").write_bytes((earlier[0] / "s.nc").read_bytes()[:3000])
    neurotide.analyze(Eeg(1).raw(), [{"use": "quality"}]).to_netcdf(tmp_path / "other.nc")
    for wrong, message in [
        ({"sham": tmp_path / "cut.nc"}, "cannot read"),
        ({"sham": tmp_path / "other.nc"}, "holds none"),
        ({"sham": earlier[0] / "s_raw.fif", "baseline": 30}, "holds no reward"),
        ({"sham": earlier[0] / "s_raw.fif", "channels": "Oz"}, "cannot use .* no channel 'Oz'"),
    ]:
        with pytest.raises(NeurotideError, match=message):
            Eeg(1, names=["O1", "O2", "Oz"]).run(**PROTOCOL | wrong)
