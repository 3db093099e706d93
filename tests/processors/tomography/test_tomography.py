import mne
import nibabel
import numpy as np
import pytest

import neurotide
from neurotide.pipeline import load
from processors.tomography.oscillations import bins_between, fourier, split
from sim.info import describe
from sinks.results.dataset import Collector
from streamer.chunk import Chunk, Gap
from streamer.engine.core import Engine
from streamer.errors import NeurotideError
from tests.processors.tomography import reference
from tests.processors.tomography.heads import (
    PLACES,
    RATE,
    forward,
    helmet,
    rhythms,
    step,
    strongest,
)
from tests.support import assert_same, feed, make_raw


@pytest.fixture(scope="module")
def raw():
    return rhythms(helmet(), noise=0.3)


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    """An atlas in MNI space that is stored from right to left: 1 is the left, and 2 the right."""
    labels = np.ones((40, 50, 40), np.int16)
    labels[:20] = 2
    affine = nibabel.affines.from_matvec(np.diag([-5, 5, 5]), [97.4, -130, -90])
    path = tmp_path_factory.mktemp("atlas") / "halves.nii.gz"
    nibabel.Nifti1Image(labels, affine).to_filename(path)
    return path


@pytest.fixture(scope="module")
def tiled(halves):
    regions = {
        "left": {"mask": halves, "label": 1},
        "right": {"mask": halves, "label": [2, 7]},
        "spot": {"centre": PLACES[0], "radius": 0.01},
    }
    return step(regions=regions, patterns=True, signals=True)


@pytest.fixture(scope="module")
def results(raw, tiled):
    return neurotide.analyze(raw, tiled)["tomography"]


def last(group):
    return group.to_dataset().isel(time=-1)


def assert_close(ours, theirs, relative=1e-10):
    assert np.linalg.norm(ours - theirs) <= relative * np.linalg.norm(theirs)


def test_the_split_is_the_svd_of_the_cosine_and_sine_patterns():
    data = np.random.default_rng(0).normal(size=(100, 9))
    _, a, b = reference.band_limited(data, RATE, 3, 20)
    _, strengths, axes = np.linalg.svd(np.stack([a, b], axis=1), full_matrices=False)
    parts = split(fourier(data, bins_between(3, 20, 100, RATE)))
    np.testing.assert_allclose(parts.amplitude, strengths)
    np.testing.assert_allclose(abs((parts.pattern * axes).sum(axis=2)), 1)
    angles = np.linspace(0, np.pi, 2000)[:, None, None]
    power = ((a * np.cos(angles) + b * np.sin(angles)) ** 2).sum(axis=2)
    np.testing.assert_allclose(parts.coherence, 1 - power.min(0) / power.max(0), atol=1e-5)


@pytest.mark.parametrize("length", [64, 65])
def test_all_frequencies_up_to_nyquist_give_the_signal_less_its_mean(length):
    data, bins = (
        np.random.default_rng(0).normal(size=(length, 9)),
        bins_between(0, 50, length, RATE),
    )
    parts = split(fourier(data, bins))
    assert_close(parts.signal(parts.energy >= 0, bins, length), data - data.mean(axis=0))


def test_oscillations_and_tiling_regions_sum_back(raw, results):
    signal, a, b = reference.band_limited(raw.get_data().T[-200:], RATE, 1, 30)
    row = last(results)
    assert_close(reference.summed(row, RATE), signal)
    both = row.sel(region=["left", "right"]).sum("region")
    assert_close(both["signal"].values, signal)
    assert_close(both["spectrum"].values, (a**2 + b**2).sum(axis=1))
    assert_close(both["power"].values, (signal**2).sum(axis=1).mean())
    assert_close(both["band_power"].values.sum(), both["power"].values)


