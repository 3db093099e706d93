"""Which recording results belong to."""

import shutil

import h5py
import mne
import numpy as np
import pytest

from neurotide import NeurotideError
from neurotide.review.pairing import pair
from sim.recording import Recording
from sinks.export.recording import export
from sinks.recording.recorder import Recorder
from sinks.results.netcdf_file import ResultsFile
from streamer.channels.corrections import Corrections
from tests.outlets import Amplifier, Keeper
from tests.reviews import Listed, listed, spiked
from tests.support import make_raw, running, wait_until

NONE = Corrections()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairing")
    more = spiked().apply_function(
        lambda x: x + 60e-6 * (np.arange(len(x)) % 400 == 50), ["Fz", "Cz", "Pz", "C3", "C4"]
    )
    raws = {"rest": spiked(), "other/rest": spiked(1), "more": more, "short": spiked(seconds=30)}
    raws |= {"fewer": spiked().drop_channels("Cz"), "fast": make_raw(np.ones(99), 250)}
    for name, raw in raws.items():
        export(raw, folder / f"{name}.fif")
    export(spiked(), folder / "renamed.edf")
    listed(folder / "rest.fif", folder / "rest.nc")
    return folder


def without(folder, tmp_path, *names):
    with h5py.File(shutil.copy(folder / "rest.nc", tmp_path), "r+") as file:
        for name in names:
            del file[name]
    return tmp_path / "rest.nc"


@pytest.mark.parametrize(
    "lacking",
    [
        (),
        ("signal/probe_start", "signal/probe_size", "spikes/waveform", "spikes/groups"),
        ("signal",),
    ],
    ids=["today", "released", "cut off"],
)
def test_a_copy_is_accepted_and_a_lookalike_refused(folder, tmp_path, lacking):
    results = without(folder, tmp_path, *lacking)
    for name in ("rest.fif", "renamed.edf"):
        assert len(pair(folder / name, results, NONE, None)[1].verdicts) == 6
    with pytest.raises(NeurotideError, match=r"another recording.*Give the recording that"):
        pair(folder / "other/rest.fif", results, NONE, None)


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("more", "samples are not"),
        ("short", "holds 30 s"),
        ("fewer", "no channel Cz"),
        ("fast", "250 Hz"),
    ],
)
def test_the_refusal_says_what_differs(folder, name, why):
    with pytest.raises(NeurotideError, match=why):
        pair(folder / f"{name}.fif", folder / "rest.nc", NONE, None)


def test_stored_corrections_hold_unless_others_are_given_or_the_copy_has_them(
    folder, tmp_path, caplog
):
    stored = Corrections(units={"": "mV"}, bads=("Cz",))
    results = listed(folder / "renamed.edf", tmp_path / "r.nc", stored)
    export(spiked().apply_function(lambda x: 1e3 * x, "all"), tmp_path / "corrected.fif")

    def peak(file, given):
        recording, _ = pair(file, results, given, None)
        return -recording.read(600, 601).min(), recording.description.bads

    assert peak(folder / "renamed.edf", NONE) == (pytest.approx(0.1, rel=0.1), {"Cz"})
    assert peak(tmp_path / "corrected.fif", NONE)[0] == pytest.approx(0.1, rel=0.1)
    assert "times as large" not in caplog.text
    assert peak(folder / "renamed.edf", Corrections(units={"": "uV"}))[0] == pytest.approx(
        1e-4, rel=0.1
    )
    assert "0.001 times as large" in caplog.text


def test_no_more_of_an_hour_is_read_than_of_a_minute(tmp_path, monkeypatch):
    counts, read = [], Recording.read
    for seconds in (60, 3600):
        raw = make_raw(1e-5 * np.random.default_rng(0).standard_normal(20 * seconds), 20)
        raw.set_annotations(mne.Annotations(10.3, 2, "BAD_ACQ_SKIP"))
        export(raw, file := tmp_path / f"{seconds}.fif")
        results = listed(file, tmp_path / f"{seconds}.nc", spikes=())
        counts.append([])
        with monkeypatch.context() as patch:
            patch.setattr(
                Recording, "read", lambda r, a, b: counts[-1].append(b - a) or read(r, a, b)
            )
            pair(file, results, NONE, None)
    assert 0 < sum(counts[1]) <= sum(counts[0])
    with h5py.File(results, "r+") as opened:  # as released
        del opened["signal/probe_start"]
    assert pair(file, results, NONE, None)[0].duration == 3600


def test_live_results_go_with_their_recording(tmp_path):
    amplifier, keeper, recorder = Amplifier(), Keeper(), Recorder(tmp_path / "session.xdf")
    values = np.random.default_rng(0).standard_normal((2000, 2)).tolist()
    steps = [Listed(spikes=((6, "O1", -1),)), {"use": "pick", "publish": True}]
    sinks = [
        keeper,
        recorder,
        ResultsFile(tmp_path / "live.nc", {"corrections": '{"amp":{"units":{"":"mV"}}}'}),
    ]
    units = {amplifier.name: Corrections(units={"": "mV"})}
    with running(steps, amplifier.name, sinks, tap=recorder, corrections=units):
        kept = [*range(700), *range(900, 2000)]
        stamps = amplifier.origin - 8 + np.array(kept) / 250
        amplifier.outlet.push_chunk([values[i] for i in kept], stamps.tolist())
        wait_until(lambda: keeper.rows["pick"] == len(kept))
    recorder.close()
    recording, judgements = pair(recorder.path, tmp_path / "live.nc", NONE, None)
    assert judgements.detections.elapsed.tolist() == [6]
    np.testing.assert_allclose(recording.read(1500, 1501)[0], 1e-3 * np.array(values[1500]), 1e-5)
