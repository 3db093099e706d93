import numpy as np
import pytest
from hypothesis import given, settings

import neurotide
from sim import scenarios
from streamer.errors import NeurotideError
from tests.processors.feedback.signals import CAP, Eeg, share
from tests.support import assert_same, chunkings, feed, make_raw

FAULTS, KINDS = ("flat", "railed", "noisy", "mains"), ("blink", "muscle", "jump")


def faults(result, at):
    row = result.sel(time=at, method="nearest")
    return {k: list(row.channel.values[row[k].values]) for k in FAULTS if row[k].any()}


def kinds(result, start, stop):
    return [kind for kind in KINDS if share(result[kind], start, stop)]


@pytest.mark.parametrize("rate", [128, 250, 1000.5])
def test_each_fault_is_named_on_its_channel_alone(rate):
    eeg = Eeg(8, rate).sine(10, 30).shift(40_000)
    eeg.fill(0, on=["C3"]).fill(-187_500, on=["C4"]).noise(80, on=["P7"]).sine(50, 25, on=["O1"])
    result = eeg.run("quality")
    assert faults(result, 7) == {"flat": ["C3"], "railed": ["C4"], "noisy": ["P7"], "mains": ["O1"]}
    assert share(result["hum"].sel(channel="O1"), 2, 8) == pytest.approx(25e-6, rel=0.05)
    assert kinds(result, 0, 8) == []


def test_a_fault_comes_and_goes():
    eeg = Eeg(16).fill(0, 3, 5, on=["C3"]).sine(60, 40, 3, 5, on=["O2"]).noise(60, 3, 7, on=["P8"])
    result = eeg.run("quality")
    assert faults(result, 2.9) == faults(result, 10) == {}
    assert faults(result, 4.9) == {"flat": ["C3"], "noisy": ["P8"], "mains": ["O2"]}


def test_clipping_is_railed():
    eeg = Eeg(6).sine(2, 1500, on=["C3"])
    eeg.data = eeg.data.clip(-1000, 1000)
    assert faults(eeg.run("quality"), 5) == {"railed": ["C3"]}


@pytest.mark.parametrize("rate", [160, 250, 1024])
@pytest.mark.parametrize("names", [CAP, list("abcdefgh")], ids=["named", "unnamed"])
def test_each_artefact_has_its_own_name(rate, names):
    eeg = Eeg(14, rate, names).sine(50, 100).shift(-30_000)
    eeg.blink(4).noise(25, 7, 8, on=names[2:6]).shift(2000, 10, on=names[3:4])
    result = eeg.run("quality")
    assert kinds(result, 4, 4.2) == kinds(result, 4, 6.9) == ["blink"]
    assert kinds(result, 7, 7.2) == kinds(result, 7, 9.9) == ["muscle"]
    assert kinds(result, 10, 10.2) == kinds(result, 10, 14) == ["jump"]
    assert kinds(result, 0, 3.99) == kinds(result, 5.2, 6.9) == kinds(result, 12.5, 14) == []


@pytest.mark.parametrize(("hz", "size"), [(6, 30), (10, 45), (14, 30), (24, 30)])
def test_a_rhythm_that_sets_in_is_no_artefact(hz, size):
    result = Eeg(8).sine(hz, size, 5).run("quality")
    assert kinds(result, 0, 8) == [] and faults(result, 7.9) == {}


def test_the_simulated_artefacts_are_found_and_no_others():
    raw = scenarios.make("neurofeedback", 5).raw(45)
    result = neurotide.analyze(raw, [{"use": "quality"}])["quality"]
    excused = np.zeros(result.sizes["time"], dtype=bool)
    assert set(raw.annotations.description) == {"blink", "clench"}
    for event in raw.annotations:
        start, kind = event["onset"], event["description"].replace("clench", "muscle")
        assert kind in kinds(result, start, start + 0.3)
        excused |= (start <= result.time.values) & (result.time.values < start + 1.6)
    assert not any(result[kind].values[~excused].any() for kind in KINDS)


def test_meg_is_judged_on_its_own_scale():
    data = np.random.default_rng(0).standard_normal((1500, 6)) * np.repeat([1e-13, 3e-12], 3)
    data[:, 1], data[:, 5] = 0, 30 * data[:, 5]
    raw = make_raw(data, 300, types=["mag"] * 3 + ["grad"] * 3)
    result = neurotide.analyze(raw, [{"use": "quality"}])["quality"].to_dataset()
    assert faults(result, 4.5) == {"flat": ["E2"], "noisy": ["E6"]}


def test_bad_samples_are_flagged_on_their_channel():
    result = Eeg(6).fill(np.nan, 3, 3.05, on=["C3"]).run("quality")
    assert list(result.channel.values[result["bad"].sel(time=slice(1, 6)).any("time")]) == ["C3"]
    assert share(result["bad"], 3.5, 6) == 0 and kinds(result, 0, 6) == []


RAW = Eeg(6, 200).blink(2).noise(30, 4.5, 5).shift(900, 5.5, on=["O1"]).fill(0, on=["C3"]).raw()


@settings(max_examples=4)
@given(chunkings)
def test_chunking_changes_nothing(sizes):
    ours, theirs = (
        feed(RAW, [{"use": "quality"}], s, (601, 655))["quality"] for s in (sizes, [99])
    )
    assert_same(ours, theirs)
    assert theirs["blink"].any() and theirs["muscle"].any()


def test_a_rate_too_low_is_refused():
    with pytest.raises(NeurotideError, match="before any `resample`"):
        Eeg(5, 10).run("quality")
