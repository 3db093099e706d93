"""EDF and BDF."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import neurotide
from neurotide import NeurotideError
from tests.sim.readers.writers import GAP, edf, notes_of

COUNTS = np.arange(-200, 200).reshape(4, 100)


@given(
    pauses=st.lists(st.sampled_from([0, 0, 1, 7, 50, 1234]), min_size=1, max_size=8),
    kind=st.sampled_from(["EDF+D", "BDF+D"]),
    first=st.sampled_from([0, 0.394]),
)
def test_each_record_of_a_discontinuous_file_lies_at_its_time(read, pauses, kind, first):
    indices = np.cumsum([0, *np.add(pauses, 50)])
    counts = np.arange(50 * len(indices)).reshape(-1, 50) - 77
    starts = first + indices / 100
    raw = read(edf({"Cz": counts}, starts, [(starts[-1] + 0.1, "é")], kind, 0.5), "a.rec")
    expected = np.zeros(indices[-1] + 50)
    expected[indices[:, None] + np.arange(50)] = counts * 1e-7
    np.testing.assert_allclose(raw.get_data()[0], expected, atol=1e-15)
    np.testing.assert_allclose(raw.get_data(start=7, stop=20)[0], expected[7:20], atol=1e-15)
    gaps = [(at + 50, lost, GAP) for at, lost in zip(indices, pauses, strict=False) if lost]
    assert notes_of(raw) == [*gaps, (indices[-1] + 10, 0, "é")]


def test_a_gap_reaches_the_results(read):
    raw = read(edf({"Cz": COUNTS}, [0, 1, 4.5, 5.5]), "a.edf")
    results = neurotide.analyze(raw, [{"use": "pick", "publish": True}])
    assert (results["gaps"]["time"].item(), results["gaps"]["lost"].item()) == (2, 250)
    assert results["pick"]["time"].values[199:201].tolist() == [1.99, 4.5]


@pytest.mark.parametrize(
    ("starts", "length"), [([0, 1.01, 2, 3.02], 400), ([0, 1, 7, 8], 900), ([0, 9, 2, 3], 400)]
)
def test_a_file_that_calls_itself_continuous_has_gaps_only_if_they_are_plain(read, starts, length):
    assert read(edf({"Cz": COUNTS}, starts, kind="EDF+C"), "a.edf").n_times == length


@pytest.mark.parametrize(
    ("starts", "message"), [([0, 1, 1.5, 3], "record 3 begins before"), ([0, 1, 2, 1e9], "a week")]
)
def test_impossible_times_are_refused(read, starts, message):
    with pytest.raises(NeurotideError, match=message):
        read(edf({"Cz": COUNTS}, starts), "a.edf")


def test_units_in_any_spelling_agree_and_others_are_left_alone(read, caplog):
    units = [b"uV", b"UV", b"\xb5V", "μV".encode(), b"\x83\xcaV", b"", b"mV", b"%"]
    units = {f"E{i}": unit for i, unit in enumerate(units)}
    raw = read(edf(dict.fromkeys(units, COUNTS), range(4), units=units), "a.edf")
    np.testing.assert_allclose(raw.get_data()[:, 0], [-20e-6] * 6 + [-20e-3, -20])
    assert raw.get_channel_types()[-2:] == ["eeg", "misc"] and "no unit for E5:" in caplog.text


def test_biosemi_status_keeps_the_trigger_bits_alone(read):
    status = np.full((4, 100), 0x9D0000)
    status[1, :5] |= 0x8003
    raw = read(edf({"Cz": COUNTS, "Status": status}, range(4), kind="24BIT"), "a.bdf")
    np.testing.assert_array_equal(raw.get_data("stim")[0], status.ravel() & 0xFFFF)


def test_a_slower_channel_is_right_and_the_same_in_any_pieces(read):
    def wave(rate):
        return np.round(20000 * np.sin(2 * np.pi * 3 * np.arange(8 * rate) / rate)).reshape(8, -1)

    pulse = np.zeros((8, 10))
    pulse[2, 3] = 70
    signals = {"Cz": wave(100), "EOG": wave(32), "Trigger": pulse}
    raw = read(edf(signals, [0, 1, 2, 3, 4, 9, 10, 11]), "a.edf")
    whole = raw.get_data()
    np.testing.assert_allclose(whole[1, 50:450], whole[0, 50:450], atol=2e-6)
    assert np.flatnonzero(whole[2].round(6)).tolist() == list(range(230, 240))
    pieces = [raw.get_data(start=at, stop=at + 37) for at in range(0, raw.n_times, 37)]
    np.testing.assert_allclose(np.hstack(pieces), whole, atol=1e-12)


@pytest.mark.parametrize(
    ("declared", "cut", "records", "warning"),
    [(4, 30, 3, "cut short"), (-1, 30, 3, "cut short"), (-1, 0, 4, ""), (0, 0, 4, "holds 4")],
)
def test_the_whole_records_are_read_whatever_the_header_counts(
    read, caplog, declared, cut, records, warning
):
    content = edf({"Cz": COUNTS}, range(4), declared=declared)
    raw = read(content[: len(content) - cut], "a.edf")
    np.testing.assert_allclose(raw.get_data()[0], COUNTS[:records].ravel() * 1e-7, atol=1e-15)
    assert warning in caplog.text and bool(caplog.text) == bool(warning)
