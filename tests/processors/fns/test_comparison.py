import mne
import numpy as np
import pytest
import xarray as xr

import neurotide
from neurotide import NeurotideError
from neurotide.pipeline import load
from neurotide.runs.offline import run_through
from sim.recording import Recording
from sinks.results.netcdf_file import ResultsFile
from tests.support import feed, make_raw

STEP = {"use": "fns", "window": 1.0}
NAMES = ["A", "B", "C", "D"]


def coupled(seconds, seed, late_from=np.inf):
    """B follows A and C by 10 ms, and from `late_from` on D follows them by 50 ms."""
    rng = np.random.default_rng(seed)
    source, index = rng.standard_normal(seconds * 200), np.arange(seconds * 200)
    delays = [0, 2, 0, np.where(index < late_from * 200, 0, 10)]
    data = np.transpose([source[index - delay] for delay in delays])
    raw = make_raw(data + 0.5 * rng.standard_normal(data.shape), 200, NAMES)
    return raw.set_annotations(mne.Annotations(np.arange(seconds - 1), 0, "go"))


def fns(raw, **settings):
    return neurotide.analyze(raw, [STEP | settings])["fns"]


def stored(raw, path, *steps):
    run_through(Recording(raw), load(steps or [STEP]), ResultsFile(path))
    return path


@pytest.fixture(scope="module")
def rest(tmp_path_factory):
    return stored(coupled(30, 1), tmp_path_factory.mktemp("fns") / "rest.nc")


def test_a_baseline_shows_which_pairs_changed():
    result = fns(coupled(50, 0, late_from=40), baseline=[5, 30])
    assert np.isnan(result["score"][:30]).all()
    assert not result["changed"][:40].any()
    assert (result["changed"][45:] == ["D" in pair for pair in result["pair"].values]).all()
    np.testing.assert_allclose(result["lag_change"][-1], [0, 0, 0.05, 0, 0.05, 0.05], atol=1e-7)

    before, after = result["asymmetry"].values[5:30], result["asymmetry"].values[30:]
    np.testing.assert_allclose(result["asymmetry_change"][30:], after - before.mean(0), atol=1e-7)
    summary = result["comparison"]
    spread = np.sqrt((before.var(0, ddof=1) + after.var(0, ddof=1)) / 2)
    np.testing.assert_allclose(summary["asymmetry_reference"], before.mean(0))
    np.testing.assert_allclose(
        summary["asymmetry_effect"], (after.mean(0) - before.mean(0)) / np.maximum(spread, 0.01)
    )
    np.testing.assert_allclose(summary["changed_share"], result["changed"][30:].mean("time"))


def test_one_odd_window_is_no_change_and_a_gap_starts_the_judgement_afresh():
    steps = [STEP | {"baseline": 20}]
    assert not fns(coupled(26, 0, late_from=25), baseline=20)["changed"].any()
    after_gap = feed(coupled(26, 0, late_from=25), steps, gap=(4990, 5000))["fns"]
    assert after_gap["changed"][-1].sum() == 3


def test_the_shortest_baseline_that_is_allowed_can_flag():
    assert fns(coupled(8, 0, late_from=4), baseline=4)["changed"][-1].any()


def test_a_baseline_that_outlasts_the_recording(caplog):
    assert np.isnan(fns(coupled(5, 0), baseline=30)["comparison"]["peak_change"]).all()
    assert "compared nothing" in caplog.text


def test_a_reference_is_matched_by_name_in_either_order(rest, tmp_path, caplog):
    raw = coupled(8, 2, late_from=0).rename_channels({"C": "X"})
    steps = STEP | {"reference": rest, "pairs": [["B", "A"], ["A", "D"], ["A", "X"]]}
    result = neurotide.analyze(raw, [steps])["fns"]
    np.testing.assert_allclose(result["lag_change"], [[0, 0.05, np.nan]] * 8, atol=1e-7)
    assert (result["changed"] == [False, True, False]).all()
    assert "no values for A-X" in caplog.text

    with xr.open_datatree(stored(raw, tmp_path / "task.nc", steps), decode_timedelta=False) as tree:
        xr.testing.assert_equal(tree["fns"], result)


def test_evoked_averages_are_compared_by_their_last_rows(tmp_path):
    first, second = coupled(6, 1), coupled(6, 2, late_from=0)
    path = stored(first, tmp_path / "first.nc", STEP | {"marker": "go"})
    ours, theirs = fns(second, marker="go", reference=path), fns(first, marker="go")
    np.testing.assert_allclose(
        ours["comparison"]["asymmetry_change"], ours["asymmetry"][-1] - theirs["asymmetry"][-1]
    )
    assert "changed" not in ours


@pytest.mark.parametrize(
    ("change", "settings", "words"),
    [
        (lambda raw: raw, {"window": 2.0}, "set window = 1, tau_max = 0.25"),
        (lambda raw: raw, {"marker": "go"}, "same `marker`"),
        (lambda raw: make_raw(raw.get_data().T, 250, NAMES), {}, "rate = 200"),
        (lambda raw: raw.rename_channels(lambda name: name + "1"), {}, "none of this step's pairs"),
    ],
)
def test_a_reference_that_does_not_match(rest, change, settings, words):
    with pytest.raises(NeurotideError, match=words):
        fns(change(coupled(2, 0)), reference=rest, **settings)


def test_files_that_are_no_reference(rest, tmp_path):
    raw = coupled(2, 0)
    (tmp_path / "cut.nc").write_bytes(rest.read_bytes()[:5000])
    (tmp_path / "rest.edf").write_text("0       patient")
    stored(raw, tmp_path / "short.nc")
    stored(raw, tmp_path / "other.nc", {"use": "pick", "channels": "A", "publish": True})
    stored(raw, tmp_path / "two.nc", STEP | {"name": "a"}, STEP | {"name": "b"})
    for name, words in {
        "absent.nc": "not a file",
        "cut.nc": "cannot be read",
        "rest.edf": "neurotide analyze",
        "short.nc": "too few",
        "other.nc": "no FNS results",
        "two.nc": "several FNS steps",
    }.items():
        with pytest.raises(NeurotideError, match=words):
            fns(raw, reference=tmp_path / name)
