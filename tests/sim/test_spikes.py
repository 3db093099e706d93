import mne
import numpy as np
import pytest

import neurotide
from neurotide import NeurotideError
from sim import scenarios
from sim.added_spikes import add_spikes, thinned
from sim.cortical import Brain, meg_info, static
from streamer.chunk import Chunk
from tests.support import cli, make_raw


def noise(seconds=20, rate=250.0):
    rng = np.random.default_rng(0)
    return make_raw(0.03 + 1e-5 * rng.normal(size=(round(seconds * rate), 8)), rate, types="seeg")


def test_added_spikes_have_the_snr_and_the_time_that_they_claim():
    raw = noise().crop(1.0)
    raw.set_annotations(mne.Annotations([2.0], [0.0], ["kept"]))
    before = raw.get_data()
    spiked = add_spikes(raw, snr=4.0, seed=1)
    np.testing.assert_array_equal(raw.get_data(), before)
    added, notes = spiked.get_data() - before, spiked.annotations
    assert list(notes.description) == ["kept"] + ["spike/static"] * 4
    for onset in notes.onset[1:] - spiked.first_time:
        peak = round(onset * 250)
        assert np.abs(added[:, peak - 50 : peak + 50]).max(axis=0).argmax() == 50
        strongest = np.sort((added[:, peak - 6 : peak + 7] ** 2).mean(axis=1))[-5:]
        assert np.sqrt(strongest.mean()) / 1e-5 == pytest.approx(4.0, rel=0.05)


def test_what_cannot_take_spikes_is_refused():
    with pytest.raises(NeurotideError, match="12 s or more"):
        add_spikes(noise(8))
    with pytest.raises(NeurotideError, match="flat or bad"):
        add_spikes(make_raw(np.zeros((4000, 3)), 250.0, types="seeg"))


def test_a_thinned_patch_has_the_field_of_the_whole():
    brain = Brain(meg_info(1000.0, "mag"))
    patch = static(brain.cortex, brain.cortex.nearest(np.array([0.04, 0.0, 0.09])), 0.005)
    whole, thin = brain.signals([patch, thinned(patch)], np.array([-0.004, 0.0]))
    assert len(thinned(patch).positions) <= 8 < len(patch.positions)
    assert np.linalg.norm(thin - whole) < 0.1 * np.linalg.norm(whole)


def test_the_command_adds_spikes_to_a_file(tmp_path):
    noise().save(tmp_path / "in_raw.fif", fmt="double", verbose="error")
    out = tmp_path / "out_raw.fif"
    done = cli("simulate", "spikes", "--onto", tmp_path / "in_raw.fif", "--snr", 6, "-o", out)
    assert done.returncode == 0, done.stderr
    raw = neurotide.read(out)
    assert {truth["snr"] for truth in raw.annotations.extras} == {6.0}
    found = neurotide.analyze(raw, [{"use": "spikes"}])["spikes"]
    np.testing.assert_allclose(found.time, raw.annotations.onset, atol=0.02)
    assert "Only spikes" in cli("simulate", "bands", "--onto", out).stderr


def test_the_meg_scenario_streams_what_it_saves_and_its_spikes_are_found():
    scenario = scenarios.make("spikes-meg", 3)
    raw, pieces = scenario.raw(11.0), list(scenario.pieces(700, 11.0))
    streamed = np.vstack([piece.data for piece in pieces if isinstance(piece, Chunk)])
    np.testing.assert_array_equal(streamed, raw.get_data().T)
    markers = [marker for piece in pieces if isinstance(piece, list) for marker in piece]
    np.testing.assert_allclose([marker.time for marker in markers], raw.annotations.onset)
    for note in raw.annotations:
        assert ("speed" in note["extras"]) == (note["description"] == "spike/wave")
    found = neurotide.analyze(raw, [{"use": "spikes"}])["spikes"]
    np.testing.assert_allclose(found.time, raw.annotations.onset, atol=0.01)
