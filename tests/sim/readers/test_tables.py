"""Plain tables, as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neurotide import NeurotideError
from streamer.encoding import text
from tests.sim.readers.writers import GAP, notes_of, table

VALUES = np.random.default_rng(0).normal(0, 30, (6000, 2)).round(2)
HEADER = ["time (s)", "Fp1 (uV)", "O2 (uV)"]


def rows(times):
    return [[time, *values] for time, values in zip(list(times), VALUES.tolist(), strict=False)]


def assert_clean(raw, count=60, rate=250, names=("Fp1", "O2")):
    assert (tuple(raw.copy().pick("eeg").ch_names), raw.info["sfreq"]) == (names, rate)
    np.testing.assert_allclose(raw.get_data("eeg"), VALUES[:count].T * 1e-6, rtol=1e-12)


@settings(max_examples=60)
@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\r\r\n"]),
    case=st.sampled_from([str, str.lower, lambda name: name.upper().replace("Μ", "µ")]),
    unit=st.sampled_from([" (µV)", " [uV]", "_uV", "/µV", "(microvolts)"]),
    title=st.sampled_from(["", "Eyes closed, run 2", "# made on 2024-01-02", "Subject 7{}{}"]),
    trailing=st.booleans(),
    quoted=st.booleans(),
    ended=st.booleans(),
    block=st.sampled_from([1 << 19, 1024]),
)
def test_any_way_of_saving_gives_the_clean_result(
    read, monkeypatch, marks, encoding, end, case, unit, title, trailing, quoted, ended, block
):
    monkeypatch.setattr(text, "_BLOCK", block)
    separator, decimal = marks
    header = [case(name) for name in ("Time", f"Fp1{unit}", f"O2{unit}", "Event")]
    lines = [[*row, "go" if i == 40 else "0"] for i, row in enumerate(rows(np.arange(60) / 250))]
    if quoted:
        lines = [[f'"{str(c).replace(".", decimal)}"' for c in row] for row in [header, *lines]]
        header = None
    lines.insert(30, [""] * 4)
    content = table(lines, header, separator, decimal, separator * trailing + end)
    content = title.format(separator, separator) + end + (content if ended else content.rstrip())
    raw = read(content.encode(encoding))
    assert_clean(raw)
    assert notes_of(raw) == [(40, 0, "go")]


@pytest.mark.parametrize(
    ("name", "times", "rate"),
    [
        ("t", (np.arange(600) / 256).round(3), 256),
        ("Time (ms)", (np.arange(600) / 0.512).round(), 512),
        ("Tid (s)", np.arange(600) / 250, 250),
        ("Czas", np.arange(600) / 250, 250),
        ("TimeMs", np.arange(600) * 4, 250),
        ("time_ms", np.arange(600) * 4, 250),
        ("seconds", (np.arange(600) / 300.307).round(7), 300.307),
        ("time", (np.arange(3000) / 250).round(2), 250),
        ("Timestamp", 1.7e12 + np.arange(600) * 2, 500),
        (
            "Zeit",
            [f"31.12.2024 23:59:59,{i:02}" for i in range(100)] + ["01.01.2025 00:00:00,00"],
            100,
        ),
        ("when", [f"2024-05-01T10:00:0{i / 200:.3f}Z" for i in range(600)], 200),
    ],
)
def test_the_rate_comes_from_the_time_column(read, name, times, rate):
    raw = read(table(rows(times), [name, *HEADER[1:]], ";"))
    assert_clean(raw, len(times), rate)
    assert not notes_of(raw)


@given(
    lost=st.dictionaries(st.integers(60, 900), st.sampled_from([1, 2, 40, 9000]), max_size=5),
    rate=st.sampled_from([128, 250, 256]),
)
def test_missing_rows_keep_their_place_in_time(read, monkeypatch, lost, rate):
    monkeypatch.setattr("sim.readers.stamps._PIECE", 700)
    indices = np.arange(1000) + np.cumsum([lost.get(i, 0) for i in range(1000)])
    raw = read(table(rows((indices / rate).round(3)), HEADER))
    assert raw.info["sfreq"] == rate
    assert notes_of(raw) == [(indices[i] - lost[i], lost[i], GAP) for i in sorted(lost)]
    np.testing.assert_allclose(raw.get_data()[:, indices], VALUES[:1000].T * 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_jitter_bursts_and_a_stall_are_no_gap_and_a_dropout_among_them_is(read, seed):
    indices = np.r_[:4000, 4250:6250]
    times = np.ceil(indices / 10) * 10 / 250 + np.random.default_rng(seed).gamma(2, 0.001, 6000)
    times[1000:1500] = times[1500]
    raw = read(table(rows(1.7e9 + times), HEADER))
    assert raw.info["sfreq"] == 250
    assert notes_of(raw) == [(4000, pytest.approx(250, abs=2), GAP)]


def test_two_tables_in_one_file_have_a_break_between(read):
    raw = read(2 * table(rows(np.arange(300) / 250), HEADER))
    assert (raw.n_times, raw.info["sfreq"], notes_of(raw)) == (600, 250, [(300, 0, GAP)])


@pytest.mark.parametrize(
    ("top", "first", "options"),
    [
        ("Fp1,O2\n", False, {"rate": 250, "unit": "uV"}),
        ("Sampling rate: 250 Hz\nUnits: µV\nFp1,O2\n", False, {}),
        ("# fs = 0.25 kHz, in microvolts\n# Fp1,O2\n", False, {}),
        ("Fp1 (uV),O2 (uV)\n-,-\n", False, {"rate": 250}),
        ("Fp1,O2\nuV,uV\n", False, {"rate": 250}),
        ("Rate,250\nFp1 (mV),O2 (mV)\n", False, {"unit": "uV"}),
        (",Fp1 (uV),O2 (uV)\n", True, {"rate": 250}),
        ("Fp1 (uV),O2 (uV)\n", True, {"rate": 250}),
        ("Sample,Fp1 uV,O2 uV\n", True, {"rate": 250}),
    ],
)
def test_rate_and_unit_come_from_the_title_the_header_or_the_user(
    read, caplog, top, first, options
):
    assert_clean(read(top + table(rows(range(60)) if first else VALUES[:60].tolist()), **options))
    assert not caplog.text


def test_what_is_assumed_is_said(read, caplog):
    assert_clean(read(table(rows(np.arange(60) / 250))), names=("ch1", "ch2"))
    assert "taken for time" in caplog.text and "microvolts are assumed" in caplog.text
    assert_clean(read(table((VALUES[:60] * 1e-6).tolist(), ["Fp1", "O2"]), rate=250))
    assert "volts are assumed. Set" in caplog.text
    assert_clean(read(table(rows(np.arange(60) / 250), HEADER), rate=200), rate=200)
    assert "time stamps show 250 Hz" in caplog.text


def test_numbers_may_name_the_columns(read):
    assert_clean(read(",0,1\n" + table(rows(range(60))), rate=250), names=("0", "1"))


def test_columns_that_are_aligned_with_spaces(read):
    lines = [f"{t:10.3f} {a:13.2f} {b:12.2f}\n" for t, a, b in rows(np.arange(60) / 250)]
    assert_clean(read("  Time (s)  EEG Fp1 (uV)  EEG O2 (uV)\n" + "".join(lines)))


def test_columns_keep_their_own_units_and_types(read):
    header = "Cz (mV);EOG_V;T (°C);Pulse [bpm];T3;Trigger\n"
    raw = read(header + "1.234,5;−2;36,6;60;4;0\n" * 2 + "1,5;2;36,6;60;4;7\n" * 2, rate=100)
    assert raw.get_channel_types() == ["eeg", "eog", "misc", "misc", "eeg", "stim"]
    np.testing.assert_allclose(raw.get_data()[:, 0], [1.2345, -2e-6, 36.6, 60, 4e-6, 0])
    assert notes_of(raw) == [(2, 0, "7")]


def test_missing_values_a_cut_last_line_and_remarks_are_reported(read, caplog):
    lines = rows(np.arange(60) / 250)
    lines[0][1], lines[9][2] = "", "NA"
    raw = read(table([*lines[:20], ["subject coughs"], *lines[20:]], HEADER) + "0.24,1")
    assert raw.n_times == 60 and np.argwhere(np.isnan(raw.get_data())).tolist() == [[0, 0], [1, 9]]
    assert "2 values are missing" in caplog.text and "left out: 22, 63." in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Cz,Pz\n1.5,2\n2,3\n", "states no sampling rate"),
        ("time,Cz\n0,1.5\n4,2\n8,2\n", "milliseconds, give --rate 250;"),
        ("t,Cz\n0,1\n0.01,2\n0.02,1O\n0.03,4\n", "line 4: '1O' in column 'Cz'"),
        ("t,Cz,Pz\n0,1,1\n0.01,2\n0.02,1,1\n0.03,4,1\n", "line 3 has 2 cells"),
        ("t,Cz\n0,1\n0.01,2,5\n0.02,1\n0.03,4\n", "line 3 has 3 cells"),
        ("Cz,Pz\n1,5,2,5\n1,25,3,75\n", "names 2 columns .* rows have 4"),
        ("Cz,Pz\n1,2\n#DIV/0!,2\n1,2\n", "line 3: '#DIV/0!'"),
        ("t,Cz\n0.02,1\n0.01,2\n0,3\n", "run backwards"),
        ("t,channel,value\n0,Cz,1\n0,Pz,2\n", "lists its channels in the column"),
        ("Stimulation rate: 10 Hz\nCz,Pz\n1.5,2\n2,3\n", "states no sampling rate"),
        ("1,5\n2,25\n3,5\n", "one number or two"),
        ("Cz\tPz\n1,234\t5\n987\t6\n", "decimals or thousands"),
        (table(VALUES[:100].T.tolist()), "rows seem to be channels"),
        ("time,marker\n0.1,1\n0.2,2\n", "no column of samples"),
        ("Dear all,\nthe data follow.\n", "not in a format"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_ambiguous_or_broken_is_refused_with_the_cause(read, content, message):
    with pytest.raises(NeurotideError, match=message):
        read(content)
