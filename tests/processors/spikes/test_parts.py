import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from benchmarks.detection import _epilepsy as sets
from processors.spikes.morphology import Morphology
from processors.spikes.peaks import network
from processors.spikes.peaks.background import Frames, Sums
from processors.spikes.peaks.candidates import Finder
from processors.spikes.peaks.features import Describer
from processors.spikes.peaks.traces import LENGTH
from processors.spikes.ranks import ranked
from processors.spikes.transform import SCALES, Transform, mexican_hats
from sim.info import describe
from streamer.chunk import Chunk
from tests.processors.spikes import reference
from tests.processors.spikes.signals import Scalp, bump


@pytest.mark.parametrize("rate", [128.0, 1000.0])
def test_the_transform_is_the_mexican_hat_of_a_gaussian(rate):
    transform, sigma = Transform(rate), 0.015
    time = (np.arange(transform.length) - transform.half) / rate
    frames = transform(np.exp(-0.5 * ((time - 0.04) / sigma) ** 2)[:, None])[:, :, 0]
    lag = np.arange(transform.frames)[:, None] / transform.rate - 0.04
    scale = np.array(SCALES)
    joint = scale**2 + sigma**2
    expected = (1 - lag**2 / joint) * np.exp(-0.5 * lag**2 / joint) * sigma * scale**2 / joint**1.5
    np.testing.assert_allclose(frames, expected * np.sqrt(2) * 4 / 3, atol=0.025)


@pytest.mark.parametrize("rate", [128.0, 250.0, 2048.0])
def test_the_wavelets_give_nothing_for_offsets_trends_and_mains(rate):
    kernels = mexican_hats(SCALES, rate)
    time = np.arange(kernels.shape[1]) / rate
    unwanted = 3 + time + np.sin(2 * np.pi * 50 * time + 1) + np.sin(2 * np.pi * 60 * time + 2)
    np.testing.assert_allclose(kernels @ unwanted, 0, atol=1e-9)


def test_the_distance_is_mahalanobis_and_a_missing_channel_adds_none():
    rng = np.random.default_rng(0)
    mixing = (np.eye(5) + 0.3 * rng.normal(size=(5, 5))) * [1e-13, 1e-13, 1e-11, 1e-5, 1e-5]

    def frames(white, missing=()):
        lost = np.isin(range(5), missing) & np.ones((len(white), 1), bool)
        return Frames(white @ mixing * ~lost[:, None], white @ mixing, lost)

    sums = Sums(5, 160.0)
    for _ in range(60):
        sums.add(frames(rng.normal(size=(160, len(SCALES), 5))), np.ones(160))
    white, background = rng.normal(size=(16, len(SCALES), 5)), sums.background()
    distance, plain = background.sizes(frames(white)).mT
    np.testing.assert_allclose(distance, np.linalg.norm(white, axis=2), rtol=0.08)
    unit = mixing / np.linalg.norm(mixing, axis=0)
    np.testing.assert_allclose(plain, np.linalg.norm(white @ unit, 4, axis=2), rtol=0.05)

    others = np.delete(unit, 1, axis=1)
    expected = np.linalg.norm(white @ others @ np.linalg.pinv(others), axis=2)
    np.testing.assert_allclose(background.sizes(frames(white, [1]))[0].T, expected, rtol=0.08)


def test_the_background_does_not_learn_a_discharge_that_is_there_from_the_start():
    def deviation(scalp):
        finder, background = Finder(describe(scalp.raw().info, "test")), None
        for at in range(0, len(scalp.data), 250):
            for found in finder.process(Chunk(scalp.data[at : at + 250], at)):
                background = found[0].background if found else background
        return 1 / background.gain[:4, scalp.names.index("C3")]

    calm = deviation(Scalp(20).add_spikes([19]))
    busy = Scalp(20).add_spikes(np.arange(0.5, 20), size=-300e-6)
    trace = busy.data[:, busy.names.index("C3")]
    unweighted = [np.convolve(trace, hat).std() for hat in mexican_hats(SCALES, 250.0)[:4]]
    assert (unweighted > 3 * calm).all()
    assert (deviation(busy) < 1.5 * calm).all()


