"""Files, replay and the simulator."""

import itertools
import threading

import mne
import numpy as np
import pytest
from scipy import signal

import neurotide
from neurotide import NeurotideError
from sim import scenarios
from sim.recording import Recording
from sim.replay import Replay, looped
from streamer.chunk import Chunk, Gap, Marker
from streamer.lsl import liblsl
from tests.support import make_raw, unique


def test_read_tidies_names_and_keeps_the_samples(data):
    path = data / "eegmmidb/S001R03.edf"
    ours, theirs = neurotide.read(path), mne.io.read_raw_edf(path, verbose="error")
    assert ours.ch_names[:4] == ["FC5", "FC3", "FC1", "FCz"] and not ours.preload
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    assert len(ours.annotations) == 30


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("rest1.edf", "no file .* Did you mean 'rest.edf'"),
        ("rest.edf", "cannot be read"),
        ("empty.fif", "cannot be read"),
        ("notes.docx", "not in a format"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, name, message):
    for made, content in [("rest.edf", b"0 junk" * 99), ("empty.fif", b""), ("notes.docx", b"x")]:
        (tmp_path / made).write_bytes(content)
    with pytest.raises(NeurotideError, match=message):
        neurotide.read(tmp_path / name)


def test_markers_and_gaps_count_from_the_first_sample_of_a_cropped_recording():
    raw = make_raw(np.arange(1000), 100)
    raw.set_annotations(mne.Annotations([2, 4, 9.99], [0, 1, 0], ["first", "BAD_ACQ_SKIP", "last"]))
    pieces = list(Recording(raw.crop(2)).pieces(150))
    spans = [(p.start, p.stop, p.data[0, 0]) if isinstance(p, Chunk) else p for p in pieces]
    assert spans[:5] == [
        (0, 150, 200),
        [Marker(0, "first")],
        (150, 200, 350),
        Gap(200, 100, "not recorded"),
        (300, 450, 500),
    ]
    assert spans[-2:] == [(750, 800, 950), [Marker(pytest.approx(7.99), "last")]]


def test_three_loops_arrive_whole_with_even_stamps_and_not_early():
    pylsl, values = liblsl.load(), np.arange(1003) * 1e-6
    raw = make_raw(values, 1000, ["Cz"]).set_annotations(mne.Annotations([0], [0], ["start"]))
    recording = Recording(raw)
    replay = Replay(recording.description, unique(), speed=10)
    samples, markers = (
        pylsl.StreamInlet(pylsl.resolve_byprop("source_id", name, timeout=20)[0])
        for name in (replay.source_id, replay.markers_id)
    )
    for inlet in (samples, markers):
        inlet.open_stream(20)
    three = itertools.takewhile(
        lambda piece: not isinstance(piece, Chunk) or piece.start < 3009, looped(recording, 10)
    )
    replay.play(three, threading.Event())
    ended = pylsl.local_clock()
    data, stamps = samples.pull_chunk(20, 3009, as_numpy=True)
    labels, times = markers.pull_chunk(20, 3)
    assert samples.info(20).get_channel_units() == ["microvolts"]
    np.testing.assert_allclose(data[:, 0], np.tile(np.arange(1003), 3))
    np.testing.assert_allclose(stamps - stamps[0], np.arange(3009) / 1000, atol=1e-9)
    np.testing.assert_allclose(times, stamps[::1003], rtol=0, atol=1e-9)
    assert labels == [["start"]] * 3 and ended >= stamps[0] + 0.3


def test_a_seed_gives_one_signal_as_a_file_and_as_a_stream():
    raw = scenarios.make("bands", 3).raw(20.5)
    pieces = list(scenarios.make("BANDS", 3).pieces(7, 20.5))
    streamed = np.concatenate([piece.data for piece in pieces if isinstance(piece, Chunk)])
    markers = [marker for piece in pieces if isinstance(piece, list) for marker in piece]
    np.testing.assert_array_equal(streamed, raw.get_data().T)
    assert [label for _, label in markers] == list(raw.annotations.description)
    np.testing.assert_allclose([time for time, _ in markers], raw.annotations.onset)
    assert not np.allclose(streamed, scenarios.make("bands", 4).raw(20.5).get_data().T)


def test_the_simulation_holds_what_its_truth_says():
    raw = scenarios.make("bands", 5).raw(120)
    notes, x = raw.annotations, dict(zip(raw.ch_names, raw.get_data(), strict=True))
    for label, channel, band in [
        ("alpha", "Oz", (9, 11)),
        ("theta", "Fz", (5, 7)),
        ("beta2", "C3", (22, 26)),
        ("blink", "Fp1", (0.5, 5)),
    ]:
        during = np.zeros(raw.n_times, dtype=bool)
        for note in notes[notes.description == label]:
            during |= (raw.times >= note["onset"]) & (raw.times < note["onset"] + note["duration"])
        power = (
            signal.sosfiltfilt(signal.butter(2, band, "band", fs=250, output="sos"), x[channel])
            ** 2
        )
        assert power[during].mean() > 10 * power[~during].mean()
    freqs, spectrum = signal.welch(x["T8"], 250, nperseg=1000)
    plain = (freqs >= 1) & (freqs <= 40)
    assert np.polyfit(np.log(freqs[plain]), np.log(spectrum[plain]), 1)[0] == pytest.approx(
        -1, abs=0.15
    )
    assert spectrum[freqs == 50] > 10 * spectrum[freqs == 47]
