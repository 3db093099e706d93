"""What holds for each format: corrections, MNE's operations, pauses and cut files."""

import pickle

import mne
import numpy as np
import pytest
from scipy.io import savemat

import neurotide
from neurotide import NeurotideError
from sim.files import read_corrected
from streamer.channels.corrections import Corrections
from tests.sim.readers.writers import GAP, edf, notes_of, table, xdf_parts

NUMBERS = np.array([np.arange(600.0), -np.arange(600.0)])
KINDS = ["edf", "xdf", "csv", "fif", "vhdr", "set"]


def write(folder, kind, markers="", layout="MULTIPLEXED"):
    """C3 and C4 at 100 Hz, with NUMBERS in microvolts, and a marker on sample 50."""
    path = folder / f"a_raw.{kind}"
    if kind == "edf":
        signals = dict(zip(["C3", "C4"], 10 * NUMBERS.reshape(2, 6, 100), strict=True))
        path.write_bytes(edf(signals, range(6), [(0.5, "go")]))
    elif kind == "xdf":
        path.write_bytes(b"".join(xdf_parts()))
    elif kind == "csv":
        rows = [[i / 100, i, -i, "go" * (i == 50)] for i in range(600)]
        path.write_text(table(rows, ["time", "C3 (uV)", "C4 (uV)", "marker"]))
    elif kind == "fif":
        raw = mne.io.RawArray(NUMBERS * 1e-6, mne.create_info(["C3", "C4"], 100, "eeg"), 70)
        raw.set_annotations(mne.Annotations([0.5], [0], ["go"])).save(path, fmt="double")
    elif kind == "set":
        events = np.array([("go", 51.0), ("boundary", 300.5)], [("type", "O"), ("latency", "O")])
        sizes = {"nbchan": 2, "pnts": 600, "trials": 1, "srate": 100.0, "xmin": 0.0}
        sites = np.array([("C3",), ("C4",)], [("labels", "O")])
        savemat(path, {"data": "a_raw.fdt", "event": events, "chanlocs": sites} | sizes)
        NUMBERS.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    else:
        path.write_text(
            "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\n"
            "DataFile=a_raw.eeg\nMarkerFile=a_raw.vmrk\nDataFormat=BINARY\nDataPoints=600\n"
            f"DataOrientation={layout}\nNumberOfChannels=2\nSamplingInterval=10000\n"
            "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=C3,,0.5,uV\nCh2=C4,,0.5,uV\n"
        )
        path.with_suffix(".vmrk").write_text(
            "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
            f"Mk1=New Segment,,1,1,0,20240102235958000000\nMk2=Stimulus,go,51,1,0\n{markers}"
        )
        counts = 2 * (NUMBERS.T if layout == "MULTIPLEXED" else NUMBERS)
        counts.astype("<i2").tofile(path.with_suffix(".eeg"))
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_rate_and_unit_take_the_place_of_what_the_file_says(tmp_path, kind):
    raw = neurotide.read(write(tmp_path, kind), rate=125, unit={"c4": "2 mV"})
    stored = NUMBERS[1] * (1e-6 if kind == "fif" else 1)
    np.testing.assert_allclose(raw.get_data(), [NUMBERS[0] * 1e-6, stored * 2e-3], atol=1e-12)
    assert raw.info["sfreq"] == 125 and notes_of(raw)[0][0] == 50


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rate", [None, 100.001])
def test_the_raw_stays_on_disk_through_what_mne_does(tmp_path, monkeypatch, kind, rate):
    monkeypatch.chdir(tmp_path)
    raw = neurotide.read(write(tmp_path, kind).name, rate=rate)
    monkeypatch.chdir(tmp_path.parent)
    part = pickle.loads(pickle.dumps(raw)).copy().crop(0.3, 4).pick(["C4"]).crop(0.1)
    assert not part.preload and notes_of(part)[0][0] == 10
    np.testing.assert_allclose(part.load_data().get_data(), NUMBERS[1:, 40:401] * 1e-6)
    raw.set_eeg_reference(projection=True).apply_proj().save(
        tmp_path / "b_raw.fif", verbose="error"
    )
    saved = neurotide.read(tmp_path / "b_raw.fif")
    np.testing.assert_allclose(saved.get_data(), NUMBERS * 1e-6, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_a_unit_may_name_channels_as_the_other_corrections_do(tmp_path, kind):
    corrections = Corrections(("Cz", "arm"), {"arm": "emg"}, {"emg": "mV"})
    raw = read_corrected(write(tmp_path, kind), corrections)
    assert raw.get_channel_types() == ["eeg", "emg"]
    assert raw.get_data("arm")[0, 1] == pytest.approx(-1e-9 if kind == "fif" else -1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": 0}, "`rate` is 0"),
        ({"rate": "250"}, "`rate` is '250'"),
        ({"unit": 1e-6}, "`unit` is 1e-06"),
        ({"unit": "parsec"}, "names 'parsec'"),
        ({"unit": "fT"}, "No channel"),
        ({"unit": {"C5": "mV"}}, "no channel 'C5'"),
        ({"stream": "amp"}, "Only XDF"),
    ],
)
def test_a_correction_that_cannot_apply_is_refused(tmp_path, options, message):
    with pytest.raises(NeurotideError, match=message):
        neurotide.read(write(tmp_path, "edf"), **options)