def test_each_rhythm_lies_at_its_place_and_in_its_regions(results):
    np.testing.assert_allclose(results["time"], [1.99, 2.99, 3.99])
    row = last(results)
    for place, frequency in zip(PLACES, (6, 10, 22), strict=True):
        assert abs(strongest(row, frequency)[0] - place).max() < 0.005
    peaks = row["spectrum"].idxmax("freq")
    assert peaks.sel(region=["left", "spot"]).values.tolist() == [10, 6]
    power = row["band_power"].sel(band="alpha")
    assert power.sel(region="left") > 20 * power.sel(region="right")


def test_the_tomograms_hold_the_rows_energy(results):
    for name, rows in (("tomogram", slice(None)), ("latest", slice(-1, None))):
        tomogram, part = results[name], results.to_dataset().isel(time=rows)
        assert tomogram.attrs["windows"] == len(part["time"])
        assert_close(tomogram["total"].values.sum(), part["energy"].values.sum())
        alpha = tomogram["energy"].sel(band="alpha").values
        chosen = (part["frequency"].values >= 8) & (part["frequency"].values < 12)
        moment = part["energy"].values[chosen] @ part["position"].values[chosen]
        assert_close(alpha @ tomogram["position"].values, moment)


def test_chunking_changes_nothing_and_no_window_spans_a_gap(raw, tiled, results):
    cut = feed(raw, tiled, sizes=(0, 1, 7, 130))["tomography"]
    assert_same(cut, results, rtol=0)
    assert_same(cut["tomogram"], results["tomogram"], rtol=0)
    broken = feed(raw, tiled, gap=(150, 160))["tomography"]
    assert_same(broken, results.to_dataset().isel(time=[2]), rtol=0)


def test_all_takes_each_stretch_whole(raw):
    data, collector = raw.get_data().T.copy(), Collector()
    pieces = [Chunk(data[:100], 0), Gap(100, 1, "test"), Chunk(data[101:102], 101)]
    pieces += [Gap(102, 48, "test"), Chunk(data[150:], 150)]
    steps = load(step(window="all", patterns=True))
    engine = Engine(steps, describe(raw.info, "test"), [collector], recording=lambda: pieces)
    for piece in pieces:
        engine.feed(piece)
    engine.finish()
    rows = collector.tree["tomography"].to_dataset()
    np.testing.assert_allclose(rows["duration"], [1, 0.01, 2.5])
    np.testing.assert_allclose(np.diff(rows["freq"]), 0.4)
    assert rows["bad"].values.tolist() == [False, True, False]
    for index, stretch in ((0, data[:100]), (2, data[150:])):
        row = rows.isel(time=index)
        assert_close(reference.summed(row, RATE), reference.band_limited(stretch, RATE, 1, 30)[0])
        assert_close(row["spectrum"].values.sum(), np.nansum(row["energy"]))


def test_a_bad_channel_is_out_of_the_data_and_the_lead_field(raw, results):
    data = raw.get_data()
    data[3], data[7, 250], data[:, 50] = 1e-12, np.nan, np.nan
    spoilt = mne.io.RawArray(data, raw.info, verbose="error")
    rows = neurotide.analyze(spoilt, step(patterns=True))["tomography"]
    assert [np.flatnonzero(row).tolist() for row in rows["left_out"]] == [[3], [3, 7], [3, 7]]
    assert rows["bad"].values.tolist() == [True, False, False]
    spoilt.info["bads"] = [raw.ch_names[3], raw.ch_names[7]]
    ours, marked = last(rows), last(neurotide.analyze(spoilt, step())["tomography"])
    assert len(marked["channel"]) == len(raw.ch_names) - 2
    assert_close(ours["energy"].values, marked["energy"].values)
    assert abs(ours["pattern"].values[:, [3, 7]]).max() < 1e-12
    np.testing.assert_allclose(ours["fit"], marked["fit"], atol=1e-4)
    assert abs(ours["fit"] - last(results)["fit"]).max() > 0.01


