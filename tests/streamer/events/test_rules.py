"""Events as senders really send them."""

import numpy as np
import pytest

import neurotide
from neurotide import NeurotideError
from streamer.events.rules import EventRules
from tests.outlets import Amplifier, marker_outlet, recorded
from tests.support import feed, make_raw, wait_until


def events(values, apart, rate=0, columns=("",), kind="Markers", choice=None):
    """(sample, label) of each event, which must be the same whole and one by one."""
    rows = np.array(values).reshape(len(values), -1)
    rows = np.char.encode(rows).astype(object) if rows.dtype.kind == "U" else rows
    times = 5000 + np.cumsum(np.broadcast_to(apart, len(rows)))
    found = []
    for size in (len(rows), 1):
        rules = EventRules("m", kind, rate, columns, choice)
        parts = (slice(at, at + size) for at in range(0, len(rows), size))
        each = [event for part in parts for event in rules.take(rows[part], times[part].tolist())]
        found.append([(int(times.searchsorted(t)), k) for t, k in each + rules.flush()])
    assert found[0] == found[1]
    return found[0]


@pytest.mark.parametrize("rate", [0, 1, 10, 100, 1e4])
@pytest.mark.parametrize("apart", [0.125, 0.5, 1.0])
@pytest.mark.parametrize("codes", [[1] * 9 + [2] + [1] * 9, ["go"] * 8, [3, 0, 3, 0, 3]])
def test_sparse_codes_are_each_an_event_whatever_rate_is_declared(rate, apart, codes):
    found = events(codes, apart, rate)
    # A zero at the declared pace is a line at rest.
    expected = [(i, str(code)) for i, code in enumerate(codes)]
    assert found == expected or (rate * apart == 1 and found == expected[::2])


@pytest.mark.parametrize("declared", [0, 100, 500])
@pytest.mark.parametrize(
    ("rest", "one", "two"), [(0, 1, 2), (-1, 1, 2), (255, 1, 2), ("", "a", "b")]
)
def test_a_sampled_stream_gives_its_changes_and_not_its_rest(declared, rest, one, two):
    line = [rest] * 100 + [one] * 5 + [rest] * 50 + [one] + [rest] * 50 + [two] * 9 + [one] * 9
    expected = [(100, str(one)), (155, str(one)), (206, str(two)), (215, str(one))]
    assert events(line + [rest] * 50, 0.01, declared) == expected


@pytest.mark.parametrize(
    ("columns", "rows", "choice", "labels"),
    [
        (("MarkerTime", "MarkerValue", "CurrentTime"), [[2e9, 1, 2e9]], None, "1"),
        (("", ""), [[1.8e9 + 0.5, 1], [1.8e9 + 1.5, 2]], None, "12"),
        (("onset", "trial_type"), [["1.5", "a"], ["2.5", "b"]], None, "ab"),
        (("a", "b"), [[-1, 0], [0, 0.5], [4.1, 0]], None, "aba"),
        (("", ""), [[3, 4]], None, ["3,4"]),
        (("a", "b"), [[3, 4]], "B", "4"),
        (("", ""), [[3, 4]], "1", "3"),
        (("code", "block"), [[3, 4]], "all", ["3,4"]),
        (("a", "b"), [[3, 4]], "each", "ab"),
    ],
)  # fmt: skip
def test_the_code_is_found_among_columns_or_chosen(columns, rows, choice, labels):
    assert [label for _, label in events(rows, 1.0, 0, columns, choice=choice)] == list(labels)


def test_a_column_that_is_not_there_is_explained():
    with pytest.raises(NeurotideError, match=r"no column 'cod'.* mean 'code'"):
        EventRules("m", "Markers", 0, ["time", "code"], "cod")


@pytest.mark.parametrize("kind", ["Gaze", "", "Markers"])
@pytest.mark.parametrize("columns", [("x", "y", "pupil"), ("",)])
def test_measurements_make_no_events(kind, columns, caplog):
    rng = np.random.default_rng(0)
    values, apart = rng.random((200, len(columns))), rng.uniform(0.005, 0.02, 200)
    assert events(values, apart, 0, columns, kind) == [] and "measurements" in caplog.text


@pytest.mark.parametrize(
    ("codes", "cues"),
    [
        ([-1, 1, -1, 2, -1], [1, 2]),
        ([255, 1, 255, 2, 255], [1, 2]),
        ([3, 1, 2, 7, 5, 4, 3], [1, 2, 7, 5, 4, 3]),
        ([0, 1, 9, 1, 0, 2, 0], [1, 9, 2]),  # a button is pressed and released during a code
        ([0, 6, 2, 0], [6, 2]),
    ],
)
def test_a_trigger_line_may_rest_anywhere_and_step_from_code_to_code(codes, cues):
    line = np.repeat(codes, 50)
    raw = make_raw(np.c_[0 * line, line], 100, ["Cz", "STI"], ["eeg", "stim"])
    step = {"use": "epochs", "trigger": "STI", "tmin": -0.1, "tmax": 0.1}
    for sizes in ((1,), (1000,)):
        assert feed(raw, [step], sizes)["epochs"]["cue"].values.tolist() == [*map(str, cues)]


def test_a_run_and_its_recording_take_the_same_events_from_real_outlets(tmp_path):
    amplifier = Amplifier()
    sent = {  # the outlet, and its rows at ten a second
        "": (marker_outlet("int32", 10), [[1], [], [], [1], [], [], [1]]),
        ":b": (marker_outlet("int32", columns="ab"), [[], [8, 2]]),
        ":each": (marker_outlet("double64", columns=("left", "right")), [[], [], [0, -1]]),
        ":1": (marker_outlet("string", 10), [[""]] * 8 + [["on"]] * 2 + [[""]] * 4),
    }
    names = [name + column for column, ((name, _), _) in sent.items()]
    with recorded(tmp_path / "r.xdf", amplifier.name, markers=names) as (live, keeper):
        for (_, outlet), rows in sent.values():
            for tenth, row in enumerate(rows):
                if row:
                    outlet.push_sample(row, amplifier.origin + 1 + tenth / 10)
        amplifier.push(range(750))
        wait_until(lambda: keeper.rows["markers"] >= 6 and live.state == "stalled")
    ran = keeper.tree["markers"].to_dataset().sortby("time")["label"].values.tolist()
    again = neurotide.read(tmp_path / "r.xdf").annotations.description
    assert ran == list(again) == ["1", "2", "right", "1", "1", "on"]
