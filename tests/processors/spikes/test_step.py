import logging

import numpy as np
import pytest
from hypothesis import given, settings

import neurotide
from benchmarks.detection import spikes as study
from neurotide import NeurotideError
from sim.added_spikes import SHAPES
from tests.processors.spikes.signals import SPIKES, Scalp, assert_times, bump, spike
from tests.support import assert_same, chunkings, feed, make_raw

TIMES = [6.5, 8.23, 10.01, 11.9]
EIGHT = ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]


@pytest.mark.parametrize("rate", [128.0, 300.307, 2048.0])
def test_each_spike_is_one_row_at_its_peak_despite_offsets_and_mains(rate):
    scalp = Scalp(13, rate).add_spikes(TIMES)
    scalp.data += scalp.rng.uniform(-0.05, 0.05, 32) + 1e-4 * scalp.time[:, None]
    scalp.data += np.outer(np.sin(2 * np.pi * 50.03 * scalp.time), scalp.rng.uniform(0, 3e-4, 32))
    found = scalp.found()
    assert_times(found, TIMES)
    assert set(found["channel"].values) == {"C3"}
    np.testing.assert_allclose(found["width"], 0.03, atol=max(0.008, 1.5 / rate))
    np.testing.assert_array_equal(found["elapsed"], found.time)
    assert not found["bad"].any()


@pytest.mark.parametrize("size", [120e-6, -3e-3])
@pytest.mark.parametrize("filtered", [False, True])
def test_every_shape_and_width_gives_one_row(size, filtered):
    kinds = [(shape, width) for shape in SHAPES.values() for width in (0.012, 0.03, 0.06)]
    times = 6 + 1.7 * np.arange(len(kinds))
    scalp = Scalp(times[-1] + 1)
    for at, (shape, width) in zip(times, kinds, strict=True):
        scalp.add([at], lambda t: shape(t, width), size * scalp.field("CP6"))  # noqa: B023
    before = [{"use": "filter", "highpass": 0.5, "lowpass": 70.0}] * filtered
    assert_times(scalp.found(before + SPIKES), times, 0.02)


@pytest.mark.parametrize("apart", [0.25, 0.333, 1.0])
def test_a_regular_run_of_spikes_is_found_to_its_end(apart):
    times = 7 + apart * np.arange(20)
    scalp = Scalp(times[-1] + 1)
    scalp.add(times, lambda t: bump(t, 0.025), -120e-6 * scalp.field("Cz", width=0.07))
    assert_times(scalp.found(), times)


@pytest.mark.parametrize("seconds", [4.2, 10, 40])
def test_a_discharge_that_recurs_from_the_first_second_is_found_each_time(seconds):
    times = np.arange(0.3, seconds - 0.2, 0.9)
    assert_times(Scalp(seconds).add_spikes(times, width=0.05).found(), times, 0.015)


@pytest.mark.parametrize("width", [0.1, 0.15, 0.2])
@pytest.mark.parametrize("sites", [["T7"], ["F3", "Fz", "F4"]])
def test_sharp_waves_are_found_up_to_200_ms_wide(width, sites):
    scalp, times = Scalp(13), [1.3, 4.1, 8.6, 11.2]
    scalp.add(times, lambda t: spike(t, width), -150e-6 * scalp.field(*sites))
    found = scalp.found()
    if width == 0.2 and sites == ["T7"]:  # so blunt and so faint that the first is not believed
        times = times[1:]
    assert_times(found, times, 0.03)
    np.testing.assert_allclose(found["width"], width, rtol=0.3)


@pytest.mark.parametrize("hz", [1.0, 2.0, 3.0])
def test_rhythmic_delta_is_no_run_of_sharp_waves(hz):
    scalp = Scalp(15)
    phase = 2 * np.pi * hz * scalp.time + np.sin(scalp.time)
    delta = (np.sin(phase) + 0.2 * np.sin(2 * phase)) * bump(scalp.time - 9, 8)
    scalp.data += np.outer(delta, 150e-6 * scalp.field("F3", "F4"))
    assert_times(scalp.found(), [])


