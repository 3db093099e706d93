"""The default detector on recordings that it has not learnt from."""

import numpy as np

from benchmarks.detection import _epilepsy as sets
from benchmarks.detection import spikes as study
from benchmarks.detection import spikes_patients as patients

detect = patients.step()


def test_an_experts_discharges_are_found_and_rhythmic_delta_is_not(data):
    counts = patients.on_clips(detect, data)
    assert counts["found"] >= 0.6 * counts["marks"] > 60
    assert counts["first"] >= 0.8 * counts["events"]
    assert counts["periodic flagged"] >= 20
    assert counts["delta flagged"] <= 6


def test_discharges_every_second_are_found_in_healthy_people_and_little_else(data):
    people = sets.eegmat(sets.HELD_OUT, data)
    assert patients.false_rate(detect, people) <= 0.3
    counts = patients.on_pasted(detect, 1, [raw.crop(0, 20) for raw in people], data)
    assert counts["found"] >= 0.9 * counts["marks"] > 150
    assert counts["first"] >= 0.8 * counts["events"]


def test_the_clear_sporadic_spikes_are_found(data):
    raw, labels = sets.ifcn6(data)
    for time in labels["clear spike"]:
        start = max(0, time - 40)
        assert np.abs(start + detect(raw.copy().crop(start, time + 5)) - time).min() < 0.1


def test_both_intracranial_spikes_are_found(data):
    np.testing.assert_allclose(detect(sets.intracranial(data)), [2.65, 8.15], atol=0.04)


def test_spikes_added_to_real_eeg_are_found(data):
    raw = study.subject("S002", data)[1]
    assert len(detect(raw)) <= 1
    # Without their names the channels have no positions, which spares the head model.
    raw.rename_channels({name: f"E{i}" for i, name in enumerate(raw.ch_names)})
    assert study.hits(study.add_spikes(raw, 3.0), study.WAVELET)[0].mean() >= 0.9