@pytest.mark.parametrize("kind", ["edf", "xdf", "csv", "fif"])
def test_the_content_counts_and_not_the_ending(tmp_path, kind):
    path = write(tmp_path, kind).rename(tmp_path / "SESSION.001")
    np.testing.assert_allclose(neurotide.read(path).get_data(), NUMBERS * 1e-6, atol=1e-12)


def test_a_pause_in_brainvision_keeps_its_length(tmp_path):
    later = "Mk3=New Segment,,301,1,0,20240103000003500000\nMk4=Stimulus,on,401,1,0\n"
    raw = neurotide.read(write(tmp_path, "vhdr", later))
    assert notes_of(raw)[1:] == [(300, 250, GAP), (550, 1, "New Segment/"), (650, 1, "Stimulus/on")]
    np.testing.assert_allclose(raw.get_data()[:, np.r_[:300, 550:850]], NUMBERS * 1e-6)


def test_a_boundary_in_eeglab_is_a_break(tmp_path):
    assert (300, 0, GAP) in notes_of(neurotide.read(write(tmp_path, "set")))


@pytest.mark.parametrize(("kind", "ending"), [("fif", ".fif"), ("vhdr", ".eeg"), ("set", ".fdt")])
def test_a_cut_file_gives_its_whole_part_and_says_so(tmp_path, caplog, kind, ending):
    path = write(tmp_path, kind)
    content = path.with_suffix(ending).read_bytes()
    path.with_suffix(ending).write_bytes(content[: len(content) * 2 // 3 + 1])
    values = neurotide.read(path).get_data()
    assert 300 <= values.shape[1] <= 400 and "cut short" in caplog.text
    np.testing.assert_allclose(values, NUMBERS[:, : values.shape[1]] * 1e-6)


def test_a_cut_file_that_is_stored_by_channel_is_refused(tmp_path):
    path = write(tmp_path, "vhdr", layout="VECTORIZED")
    np.testing.assert_allclose(neurotide.read(path).get_data(), NUMBERS * 1e-6)
    path.with_suffix(".eeg").write_bytes(path.with_suffix(".eeg").read_bytes()[:2000])
    with pytest.raises(NeurotideError, match="cut short"):
        neurotide.read(path)


def test_a_matlab_matrix(tmp_path):
    savemat(path := tmp_path / "a.mat", {"eeg": NUMBERS, "Fs": 100, "t": NUMBERS[0] / 100})
    raw = neurotide.read(path, unit="mV")
    assert raw.info["sfreq"] == 100
    np.testing.assert_allclose(raw.get_data(), NUMBERS * 1e-3)
    savemat(path, {"left": NUMBERS, "right": NUMBERS})
    with pytest.raises(NeurotideError, match="left, right, and not one matrix"):
        neurotide.read(path)