def blinks(scalp, times):
    blink = lambda t: bump(t / np.where(t < 0, 0.6, 1.4), 0.13)  # noqa: E731
    scalp.add(times, blink, 300e-6 * scalp.field("Fp1", "Fp2", width=0.035))


def muscle(scalp, times):
    for at in times:
        envelope = bump(scalp.time - at, scalp.rng.uniform(0.15, 0.8))
        for site in ("T7", "FC5", "F7"):
            burst = envelope * np.diff(scalp.rng.standard_normal(len(envelope) + 1))
            scalp.data += np.outer(60e-6 * burst, scalp.field(site, width=0.03))


def heart(scalp, _):
    beats = np.cumsum(scalp.rng.uniform(0.8, 0.9, 30))
    beats += 0.4 + 19.4 - beats[np.abs(beats - 19.4).argmin()]  # one that is on a spike hides it
    qrs = lambda t: bump(t, 0.025) - 0.3 * bump(t - 0.03, 0.025) + 0.2 * bump(t - 0.25, 0.1)  # noqa: E731
    scalp.add(beats, qrs, 70e-6 * (scalp.field("T7", width=0.09) - scalp.field("F4", width=0.09)))


def pops(scalp, times):
    for at, decay in zip(times, (0.03, 0.06, 0.1, 0.3, 1.0, 9.0), strict=True):
        pop = (scalp.time >= at) * np.exp(-np.abs(scalp.time - at) / decay)
        scalp.data[:, scalp.rng.integers(32)] += 400e-6 * pop


def glitches(scalp, times):
    scalp.data[np.searchsorted(scalp.time, times), ::2] += 2e-3


def sharp_alpha(scalp, times):
    arches = lambda t: bump(t, 0.7) * (0.64 - np.abs(np.sin(np.pi * 10 * t)))  # noqa: E731
    scalp.add(times, arches, 120e-6 * scalp.field("C4"))


@pytest.mark.parametrize("rate", [160.0, 500.0])
@pytest.mark.parametrize("enemy", [blinks, muscle, heart, pops, glitches, sharp_alpha])
def test_artefacts_are_no_spikes_and_hide_none(enemy, rate):
    scalp = Scalp(21, rate).add_spikes([19.4], "P3")
    enemy(scalp, [6.1, 8.3, 10.2, 12.6, 14.4, 16.5])
    assert_times(scalp.found(), [19.4])


def test_a_spike_on_one_channel_counts_only_where_no_neighbour_must_see_it():
    from sim.scenarios.spikes import CAP_64

    scalp = Scalp(9, names=CAP_64)
    scalp.data[:, CAP_64.index("C3")] += 200e-6 * bump(scalp.time - 7, 0.03)
    assert_times(scalp.found(), [])
    implanted = feed(make_raw(scalp.data, scalp.rate, types="seeg"), SPIKES)["spikes"]
    assert_times(implanted, [7])


def test_one_channel_is_enough():
    found = Scalp(13).add_spikes(TIMES, size=-130e-6).found([{"use": "spikes", "channels": "C3"}])
    assert_times(found, TIMES)


@pytest.fixture(scope="module", params=[{}, {"detector": "aspire", "calibration": 8.0}])
def broken(request):
    """Spikes, lost values and a gap, with the results from the longest chunks."""
    scalp = Scalp(13, 128.0, EIGHT).add_spikes([2, 4, *TIMES], size=-150e-6)
    scalp.data[1270:1275, 5] = np.nan
    pipeline, gap = [{"use": "spikes", **request.param}], (1400, 1431)
    return scalp, pipeline, gap, scalp.found(pipeline, gap=gap)


@settings(max_examples=4)
@given(sizes=chunkings)
def test_chunks_do_not_matter(broken, sizes):
    scalp, pipeline, gap, expected = broken
    assert_same(scalp.found(pipeline, sizes, gap), expected)
    assert_times(expected.isel(time=slice(-3, None)), TIMES[1:], 0.012)
    assert list(expected["bad"].values[-3:]) == [False, True, False]


