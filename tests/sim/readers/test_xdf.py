"""XDF as other programs write it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neurotide import NeurotideError
from tests.sim.readers.writers import (
    GAP,
    XDF_START,
    notes_of,
    xdf_offset,
    xdf_parts,
    xdf_samples,
    xdf_stream,
)

PARTS = xdf_parts()
ENDS = np.cumsum([len(part) for part in PARTS])


@given(cut=st.integers(int(ENDS[4]), int(ENDS[-1])))
def test_a_file_cut_anywhere_gives_its_whole_chunks(read, caplog, cut):
    caplog.clear()
    raw = read(b"".join(PARTS)[:cut], "cut.xdf")
    np.testing.assert_allclose(raw.get_data()[0] * 1e6, np.arange(100 * sum(ENDS[4::3] <= cut)))
    assert notes_of(raw) == [(50 + 100 * i, 0, f"cue {i}") for i in range(sum(ENDS[5::3] <= cut))]
    assert ("cut short" in caplog.text) == (cut not in ENDS)


@pytest.mark.parametrize("at", [0, 8, 12, 16, 33])
def test_a_damaged_chunk_becomes_a_gap_and_the_rest_keeps_its_time(read, caplog, at):
    content = bytearray(b"".join(PARTS))
    content[ENDS[9] + at] = 0x77
    raw = read(content, "a.xdf")
    np.testing.assert_allclose(raw.get_data()[0, 300:] * 1e6, np.arange(300, 600))
    assert (200, 100, GAP) in notes_of(raw) and "is damaged" in caplog.text


def test_a_clock_that_was_reset_is_followed_by_its_offsets(read):
    parts = [XDF_START, xdf_stream(1, "amp", ["Cz"], 100)]
    for start, offset in [(9000, -8000), (5, 1005)]:  # at 1000 s and 1010 s of the recorder
        parts += [xdf_offset(1, start, offset)]
        parts += [xdf_samples(1, np.ones((400, 1)), start + np.arange(400) / 100)]
    assert notes_of(read(b"".join(parts), "a.xdf")) == [(400, 600, GAP)]


def test_rate_and_unit_correct_the_streams(read, caplog):
    stamps = 7 + np.arange(1500) / 125
    content = XDF_START + xdf_stream(1, "amp", ["Cz", "Pz"], 250) + xdf_offset(1, 7, 0)
    content += xdf_stream(2, "arm", ["EMG"], 125, "EMG", unit="") + xdf_offset(2, 7, 0)
    content += xdf_stream(3, "cues", ["cue"], 0, "Markers", "string") + xdf_samples(3, ["go"], [15])
    content += xdf_samples(1, np.ones((1500, 2)), stamps) + xdf_samples(2, [[3]] * 1500, stamps)
    raw = read(content, "a.xdf", rate=125, unit={"emg": "mV"})
    assert (raw.info["sfreq"], notes_of(raw), caplog.text) == (125, [(1000, 0, "go")], "")
    np.testing.assert_allclose(raw.get_data()[:, 700], [1e-6, 1e-6, 3e-3])


def test_a_signal_that_declares_no_rate_needs_one(read):
    content = XDF_START + xdf_stream(1, "amp", ["Cz"], 0)
    content += xdf_samples(1, np.ones((300, 1)), np.arange(300) / 100 + 5)
    with pytest.raises(NeurotideError, match=r"declares no rate\. Give it with --rate"):
        read(content, "a.xdf")
    assert read(content, "a.xdf", rate=100).times[-1] == 2.99


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("lump", "jitter"), [(250, 0.02), (10, 0.002)])
def test_lumps_with_jitter_are_no_gap_and_a_dropout_among_them_is(read, seed, lump, jitter):
    firsts = np.r_[:10000:lump, 10250:20250:lump]
    stamps = 50 + firsts / 500 + np.random.default_rng(seed).exponential(jitter, len(firsts))
    parts = [xdf_samples(1, np.ones((lump, 1)), [t, *[None] * (lump - 1)]) for t in stamps]
    raw = read(b"".join([XDF_START, xdf_stream(1, "amp", ["Cz"], 500), *parts]), "a.xdf")
    assert notes_of(raw) == [(10000, pytest.approx(250, abs=700 * jitter), GAP)]
