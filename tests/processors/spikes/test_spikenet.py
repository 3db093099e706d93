import h5py
import numpy as np
import pytest
from scipy.special import expit

from benchmarks.detection import _epilepsy as sets
from benchmarks.detection import spikes_patients as patients
from benchmarks.detection.spikes_speed import chunks, probability
from neurotide import NeurotideError
from processors.spikes.spikenet.network import Network
from processors.spikes.spikenet.weights import SHAPES, read_weights
from processors.spikes.step import Spikes
from sim.info import describe
from streamer.step import Context
from tests.processors.spikes.signals import Scalp, assert_times
from tests.support import assert_same, feed

KERNEL = "conv2d_4/conv2d_4/kernel:0"


@pytest.fixture
def made_up(tmp_path):
    """A weights file with the authors' layout, and random numbers."""
    rng, path = np.random.default_rng(0), tmp_path / "weights.h5"
    with h5py.File(path, "w") as file:
        for (layer, name), shape in SHAPES.items():
            values = rng.normal(size=shape) / np.sqrt(np.prod(shape[:-1]))
            values = 0.5 + np.abs(values) if name == "moving_variance" else values
            file[f"{layer}/{layer}/{name}:0"] = values.astype(np.float32)
    return path


def pipeline(model, **settings):
    return [{"use": "spikes", "detector": "spikenet", "model": str(model), **settings}]


def one_layer_at_a_time(w, x):
    """`x` is (sample, derivation)."""

    def in_time(x, number):
        padded, kernel = np.pad(x, ((3, 4), (0, 0), (0, 0))), w[f"conv2d_{number}", "kernel"]
        return sum(padded[tap : tap + len(x)] @ kernel[tap, 0] for tap in range(8))

    def normalised(x, number):
        layer = f"batch_normalization_{number}"
        x = (x - w[layer, "moving_mean"]) / np.sqrt(w[layer, "moving_variance"] + 1e-3)
        x = x * w[layer, "gamma"] + w[layer, "beta"]
        return np.where(x > 0, x, 0.3 * x)

    def pooled(x):
        return np.array([x[at : at + 4].max(axis=0) for at in range(0, len(x), 4)])

    x = pooled(normalised(in_time(in_time(x[:, :, None], 1), 2), 1))
    x = np.einsum("tdf,dfg->tg", x, w["conv2d_3", "kernel"][0])[:, None]
    for number in range(4, 9):
        x = normalised(in_time(x, number), number - 2)
        x = pooled(x) if number in (5, 7) else x
    return expit(x.ravel() @ w["dense_1", "kernel"] + w["dense_1", "bias"])[0]


def test_the_folded_network_is_the_published_one(made_up):
    weights = read_weights(made_up)
    windows = 20 * np.random.default_rng(1).normal(size=(128, 5, 37)).astype(np.float32)
    expected = [one_layer_at_a_time(weights, windows[:, number]) for number in range(5)]
    assert np.ptp(expected) > 0.01
    np.testing.assert_allclose(Network(weights)(windows), expected, atol=1e-5)


def test_the_probability_is_the_authors(data):
    raw, published = sets.spikenet_sample(data)
    raw.crop(0, 30)
    for copy in (raw, raw.copy().resample(500, verbose="error")):
        times, values = probability(copy, data)
        assert times[0] == 0 and times[-1] > 29.9
        assert np.corrcoef(values, published[np.round(128 * times).astype(int)])[0, 1] > 0.95


def test_one_row_for_each_discharge_of_a_flagged_stretch(data):
    clips, marks = sets.grond(data), sets.marks(data)
    detect = patients.step(detector="spikenet", model=str(sets.spikenet_weights(data)))
    events = {name: detect(clips[name]) for name in marks}
    found, first = np.sum([sets.matched(events[name], marks[name]) for name in marks], axis=0)
    assert found >= 0.6 * sum(map(len, marks.values()))
    assert first >= 0.8 * sum(map(len, events.values()))


def test_rows_are_the_same_in_any_chunks_and_come_within_the_delay(data):
    times = [0.7, 2.9, 7.0, 7.6, 10.1, 11.7]
    scalp = Scalp(12, 200.0, sets.CLINICAL).add_spikes(times, "T7", -200e-6)
    scalp.data[1500:1503, 5] = np.nan
    steps = pipeline(sets.spikenet_weights(data))
    found = scalp.found(steps, gap=(1700, 1811))
    assert_times(found, times)
    assert (found["score"] > 0.43).all() and (found["score"] < 1).all()
    assert_same(scalp.found(steps, (0, 1, 61, 7), gap=(1700, 1811)), found)

    raw = Scalp(12, 200.0, sets.CLINICAL).add_spikes([7], "T7", -200e-6).raw()
    step = Spikes(detector="spikenet", model=steps[0]["model"])
    step.setup(Context(describe(raw.info, "test")))
    (came,) = [chunk.start / 200 for chunk in chunks(raw, 0.01) if step.process(chunk)]
    assert came - 7 == pytest.approx(step.delay, abs=0.03)


def test_old_names_and_ear_references_serve_and_missing_electrodes_are_named(made_up):
    raw = Scalp(1, names=sets.CLINICAL).raw()
    raw.rename_channels({"T7": "EEG T3-Ref", "P8": "T6", "Cz": "Cz-A1"})
    assert feed(raw, pipeline(made_up))["spikes"].attrs["threshold"] == 0.43
    raw.info["bads"] = ["O2"]
    with pytest.raises(NeurotideError, match=r"lacks F3, Fz, O2\."):
        feed(raw.drop_channels(["Fz", "F3"]), pipeline(made_up))


def replace_kernel(path, make):
    with h5py.File(path, "r+") as file:
        values = file[KERNEL][()]
        del file[KERNEL]
        make(file, values)


def elsewhere(file, values):
    other = f"{file.filename}.bin"
    values.tofile(other)
    file.create_dataset(KERNEL, values.shape, values.dtype, external=[(other, 0, values.nbytes)])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "no weights file"),
        (lambda path: path.write_text("version https://git-lfs"), "no HDF5 file"),
        (lambda path: path.write_bytes(path.read_bytes()[:100_000]), "damaged"),
        (lambda path: replace_kernel(path, lambda file, values: None), "no kernel of conv2d_4"),
        (lambda path: replace_kernel(path, lambda f, v: f.update({KERNEL: v[1:]})), "8 × 1 × 32"),
        (lambda path: replace_kernel(path, lambda f, v: f.update({KERNEL: v * np.nan})), "imposs"),
        (lambda path: replace_kernel(path, elsewhere), "plain array"),
    ],
)
def test_a_wrong_weights_file_is_refused_with_the_remedy(made_up, spoil, words):
    spoil(made_up)
    with pytest.raises(NeurotideError, match=f"(?s){words}.*bdsp-core/SpikeNet1"):
        feed(Scalp(1, names=sets.CLINICAL).raw(), pipeline(made_up))


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"model": None}, "do not come with"), ({"threshold": 7}, "is a probability")],
)
def test_wrong_settings_are_refused(made_up, settings, words):
    with pytest.raises(NeurotideError, match=words):
        feed(Scalp(1, names=sets.CLINICAL).raw(), [pipeline(made_up)[0] | settings])
