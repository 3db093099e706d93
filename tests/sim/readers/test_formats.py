"""Formats with no public sample, written with their own libraries or from their specifications."""

import datetime
import gzip
import struct
import tracemalloc

import h5py
import mne
import numpy as np
import pytest
from scipy.io import savemat

import neurotide
from neurotide import NeurotideError
from sim.readers import extras
from sinks.export.recording import export
from tests.sim.readers.writers import (
    GAP,
    bci2000,
    chunk,
    edf,
    gdf,
    notes_of,
    xdf_offset,
    xdf_parts,
    xdf_samples,
    xdf_stream,
)
from tests.support import make_raw

VALUES = np.random.default_rng(0).integers(-300, 300, (500, 3))
CODES = np.isin(np.arange(500), [100, 101, 300]) * 7
NAMES = ["C3", "Cz", "EOG"]


def assert_values(raw, expected=VALUES, rate=250):
    np.testing.assert_allclose(raw.get_data()[:3].T, 1e-6 * expected, rtol=1e-6, atol=1e-12)
    assert raw.info["sfreq"] == rate


def test_bci2000_has_its_offsets_gains_names_and_codes(read, tmp_path):
    raw = read(bci2000(VALUES, CODES), "run.dat")
    assert_values(raw, (VALUES - [10, 0, -5]) * [0.1, 0.5, 1000])
    assert raw.ch_names == ["C3", "Cz", "EOG l", "STI 014"]
    assert notes_of(raw) == [(100, 0, "7"), (300, 0, "7")]
    counts = mne.io.read_raw_bci2k(tmp_path / "run.dat", preload=True, verbose="error").get_data()
    np.testing.assert_array_equal(raw.get_data()[3], counts[3])


@pytest.mark.parametrize("stamped", [False, True])
def test_nwb(tmp_path, stamped):
    import pynwb

    file = pynwb.NWBFile("rest", "1", datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    group = file.create_electrode_group("cap", "cap", "scalp", file.create_device("amp"))
    file.add_electrode_column("label", "name")
    for name in NAMES:
        file.add_electrode(group=group, location="scalp", label=name)
    times = 10 + np.r_[:200, 250:550] / 250
    timing = {"timestamps": times} if stamped else {"rate": 250.0, "starting_time": 10.0}
    electrodes = file.create_electrode_table_region([0, 1, 2], "all")
    scale = {"conversion": 5e-7, "offset": 1e-6}
    file.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name="eeg", data=VALUES, electrodes=electrodes, **scale, **timing
        )
    )
    file.add_epoch(11.2, 11.4, ["go"])
    with pynwb.NWBHDF5IO(tmp_path / "a.nwb", "w") as writer:
        writer.write(file)
    raw = neurotide.read(tmp_path / "a.nwb")
    np.testing.assert_allclose(
        raw.get_data(reject_by_annotation="omit", verbose="error").T,
        1e-6 * (VALUES / 2 + 1),
        atol=1e-12,
    )
    assert raw.get_channel_types() == ["eeg", "eeg", "eog"]
    assert notes_of(raw) == [(200, 50, GAP)] * stamped + [(300, 50, "go")]


