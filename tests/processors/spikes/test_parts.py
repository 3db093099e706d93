import numpy as np
import pytest

from processors.spikes.morphology import Morphology
from processors.spikes.peaks import network
from processors.spikes.peaks.background import Frames, Sums
from processors.spikes.peaks.candidates import Finder
from processors.spikes.peaks.features import LENGTH
from processors.spikes.transform import SCALES, Transform, mexican_hats
from sim.info import describe
from streamer.chunk import Chunk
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
    distance, plain = background.sizes(frames(white)).transpose(1, 0, 2)
    np.testing.assert_allclose(distance, np.linalg.norm(white, axis=2), rtol=0.08)
    unit = mixing / np.linalg.norm(mixing, axis=0)
    np.testing.assert_allclose(plain, np.linalg.norm(white @ unit, 4, axis=2), rtol=0.05)

    others = np.delete(unit, 1, axis=1)
    expected = np.linalg.norm(white @ others @ np.linalg.pinv(others), axis=2)
    np.testing.assert_allclose(background.sizes(frames(white, [1]))[:, 0], expected, rtol=0.08)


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


def test_the_network_is_its_layers_written_out(monkeypatch):
    rng, w = np.random.default_rng(0), network.weights()[1]
    monkeypatch.setattr(network, "weights", lambda: [w, w])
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
    odds = network.judge(traces, (w["mean"] + usual * w["deviation"]).astype(np.float32))[0]
    assert odds == pytest.approx(x @ w["out"][:, 0] + w["out_bias"][0], abs=1e-3)


@pytest.mark.parametrize("rate", [250.0, 2000.0])
@pytest.mark.parametrize("width", [0.04, 0.12, 0.2])
def test_the_peak_and_the_width_of_a_known_shape(rate, width):
    morphology = Morphology(rate)
    time = np.arange(-morphology.before, morphology.after + 1) / rate
    hum = 5 * np.sin(2 * np.pi * 60 * time)
    peak, measured = morphology.measure(bump(time - 0.008, width) + hum, morphology.before)
    assert time[peak] == pytest.approx(0.008, abs=0.002)
    assert measured == pytest.approx(width, rel=0.08)
