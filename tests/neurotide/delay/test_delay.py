"""Measuring the delay from markers to a sensor, and correcting for it."""

import contextlib
import re

import mne
import numpy as np
import pytest
import pyxdf
import xarray as xr
from scipy.signal import lfilter
from typer.testing import CliRunner

import neurotide
from neurotide import NeurotideError
from neurotide.cli import app
from neurotide.delay.measure import measure
from sim.recording import Recording
from sinks.recording.recorder import Recorder
from tests.outlets import Amplifier, Keeper, marker_outlet
from tests.support import make_raw, running, wait_until

WITHIN = (-0.1, 0.5)


def pulse(length):
    return lambda since, trial: 1.0 * (since < length)


SENSORS = {
    "pulse": (1000, 0.6, pulse(0.1)),
    "slow amplifier": (250, 0.6, pulse(0.1)),
    "one frame": (500, 0.6, pulse(0.017)),
    "dark patch": (1000, 0.6, lambda since, trial: -1.0 * (since < 0.2)),
    "on and off by turns": (1000, 0.6, lambda since, trial: (-1.0) ** trial),
    "two greys": (1000, 0.6, lambda since, trial: (since < 0.1) / (1 + trial % 2)),
    "backlight": (2000, 0.6, lambda since, trial: 1.0 * (since < 0.2) * (since * 200 % 1 < 0.5)),
    "quick train": (1000, 0.15, pulse(0.1)),
    "tone": (8000, 0.6, lambda since, trial: np.cos(2e3 * np.pi * since) * (since < 0.4)),
}


def experiment(rate, interval, shape, delay=0.037, drift=0.0, silent=(), count=60, seed=1):
    """A recording whose markers are `delay` and 2 ms of jitter early, and the true delays."""
    rng = np.random.default_rng(seed)
    markers = 1 + interval * np.arange(count) + rng.uniform(0, 0.004, count)
    delays = delay + drift * markers + rng.normal(0, 0.002, count)
    delays[list(silent)] = np.nan
    time = np.arange(round((markers[-1] + 1) * rate)) / rate
    sensor = 5 + 0.01 * time + rng.normal(0, 0.01, len(time))
    for trial, onset in enumerate(markers + delays):
        sensor[time >= onset] += shape(time[time >= onset] - onset, trial)
    raw = make_raw(sensor, rate, ["Sensor"], "misc")
    return raw.set_annotations(mne.Annotations(markers, 0, "go")), delays


def measured(raw, wanted=(), trigger=None):
    return measure(Recording(raw), "sensor", wanted, trigger, WITHIN)


@pytest.mark.parametrize("kind", SENSORS)
def test_each_delay_is_found_to_within_a_sample(kind):
    silent = () if "turns" in kind else (0, 20, 21)
    raw, truth = experiment(*SENSORS[kind], silent=silent, count=40)
    found, sample = measured(raw), 1 / raw.info["sfreq"]
    np.testing.assert_allclose(found.delays, truth, rtol=0, atol=sample)
    assert found.median == pytest.approx(np.nanmedian(truth), abs=sample / 2)


@pytest.mark.parametrize(("delay", "drift"), [(-0.04, 0), (0.3, 0), (0.02, 0.003)])
def test_early_late_and_drifting_responses_through_a_high_pass_and_mains(delay, drift):
    raw, truth = experiment(1000, 0.8, pulse(0.1), delay, drift)
    hum = 0.05 * np.sin(100 * np.pi * raw.times)
    found = measured(raw.apply_function(lambda x: lfilter([1, -1], [1, -0.99], x) + hum, "all"))
    np.testing.assert_allclose(found.delays, truth, rtol=0, atol=0.001)
    assert found.drift()[0] == pytest.approx(drift, abs=5e-5)


def test_other_markers_gaps_and_dropped_frames_are_told_apart():
    raw, truth = experiment(1000, 0.6, pulse(0.2))
    times = raw.annotations.onset.copy()
    raw.annotations.onset[7] -= 0.067
    truth[7] += 0.067
    raw.annotations.append(times[:-1] + 0.4, 0, "button")
    raw.annotations.append(times[9] - 0.1, 0.4, "BAD_ACQ_SKIP")
    truth[9] = np.nan
    found = measured(raw)
    assert np.isnan(found.delays[1::2]).all() and np.flatnonzero(~found.recorded).tolist() == [18]
    np.testing.assert_allclose(found.delays[::2], truth, rtol=0, atol=0.001)
    np.testing.assert_allclose(measured(raw, ["go"]).delays, found.delays[::2], atol=1e-5)


@pytest.mark.parametrize("rate", [100, 1000])
def test_noise_a_flat_line_and_wrong_markers_are_refused(rate):
    raw, _ = experiment(rate, 0.6, pulse(0.0))
    for silent in (raw, raw.copy().apply_function(lambda x: 0 * x, "all")):
        with pytest.raises(NeurotideError, match="shows no response"):
            measured(silent)
    with pytest.raises(NeurotideError, match=r"No marker is 'went'.*'go' \(60×\)"):
        measured(raw, ["went"])
    with pytest.raises(NeurotideError, match="has no markers"):
        measured(raw.set_annotations(None))