def test_unmix_parts_two_sources_that_share_a_frequency_and_min_fit_drops_noise():
    raw = rhythms(helmet(), freqs=(10, 10), phases=np.array([0, 1.0]), seconds=2, noise=0.05)

    def missed(row):
        apart = np.linalg.norm(strongest(row, 10)[:, None] - PLACES[:2], axis=2)
        return apart.min(axis=0).max()

    assert missed(last(neurotide.analyze(raw, step())["tomography"])) > 0.01
    results = neurotide.analyze(raw, step(unmix=True, patterns=True, min_fit=0.9))["tomography"]
    row, (signal, a, b) = last(results), reference.band_limited(raw.get_data().T, RATE, 1, 30)
    assert missed(row) < 0.005
    assert_close(reference.summed(row, RATE), signal)
    assert_close(row["energy"].values.sum(), (a**2 + b**2).sum())
    assert len(results["tomogram"]["total"]) == 2
    assert row["freq"][row["spectrum"][0] > 0].values.tolist() == [10]


def test_alpha_with_closed_eyes_lies_at_the_back_in_any_reference(data):
    settings = step(window="all", fmin=8, fmax=12)
    for subject in ("S001", "S002"):
        raw = neurotide.read(data / f"eegmmidb/{subject}R02.edf").load_data(verbose="error")
        tomogram = neurotide.analyze(raw, settings)["tomography/tomogram"]
        behind = tomogram["position"].sel(xyz="y") < 0
        assert tomogram["total"][behind].sum() >= 0.9 * tomogram["total"].sum()
    raw.apply_function(
        lambda x: x - x[10] + 1e-4 * np.sin(np.arange(x.shape[1]) / 3), channel_wise=False
    )
    assert_same(neurotide.analyze(raw, settings)["tomography/tomogram"], tomogram, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fmin": 20, "fmax": 10}, "range is empty"),
        ({"fmin": 10.1, "fmax": 10.2}, "none from 10.1 to 10.2 Hz"),
        ({"fmax": 60}, "Nyquist"),
        ({"spacing": 0.0005}, "limits are 1 mm and 20 mm"),
        ({"spacing": 1}, "in metres"),
        ({"window": 1e9}, "the limit is 4"),
        ({"window": "all"}, "needs a whole file"),
        ({"bands": {"x": [5, 4]}}, "lower edge first"),
        ({"channels": helmet().ch_names[:5]}, "at least 8"),
        ({"mri": "T1.mgz"}, "template head cannot be placed"),
        ({"regions": {"x": {"center": [0, 0, 0]}}}, "unknown field center"),
        ({"regions": {"x": {"radius": 0.01}}}, "Give `centre` and `radius`"),
        ({"regions": {"x": {"centre": [0, -50, 50], "radius": 0.01}}}, "misses the head"),
        ({"regions": {"x": {"mask": "absent.nii"}}}, "no image"),
        ({"regions": {"x": {"mask": __file__}}}, "cannot be read as an image"),
    ],
)
def test_bad_settings_are_refused(raw, settings, message):
    with pytest.raises(NeurotideError, match=message):
        feed(raw, step(**settings))


def test_bad_heads_and_masks_are_refused(raw, halves, tmp_path):
    with pytest.raises(NeurotideError, match="at least 8"):
        feed(make_raw(np.zeros((10, 20)), RATE), step())
    with pytest.raises(NeurotideError, match="Choose from: 1, 2"):
        feed(raw, step(regions={"x": {"mask": halves, "label": 3}}))
    aside = nibabel.affines.from_matvec(np.eye(3), [300, 0, 0])
    nibabel.Nifti1Image(np.ones((9, 9, 9)), aside).to_filename(tmp_path / "aside.nii")
    with pytest.raises(NeurotideError, match="misses the head"):
        feed(raw, step(regions={"x": {"mask": tmp_path / "aside.nii"}}))
    forward(raw.info, PLACES).save(tmp_path / "few-fwd.fif", verbose="error")
    with pytest.raises(NeurotideError, match="has 3 sources"):
        feed(raw, step(head=tmp_path / "few-fwd.fif"))