def test_rows_come_within_the_stated_delay():
    from neurotide.pipeline import load
    from sim.info import describe
    from streamer.chunk import Chunk
    from streamer.step import Context

    scalp, (step,) = Scalp(13, names=EIGHT).add_spikes([0.2, *TIMES]), load(SPIKES)
    schema = step.setup(Context(describe(scalp.raw().info, "test")))
    results = [step.process(Chunk(scalp.data[i : i + 1], i)) for i in range(len(scalp.data))]
    first, *waits = [now - r.time[0] for now, r in zip(scalp.time, results, strict=True) if r]
    assert 4 < first <= schema.attrs["opening"]
    assert len(waits) == len(TIMES)
    assert step.delay - 0.2 < max(waits) <= step.delay < 0.6


def test_spikes_beside_a_gap_and_at_the_end_are_found_and_its_jump_is_not():
    scalp = Scalp(12).add_spikes([7.85, 9.15, 11.85])
    scalp.data[2100:] += 0.01
    assert_times(scalp.found(gap=(2000, 2250)), [7.85, 9.15, 11.85])


def test_a_gap_in_the_first_seconds_loses_no_spike_before_it():
    scalp = Scalp(12).add_spikes([0.6, 1.5, 5, 9])
    assert_times(scalp.found(gap=(500, 1000)), [0.6, 1.5, 5, 9])


def test_channels_that_die_or_wake_make_no_events():
    scalp = Scalp(20).add_spikes([7, 11, 15, 19], size=-120e-6)
    scalp.data[: 9 * 250, 3] = 0
    scalp.data[8 * 250 :, 20] = np.nan
    scalp.data[13 * 250 :, 25] = 0.187
    assert_times(scalp.found(), [7, 11, 15, 19])


def test_a_flat_start_and_a_change_of_gain_are_outlived():
    scalp = Scalp(36).add_spikes([5, 11, 23, 30, 35], size=-120e-6)
    scalp.data[: 4 * 250] = 0
    scalp.data[14 * 250 : 25 * 250] *= 20
    assert_times(scalp.found(), [5, 11, 23, 30, 35])


def test_marked_channels_are_left_out():
    raw = Scalp(13).add_spikes(TIMES).raw()
    raw.info["bads"] = ["C3"]
    found = neurotide.analyze(raw, SPIKES)["spikes"]
    assert_times(found, TIMES)
    assert "C3" not in found["channel"].values


def test_threshold_only_selects():
    scalp = Scalp(13).add_spikes(TIMES[:2]).add_spikes(TIMES[2:], size=-400e-6)
    every = scalp.found()
    strong = scalp.found([{"use": "spikes", "threshold": 2 * float(every["score"][:2].max())}])
    assert_same(strong, every.isel(time=[2, 3]))


def test_aspire_finds_the_focus_that_it_was_calibrated_on():
    times = np.arange(1.0, 29, 1.7)
    scalp = Scalp(30, 160.0).add_spikes(times)
    later = scalp.found([{"use": "spikes", "detector": "aspire", "calibration": 15}])
    assert_times(later, times[times > 15])
    assert set(later["channel"].values) == {"C3"}
    assert_times(neurotide.analyze(scalp.raw(), study.ASPIRE)["spikes"], times)


@pytest.mark.parametrize(
    ("seconds", "options", "words"),
    [
        (3, {}, "still learning"),
        (6, {"detector": "aspire"}, "Shorten `calibration`"),
        (12, {"detector": "aspire", "calibration": 10}, "no spiky component"),
    ],
)
def test_a_detector_that_could_not_look_says_so(seconds, options, words, caplog):
    with caplog.at_level(logging.WARNING, "neurotide"):
        found = Scalp(seconds, names=EIGHT).found([{"use": "spikes", **options}])
    assert words in caplog.text
    assert found["score"].shape == found["channel"].shape == (0,)


@pytest.mark.parametrize(
    ("rate", "options", "words"),
    [
        (50.0, {}, "80 Hz or more"),
        (250.0, {"calibration": 20}, "needs no `calibration`"),
        (250.0, {"model": "weights.h5"}, "needs no `model`"),
        (250.0, {"detector": "aspire", "calibration": 1}, "too short"),
        (250.0, {"detector": "aspire", "calibration": "all"}, "needs a file"),
    ],
)
def test_refusals(rate, options, words):
    with pytest.raises(NeurotideError, match=words):
        feed(make_raw(np.zeros((10, 2)), rate), [{"use": "spikes", **options}])