def test_the_network_is_its_layers_written_out():
    rng, w = np.random.default_rng(0), network.weights()[1]
    traces = rng.normal(size=(LENGTH, len(w["conv0"]) // network.TAPS)).astype(np.float32)
    usual = rng.normal(size=len(w["mean"]))
    context = np.maximum(usual @ w["context"] + w["context_bias"], 0)
    x = traces
    for layer in range(network.LAYERS):
        kernel = w[f"conv{layer}"].reshape(network.TAPS, x.shape[1], -1)
        out = np.tile(w[f"conv{layer}_bias"], (len(x) // 2, 1)).astype(float)
        for row in range(len(out)):
            for tap in range(network.TAPS):
                if 0 <= (at := 2 * row + tap - network.TAPS // 2) < len(x):
                    out[row] += x[at] @ kernel[tap]
        x = np.maximum(out + (context @ w["steer"] if layer == 1 else 0), 0)
    x = np.append(x, context)
    x = np.maximum(x @ w["hidden0"] + w["hidden0_bias"], 0)
    x = np.maximum(x @ w["hidden1"] + w["hidden1_bias"], 0)
    facts = (w["mean"] + usual * w["deviation"]).astype(np.float32)
    odds, offset = network.Network([w, w])(traces, facts)
    expected, places, mix = np.split(x @ w["out"] + w["out_bias"], [1, 1 + len(network.OFFSETS)])
    likely = np.convolve(np.exp(places + traces[network.PLACES] @ mix), (0.6, 1, 0.6), "same")
    assert odds == pytest.approx(expected[0], abs=1e-3)
    assert offset == network.OFFSETS[likely.argmax()]


_rank = njit(lambda values, k: ranked(values, len(values), k))


@given(st.lists(st.floats(0, width=32) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=200))
def test_ranks_are_those_of_a_sort(values):
    values = np.abs(np.array(values, np.float32))
    assert [_rank(values, k) for k in range(len(values))] == np.sort(values).tolist()


def assert_features_are_the_plain_ones(raw, fewest):
    signal, data = describe(raw.info, "test"), np.ascontiguousarray(raw.get_data().T)
    finder, size, count = Finder(signal), int(signal.rate), 0
    ours, plain = Describer(signal, finder), reference.Describer(signal, finder)
    for at in range(0, len(data), size):
        for found in finder.process(Chunk(data[at : at + size], at)):
            for candidate in found:
                got, expected = ours(candidate), plain(reference.by_frame(candidate))
                assert (got is None) == (expected is None)
                for own, theirs in (
                    zip(got[:2] + got[3:], expected[:2] + expected[3:], strict=True) if got else ()
                ):
                    np.testing.assert_allclose(own, theirs, atol=1e-4)
                count += got is not None
    assert count >= fewest


@pytest.mark.parametrize("channels", [1, 3, 19])
def test_the_features_are_the_plain_ones(channels):
    scalp = Scalp(12).add_spikes(np.arange(0.5, 12))
    scalp.data[1500:2200, 0] = 0
    assert_features_are_the_plain_ones(scalp.raw().pick(range(channels)), 3)


def test_the_features_of_a_patient_are_the_plain_ones(data):
    assert_features_are_the_plain_ones(sets.spikenet_sample(data)[0].crop(0, 30), 50)


@pytest.mark.parametrize("channels", [7, 60, 320])
def test_the_precision_inverts_each_set_of_channels(channels):
    rng, sums = np.random.default_rng(0), Sums(channels, 1e-2)  # so slow that nothing is loaded
    values = rng.normal(size=(2000, len(SCALES), channels)) + rng.normal(size=(2000, 1, 1))
    sums.add(Frames(values, values, np.zeros((2000, channels), bool)), np.ones(2000))
    precisions = sums.background().precisions
    assert [len(own[0]) for _, own in precisions] == ([160] * 2 if channels > 306 else [channels])
    for own, precision in precisions:
        covariance = values[:, 0, own].T @ values[:, 0, own] / 2000
        np.testing.assert_allclose(precision[0] @ covariance, np.eye(len(covariance)), atol=3e-3)


@pytest.mark.parametrize("rate", [250.0, 2000.0])
@pytest.mark.parametrize("width", [0.04, 0.12, 0.2])
def test_the_peak_and_the_width_of_a_known_shape(rate, width):
    morphology = Morphology(rate)
    time = np.arange(-morphology.before, morphology.after + 1) / rate
    hum = 5 * np.sin(2 * np.pi * 60 * time)
    peak, measured = morphology.measure(bump(time - 0.008, width) + hum, morphology.before)
    assert time[peak] == pytest.approx(0.008, abs=0.002)
    assert measured == pytest.approx(width, rel=0.08)
