"""What patients' recordings bring: frequent and early discharges, and several kinds of them."""

from dataclasses import dataclass

import mne
import numpy as np
import pytest

import neurotide
from processors.dipoles.background import Segments, noise_of
from processors.head import load_head
from sim.cortical import static
from sim.info import describe
from streamer.channels.positions import standard_positions
from streamer.result import Result, Schema, Variable, channel_attrs
from streamer.step import Step
from tests.processors.events import PLACE, brain, simulated
from tests.processors.spikes.signals import spike
from tests.support import assert_same, feed

LAGS = np.arange(-148, 189, 4)


@dataclass(kw_only=True)
class Held(Step):
    """Gives `times` as the step `spikes` would, with those of the first 6 s held back."""

    use = "spikes"
    times: tuple = ()

    def setup(self, context):
        self.delay, self._left, self._data = 0.3, list(self.times), []
        variables = {"waveform": Variable(("time", "lag", "sensor"), "float32")}
        coords = {"lag": LAGS / 1000, "sensor": list(context.description.labels)}
        attrs = {"opening": 6.0, **channel_attrs(context.description)}
        return Schema(variables, coords, attrs=attrs)

    def process(self, chunk):
        self._data.append(chunk.data.copy())
        due = [time for time in self._left if chunk.stop >= max(6000, 1000 * time + 300)]
        if not due:
            return None
        del self._left[: len(due)]
        waveforms = np.vstack(self._data)[[round(1000 * time) + LAGS for time in due]]
        return Result(np.array(due), {"waveform": waveforms.astype(np.float32)})


def meg(*foci):
    """11.5 s with spikes, from (place, times, size over the noise). Also the true places."""
    raw, model = simulated([None] * 11, level=0)[0], brain()
    data, origins = raw.get_data(), []
    for place, times, size in foci:
        source = static(model.cortex, model.cortex.nearest(np.array(place)))
        field = model.signals([source], np.zeros(1))[0][0]
        course = sum(spike(raw.times - time) for time in times)
        data += np.outer(field / abs(field).max() * size * raw.get_data().std(), course)
        origins.append(source.origin)
    return mne.io.RawArray(data, raw.info, verbose="error"), np.array(origins)


def errors(found, truth):
    return np.linalg.norm(found["position"].values - truth, axis=-1)


def test_large_sharp_waves_from_another_head_are_placed_after_two_seconds_full_of_them(data):
    raw = neurotide.read(data / "eegmmidb/S002R04.edf")
    rate, rng = raw.info["sfreq"], np.random.default_rng(0)
    cap = mne.create_info(raw.ch_names, rate, "eeg")
    sites = {name: standard_positions()[name] for name in raw.ch_names}
    cap.set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))
    sphere = mne.make_sphere_model((0, 0.015, 0.045), 0.095, verbose="error")
    rays = np.array([[-1, 0, 0.5], [1, 0.3, 0.6], [0.3, 1, 0.8], [-0.4, -1, 0.7], [0.4, -0.3, 1]])
    places = sphere["r0"] + 0.055 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    sources = mne.setup_volume_source_space(pos={"rr": places, "nn": rays}, verbose="error")
    lead = mne.make_forward_solution(cap, None, sources, sphere, verbose="error")["sol"]["data"]
    time = np.arange(round(2.3 * rate)) / rate
    course = sum(spike(time - at, 0.16) for at in (0.3, 0.75, 1.1, 1.55, 2.0))
    for number, place in enumerate(places):
        field = lead[:, 3 * number : 3 * number + 3] @ (rays[number] + rng.standard_normal(3))
        samples = raw.get_data(start=round(20 * rate * number))[:, : len(time)]
        samples += np.outer(500e-6 * field / abs(field).max(), course)
        spiking = mne.io.RawArray(samples, raw.info, verbose="error")
        found = neurotide.analyze(spiking, [{"use": "dipoles", "at": [2.0]}])["dipoles"]
        assert errors(found, place) < 0.02


def test_discharges_in_every_segment_stay_out_of_the_noise():
    quiet, spiking = (meg((PLACE, np.arange(0.1, 12, 0.3), size))[0] for size in (0, 15))
    sensors, segments = load_head("template", describe(quiet.info, "test")).sensors, Segments(1000)
    field = (spiking.get_data() - quiet.get_data())[:, 100]

    def heard(raw):
        """The focus's field over the noise."""
        windows = raw.get_data(stop=40 * segments.length).T.reshape(40, segments.length, -1)
        noise = noise_of(sensors, segments, np.array([*map(segments.spectrum, windows)], "F"))
        return np.linalg.norm(noise.whitener @ field)

    assert heard(spiking) > 0.25 * heard(quiet)  # 0.15 if they are left in


def test_events_that_come_late_are_fitted_and_each_group_has_its_dipole_in_any_chunking():
    left, right = [0.3, 1.5, 3.0, 7.0, 9.0], [0.9, 5.0, 10.0]
    raw, origins = meg((PLACE, left, 15), ((0.04, -0.03, 0.088), right, 15))
    times = tuple(sorted(left + right))
    found = feed(raw, [Held(times=times), {"use": "dipoles"}], (500,))["dipoles"]
    assert found["fitted"].all() and not found["bad"].any()
    assert errors(found, origins[np.isin(times, right).astype(int)]).max() < 0.01
    groups = found["groups"]
    assert groups["count"].values.tolist() == [5, 3]
    assert errors(groups, origins).max() < 0.006 and groups["accepted"].all()
    singles = found["amplitude"].values[np.isin(times, left)]
    assert groups["amplitude"][0].item() == pytest.approx(np.median(singles), rel=0.3)
    again = feed(raw, [Held(times=times), {"use": "dipoles"}], (61, 0, 1300))["dipoles"]
    assert_same(again, found)
    assert_same(again["groups"], groups)


def test_a_mean_lies_nearer_than_the_faint_spikes_that_it_is_made_of():
    times = np.arange(3.0, 11.1, 0.5)
    raw, origins = meg((PLACE, times, 1.2))
    found = neurotide.analyze(raw, [{"use": "dipoles", "at": [*times, 60.0]}])["dipoles"]
    singles = np.nanmedian(errors(found, origins))
    assert errors(found["groups"], origins) < min(0.01, singles / 2)


def test_groups_without_a_fitted_event_have_no_dipole():
    raw = simulated([None])[0]
    none = feed(raw, [Held(), {"use": "dipoles"}], (2000,))["dipoles/groups"]
    assert none["position"].shape == (0, 3)
    past = neurotide.analyze(raw, [{"use": "dipoles", "at": [60.0]}])["dipoles/groups"]
    assert np.isnan(past["position"]).all() and not past["accepted"].any()
