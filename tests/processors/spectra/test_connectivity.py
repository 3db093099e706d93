import json

import numpy as np
import pytest
from scipy import signal

import neurotide
from neurotide import NeurotideError
from neurotide.testing import check_step
from tests.support import make_raw

RATE, MEASURES = 160, ("coherence", "imaginary", "plv", "wpli", "envelope")


def connectivity(raw, **settings):
    step = {"use": "connectivity", "bands": {"alpha": [8, 12]}, **settings}
    return neurotide.analyze(raw, [step])["connectivity"].to_dataset()


def plain(measure, x, y):
    if measure == "envelope":
        sections = signal.butter(4, (8, 12), "bandpass", fs=RATE, output="sos")
        gain = abs(signal.sosfreqz(sections, np.fft.rfftfreq(len(x), 1 / RATE), fs=RATE)[1]) ** 2
        joined = [own - np.linspace(own[0], own[-1], len(own)) for own in (x, y)]
        a, b = np.fft.ifft(np.fft.rfft(joined) * gain, len(x))
        ways = [(abs(u), abs((v * u.conj() / abs(u)).imag)) for u, v in ((a, b), (b, a))]
        return np.mean([abs(np.corrcoef(*way)[0, 1]) for way in ways])
    parts = np.lib.stride_tricks.sliding_window_view([x, y], RATE, 1)[:, :: RATE // 2]
    a, b = np.fft.rfft((parts - parts.mean(2, keepdims=True)) * np.hanning(RATE))[..., 8:13]
    cross = a * b.conj()
    coherency = cross.mean(0) / np.sqrt((abs(a) ** 2).mean(0) * (abs(b) ** 2).mean(0))
    return {
        "coherence": abs(coherency),
        "imaginary": coherency.imag,
        "plv": abs((cross / abs(cross)).mean(0)),
        "wpli": abs(cross.imag.mean(0)) / abs(cross.imag).mean(0),
    }[measure].mean()


def noise(channels, seconds=12):
    return 1e-5 * np.random.default_rng(0).standard_normal((seconds * RATE, channels))


@pytest.mark.parametrize("measure", MEASURES)
def test_real_eeg_gives_the_plain_formula(data, measure):
    raw, pairs = neurotide.read(data / "eegmmidb/S001R02.edf"), [["Oz", "Fz"], ["C3", "C4"]]
    found = connectivity(raw, measure=measure, pairs=pairs)["value"].values[5, :, 0]
    expected = [plain(measure, *raw.get_data(pair, 5 * RATE, 15 * RATE)) for pair in pairs]
    np.testing.assert_allclose(found, expected, atol=0.015 if measure == "envelope" else 1e-3)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_copy_a_lag_a_flat_channel_and_chance(measure):
    x, y = noise(2).T
    data = np.c_[x, -1e-8 * x, np.roll(x, 4) + 0.1 * y, np.zeros(len(x))]
    found = connectivity(make_raw(data, RATE, types=["eeg", "mag", "eeg", "eeg"]), measure=measure)
    copy, lagged, flat = found["value"].values[0, :3, 0]
    assert copy == pytest.approx(float(measure in ("coherence", "plv")), abs=0.02) and lagged > 0.85
    assert np.isnan(flat) and found["bad"].values[0].tolist() == [0, 0, 1, 0, 1, 1]
    unrelated = connectivity(make_raw(noise(24), RATE), measure=measure)
    (chance,) = json.loads(unrelated.attrs["chance"])
    assert unrelated["value"].mean() == pytest.approx(chance, abs=0.02)


@pytest.mark.parametrize("measure", ["wpli", "envelope"])
def test_the_contract(measure):
    check_step({"use": "connectivity", "measure": measure, "window": 4})


def test_a_window_too_short_is_refused():
    with pytest.raises(NeurotideError, match=r"too short for the band 'alpha'\. Set it to 0\.5 s"):
        connectivity(make_raw(noise(2), RATE), window=0.3)