def rise(epochs):
    """The lag at which the average has come half way."""
    average = epochs["average"].squeeze()
    return average["lag"][
        np.argmax(average.values > (average.values.max() + average.values[0]) / 2)
    ].item()


def test_the_command_measures_37_ms_and_the_flag_puts_the_epochs_right(tmp_path, monkeypatch):
    def command(*words):
        return CliRunner().invoke(app, words, catch_exceptions=False).output

    monkeypatch.chdir(tmp_path)
    experiment(*SENSORS["pulse"], silent=[3], count=100)[0].save("p_raw.fif", verbose="error")
    said = command("delay", "p_raw.fif", "--channel", "Sensor")
    median, spread, drift = (
        float(re.search(rf"{word} +(\S+) ms", said)[1]) for word in ("median", "spread", "drift")
    )
    assert (median, spread, drift) == pytest.approx((37, 2, 0), abs=1)
    assert "99 of 100 markers" in said and "'go', 1 of 100: at 2.80 s" in said
    assert (tmp_path / "p_raw-delay.png").read_bytes().startswith(b"\x89PNG")

    flag = re.search(r"--marker-delay \S+", said)[0].split()
    (tmp_path / "p.toml").write_text('[[step]]\nuse = "epochs"\nchannels = "all"\n')
    command("analyze", "p.toml", "p_raw.fif", "-o", ".", *flag)
    command("export", "p_raw.fif", "-o", "moved_raw.fif", *flag)
    with xr.open_datatree("p_raw.nc") as results:
        assert abs(rise(results["epochs"])) <= 0.001 and results.attrs["marker_delay"] > 0.036
    assert abs(rise(neurotide.analyze("moved_raw.fif", "p.toml")["epochs"])) <= 0.001
    assert rise(neurotide.analyze("p_raw.fif", "p.toml")["epochs"]) >= 0.036
    with pytest.raises(NeurotideError, match=r"0\.037 for 37 ms"):
        command("run", "p.toml", "--stream", "any", "--marker-delay", "37")


@pytest.mark.parametrize("delay", [-0.9, 0.037, 3.0])
def test_markers_and_triggers_move_alike_in_chunks_of_any_size(delay):
    index, cues = np.arange(2500.0), np.array([400, 700, 1500])
    raw = make_raw(np.c_[index, np.isin(index, cues)], 250, ["A", "STI"], ["eeg", "stim"])
    raw.set_annotations(mne.Annotations([*cues / 250, 9.99], 0, [*"111", "end"]))
    step = {"use": "epochs", "events": 1, "tmin": 0, "tmax": 0.004, "baseline": False}
    steps = [step, step | {"name": "line", "trigger": "STI"}]
    for chunk in (3, 250):
        results = neurotide.analyze(raw, steps, chunk=chunk, marker_delay=delay)
        np.testing.assert_allclose(results["markers"]["time"], raw.annotations.onset + delay)
        for name in ("epochs", "line"):
            assert results[name]["data"][:, 0, 0].values.tolist() == [*cues + round(delay * 250)]


def test_a_file_without_markers_is_measured_from_its_trigger_line():
    raw, truth = experiment(*SENSORS["pulse"])
    line = np.isin(np.arange(len(raw)), np.rint(raw.annotations.onset * 1000))
    both = make_raw(np.c_[raw.get_data().T, 4 * line], 1000, ["Sensor", "STI"], "stim")
    np.testing.assert_allclose(measured(both, ["4"]).delays, truth, rtol=0, atol=0.0011)


def test_a_run_corrects_for_the_delay_and_records_the_raw_stamps(tmp_path):
    steps = [{"use": "epochs", "tmin": 0, "tmax": 0.1, "baseline": False}]
    amplifier, keeper, recorder = Amplifier(), Keeper(), Recorder(path := tmp_path / "r.xdf")
    name, outlet = marker_outlet("string")
    options = {"markers": [name], "tap": recorder, "marker_delay": 0.04}
    with (
        contextlib.closing(recorder),
        running(steps, amplifier.name, [keeper, recorder], **options),
    ):
        assert outlet.wait_for_consumers(30)
        outlet.push_sample(["go"], amplifier.origin + 2)
        amplifier.push(range(750))
        wait_until(lambda: keeper.rows["epochs"])
    assert keeper.tree["epochs"]["data"][0, 0, 0] == pytest.approx(510e-6)
    (markers,), _ = pyxdf.load_xdf(path, [{"name": name}], synchronize_clocks=False)
    assert markers["time_stamps"].tolist() == [amplifier.origin + 2]
    for given, sample in [(None, 510), (0.04, 510), (0, 500)]:
        again = neurotide.analyze(path, steps, marker_delay=given)["epochs"]
        assert again["data"][0, 0, 0] == pytest.approx(sample * 1e-6)