def test_egis_folder(tmp_path):
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    values = np.random.default_rng(0).normal(0, 20, (33, 500)).astype("f4")
    writer, samples = Writer(str(tmp_path / "a.mff")), BinWriter(250, "EEG")
    writer.addxml("fileInfo", recordTime=datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    samples.add_block(values)
    writer.addbin(samples)
    writer.write()
    np.testing.assert_allclose(neurotide.read(tmp_path / "a.mff").get_data(), 1e-6 * values, 1e-6)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("ending", ["mat", "npz", "7.3"])
def test_the_signal_is_found_among_several_variables(tmp_path, ending, nested):
    variables, path = {"y": VALUES.T, "fs": 250, "trig": CODES, "age": 31}, tmp_path / "a.mat"
    if ending == "npz":
        np.savez(path := tmp_path / "a.npz", **variables)
    elif ending == "mat":
        savemat(path, {"session": variables} if nested else variables)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            group = file.create_group("session") if nested else file
            for name, value in variables.items():
                group[name] = np.atleast_2d(value).astype(float).T
                group[name].attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_values(raw := neurotide.read(path))
    assert notes_of(raw) == [(100, 0, "7"), (300, 0, "7")]


def test_an_array_needs_its_rate_and_a_pickle_is_not_opened(tmp_path):
    np.save(path := tmp_path / "a.npy", VALUES)
    assert_values(neurotide.read(path, rate=250))
    with pytest.raises(NeurotideError, match="--rate"):
        neurotide.read(path)
    np.save(path, np.array([{}], object))
    with pytest.raises(NeurotideError, match="could run code"):
        neurotide.read(path, rate=250)


def test_fieldtrips_trials_lie_where_they_were(tmp_path):
    trials = np.empty(2, object)
    trials[:] = VALUES[:200].T, VALUES[200:].T
    spans, labels = [[1, 200], [251, 550]], np.array(NAMES, object)
    data = {"label": labels, "trial": trials, "fsample": 250, "sampleinfo": spans}
    savemat(tmp_path / "a.mat", {"data": data})
    raw = neurotide.read(tmp_path / "a.mat")
    assert_values(raw, np.insert(VALUES, [200] * 50, 0, axis=0))
    assert notes_of(raw) == [(200, 50, GAP)]


def test_a_packed_xdf_is_the_plain_one(read):
    content = b"".join(xdf_parts())
    plain, packed = read(content, "a.xdf"), read(gzip.compress(content), "a.xdfz").copy()
    np.testing.assert_array_equal(packed.get_data(), plain.get_data())
    assert notes_of(packed) == notes_of(plain)


def test_one_outlying_clock_offset_moves_no_marker_and_gaze_makes_none(read):
    parts = [b"XDF:", chunk(1, b"<info/>"), xdf_stream(1, "amp", ["Cz"], 100)]
    parts += [xdf_stream(2, "cues", ["code"], 0, "Markers"), xdf_stream(3, "eye", "xy", 0, "Gaze")]
    for start in range(0, 30, 5):
        times = start + np.arange(500) / 100
        parts += [xdf_offset(n, start, 0.03 * (n == 2 and start == 10)) for n in (1, 2, 3)]
        parts += [
            xdf_samples(1, np.ones((500, 1)), times),
            xdf_samples(2, np.ones((1, 1)), [start + 1]),
        ]
        parts += [xdf_samples(3, np.random.default_rng(start).random((50, 2)), times[:50])]
    assert notes_of(read(b"".join(parts), "a.xdf")) == [
        (at, 0, "1") for at in range(100, 3000, 500)
    ]


def test_an_offset_in_nihon_kohdens_annotations_is_the_time_of_the_next(read):
    notes = [(1, "+1.140000\x14A1+A2 OFF")]
    raw = read(edf({"Cz": np.ones((2, 100))}, [0, 1], notes, "EDF+C"), "a.edf")
    assert notes_of(raw) == [(114, 0, "A1+A2 OFF")]


def test_brainvisions_renamed_companions_are_found_and_a_missing_one_is_named(tmp_path):
    raw = make_raw(1e-6 * VALUES, 250, NAMES).set_annotations(mne.Annotations([1], 0, "go"))
    export(raw, tmp_path / "old.vhdr")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("new"))
    assert_values(raw := neurotide.read(tmp_path / "new.vhdr"))
    assert list(raw.annotations.onset) == [1]
    (tmp_path / "new.eeg").unlink()
    with pytest.raises(NeurotideError, match=r"needs the file old\.eeg"):
        neurotide.read(tmp_path / "new.vhdr")


@pytest.mark.parametrize("kind", ["gdf", "set"])
def test_a_header_that_states_terabytes_gives_the_samples_that_are_there(tmp_path, kind, caplog):
    path = tmp_path / f"a.{kind}"
    if kind == "gdf":
        path.write_bytes(gdf(VALUES, records=1 << 40))
    else:
        VALUES.astype("<f4").tofile(tmp_path / "a.fdt")
        fields = {"nbchan": 3, "trials": 1, "pnts": 1e12, "srate": 250, "data": "a.fdt"}
        savemat(path, {**fields, "chanlocs": []}, appendmat=False)
    neurotide.read(path)
    tracemalloc.start()
    assert_values(neurotide.read(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6 and "cut short: 500 of" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.csv", "time,Cz,Pz\n", "a header, but no samples"),
        ("a.edf", edf({"Cz": np.ones((0, 100))}, []), "a header, but no samples"),
        ("a.dat", bci2000(VALUES[:0], CODES[:0]), "a header, but no samples"),
        ("a.gdf", gdf(VALUES[:0], 0), "a header, but no samples"),
        ("a.edf", "", "is empty"),
        ("a.csv", "Sampling rate: 9000000\nC3,C4\n1.5,2\n3,4\n", "the limit is 200,000"),
        ("a.raw", struct.pack(">IH16xH6xIH", 4, 2020, 257, 1 << 31, 0), "shorter than its header"),
        ("a.cnt", b"RF64" + b"\xff" * 8 + b"CNT ", "shorter than its header"),
        ("a.cnt", b"Version 3.0".ljust(2000, b"\x7f"), "shorter than its header"),
        ("a.dap", "NumSamples = 9", r"needs the file a\.dat"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_each_refusal_has_its_own_words(read, name, content, words):
    with pytest.raises(NeurotideError, match=words):
        read(content, name)


def test_damaged_sizes_within_matlab_and_ant_files_are_refused(read, tmp_path, data):
    savemat(tmp_path / "whole.mat", {"x": VALUES, "fs": 250})
    matlab, ant = tmp_path / "whole.mat", data / "formats/cnt/test_CA_208_start_stop.cnt"
    for source, at in [(matlab, 132), (matlab, 160), (matlab, 176), (matlab, 180), (ant, 104)]:
        content = source.read_bytes()
        with pytest.raises(NeurotideError, match="is damaged"):
            read(content[:at] + b"\x7f\xff\xff\x7f" + content[at + 4 :], f"a{source.suffix}")


def test_a_format_that_needs_the_extra_gives_the_command(read, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    with pytest.raises(NeurotideError, match=r"pip install 'neurotide\[formats\]'"):
        read(b"RIFF\0\0\0\0CNT ", "a.cnt")
