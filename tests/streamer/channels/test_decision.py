"""What channels are taken for, by their labels, units, neighbours and values."""

from pathlib import Path

import mne
import numpy as np
import pytest

import neurotide
from neurotide import NeurotideError
from streamer.channels.corrections import Corrections
from streamer.channels.declaration import declare, interpret, read_declaration
from streamer.channels.entry import Entry
from streamer.channels.sidecar import with_sidecar
from streamer.lsl import liblsl

SCALP = ["Fp1", "Fz", "C3", "Cz", "C4", "O1"]
LABELS = {
    "ecg": "EEG EKG1-REF|ECG II|ECGL|EKG2-EKG1|POL EKG|ECG ECG|Heart|II|aVF|LA-RA|MLII|E.C.G.",
    "eog": "EEG ROC-REF|LOC-A2|LOCA2|ROC-LOC|E1-M2|E2:M1|E1|EOG(L)|VEOGU|hEOG|Left Eye|LUC|IO1|"
    "EOG:ch01|EOG horizontal|Auge li|Lefteye",
    "emg": "Chin|CHIN1-CHIN2|ChinZ|Leg L|LLeg|RLEG+|Leg/R|LAT|RAT1-RAT2|EMG submental|Tib L|"
    "L-Arm|Masseter|EMG-REF|Menton|PLMl|Chest EMG|SX1-SX2",
    "resp": "EEG RESP1-REF|THOR RES|ABDO RES|AIRFLOW|Resp oro-nasal|Nasal Pressure|PTAF|Chest|ABD|"
    "Thermistor|CFlow|Effort THO|RIP Sum|Cannula|NEW AIR|CO2|Thorax|PNG1+PNG1-|TORACE",
    "stim": "Status|TRIG|Trigger Event|STI 014|STI101|Event marker|MARKER|DIN1|MKR+|TTL 2|Marker0",
    "misc": "SpO2|SaO2 X9|OSAT|OX stat|PR|Pleth|H.R.|PulseRate|ECG rate|Resp Rate|EtCO2|Snore|Mic|"
    "PHOTIC-REF|Photic Ph|POL DC01|DC12|POL $A1|POSITION|BodyPos|LIGHT|Temp rectal|TEMP1|GSR1|"
    "CPAP|Leak|IBI|BURSTS|SUPPR|COUNTER|INTERPOLATED|RAW_CQ|CQ_AF3|EQ.OVERALL|GYROX|ACC1|AccZ|"
    "Accelerometer X|Mag Y|Battery Level|Validation Indicator|flags|sequence|HSI_TP9|Alpha_TP9|"
    "POW.AF3.Theta|Right AUX|Accel Channel 0|x_dir|Sample Index|Fp1 impedance|MOT.Q0|PPG2|"
    "Accu|VNS",
    "eeg": "EEG Fpz-Cz|C4:M1|C3A2|EEG-Fz|EEG(sec)|EEG 26-REF|T1|Sp1|A1|M2|EXG Channel 3|RAW_TP9|"
    "LTemp1|L_ACC1|TempPole2|LA1|RAH3|PosCing1|A'1|Amygdala2|Temporal L|LOC5|ACC7|PH2|X1|I1",
}


def declared(labels, unit="uV", kind="eeg"):
    return interpret("x", kind, 250.0, [Entry(label, unit=unit) for label in labels])


def types(labels, **options):
    return list(declared(labels, **options).description.types)


@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("unit", ["uV", ""])
def test_labels_beside_scalp_sites(kind, unit):
    found = {k: types([*SCALP, k], unit=unit)[-1] for k in LABELS[kind].split("|")}
    assert {label: own for label, own in found.items() if own != kind} == {}


@pytest.mark.parametrize("form", ["{}", "EEG {}-REF", "{}-M2", "POL {}", "{}:Cz", "EEG.{}"])
def test_no_electrode_of_a_cap_is_lost(form):
    for name in ("fsaverage_1005", "biosemi256", "GSN-HydroCel-129", "easycap-M10", "mgh70"):
        labels = mne.channels.make_standard_montage(name).ch_names
        for case in (str, str.upper, str.lower):
            assert set(types([case(form.format(label)) for label in labels])) == {"eeg"}


@pytest.mark.parametrize(
    "stem",
    [
        "ACC",
        "TEMP",
        "MAG",
        "STI",
        "LOC",
        "ROC",
        "LAT",
        "RAT",
        "PR",
        "HR",
        "POS",
        "E",
        "V",
        "IO",
        "PH",
        "SAT",
    ],
)
def test_a_depth_contact_named_like_something_else_stays_an_electrode(stem):
    shaft, others = [f"{stem}{n}" for n in range(1, 9)], ["LH1", "LH2", "RA'1", "RA'2"]
    pairs = [f"{stem}{n}-{stem}{n + 1}" for n in range(1, 8)]
    for labels in (shaft, pairs, [*SCALP, *shaft], [*others, shaft[0]]):
        extras = ["EKG1", "EKG2", "DC1", "DC2", "DC3", "DC4"]
        assert types(labels + extras) == ["eeg"] * len(labels) + ["ecg"] * 2 + ["misc"] * 4


def test_units_and_the_type_of_the_stream_have_their_say():
    entries = [Entry(f"LH{n}", unit="uV") for n in (1, 2, 3)]
    entries += [Entry("ACC1", unit="g"), Entry("Q", unit="%"), Entry("MLC11", unit="fT")]
    assert interpret("x", "eeg", 1, entries).description.types[3:] == ("misc", "misc", "mag")
    assert types(["left_eye_x", "confidence"], unit="", kind="Gaze") == ["misc", "misc"]
    assert types(["LA", "ECG", "Counter"], kind="EMG") == ["emg", "ecg", "misc"]
    assert types(["I", "II", "V1", "V2"]) == ["ecg"] * 4 and types(["V1", "E1"]) == ["eeg"] * 2


@pytest.mark.parametrize("unit", [".V", "?V", "Ã¦V", "qq"])
def test_an_unreadable_unit_is_named(unit):
    found = declared(SCALP, unit)
    assert set(found.description.types) == {"eeg"} and set(found.scales) == {1e-6}
    assert f"the unit '{unit}' cannot be read" in found.warnings[0]
    other = declared(["Gizmo"], "qq")
    assert other.description.types == ("misc",) and "'qq'" in other.warnings[0]


def test_an_unknown_name_among_sites_is_reported_until_it_is_typed():
    found = declared([*SCALP, "POL X1", "EKG"])
    assert len(found.warnings) == 1 and "POL X1 is taken for eeg" in found.warnings[0]
    assert not Corrections(types={"POL X1": "eeg"}).apply(found).warnings
    assert not declared(["ch1", "ch2"]).warnings and not declared(["LH1", "LH2", "RH1"]).warnings


def test_the_user_outranks_a_sidecar_and_that_the_label(caplog):
    entries = [Entry("EEG ROC-REF", unit="uV"), Entry("Cz"), Entry("Pz", unit="uV"), Entry("ECG")]
    said = [
        Entry("Pz", "VEOG", "V", bad=True),
        Entry("ROC", "SEEG", "mV"),
        Entry("CZ", "n/a", "mV", position=(0, 0, 0.1)),
        Entry("Oz", "EEG"),
    ]
    found = with_sidecar(interpret("x", "eeg", 250, entries), "channels.tsv", said)
    assert found.description.types == ("seeg", "eeg", "eog", "ecg")
    assert found.scales.tolist() == [1e-3, 1e-3, 1e-6, 1e-6]
    assert (found.description.bads, list(found.description.positions)) == ({"Pz"}, ["Cz"])
    assert "lacks: Oz" in caplog.text and "different units for ROC" in caplog.text
    reasons = [d.type_reason for d in Corrections(types={"Pz": "eeg"}).apply(found).decisions]
    assert reasons == [
        "channels.tsv says so",
        "its label names a site",
        "--types says so",
        "its label names the heart",
    ]


def test_the_types_that_we_send_are_settled():
    sent = Corrections(types={"Chin": "eeg"}).apply(declared(["Cz", "Chin"])).description
    info = liblsl.load().StreamInfo("x", "EEG", 2, 250, "float32", "id")
    declare(info, sent)
    assert read_declaration(info.as_xml()).description.types == ("eeg", "eeg")


def test_a_recording_of_version_1_keeps_the_types_of_its_run(tmp_path):
    old = Path(__file__).parents[2] / "sinks/recording/recording-format-1.xdf"
    before = neurotide.read(old)
    label = before.ch_names[0]
    content = old.read_bytes().replace(
        f"<label>{label}<".encode(), f"<label>{'PR'.ljust(len(label))}<".encode()
    )
    (path := tmp_path / "old.xdf").write_bytes(content)
    raw = neurotide.read(path)
    assert (raw.ch_names[0], raw.get_channel_types()[0]) == ("PR", "eeg")


def heart(times, rng):
    beats = np.cumsum(rng.normal(0.85, 0.04, 60))
    lags = times[:, None] - beats
    return (
        900 * np.exp(-((lags / 0.012) ** 2)) + 200 * np.exp(-(((lags - 0.25) / 0.05) ** 2))
    ).sum(1)


def saved(path, labels, values):
    info = mne.create_info(labels, 250.0, "eeg")
    mne.io.RawArray(values * 1e-6, info, verbose="error").export(path, verbose="error")
    return path


def test_a_heart_lead_is_known_by_its_label_or_its_beats(tmp_path, caplog):
    rng, times = np.random.default_rng(0), np.arange(7500) / 250
    values = rng.normal(0, 15, (10, 7500))
    values[[0, 6, 7]] += heart(times, rng)
    values[8] += 100 * np.sin(2 * np.pi * 10 * times)
    values[9, [500, 900, 2500, 2700, 4000, 4400]] += 2000
    path = saved(tmp_path / "x.edf", [*SCALP, "EEG EKG1-REF", "X1", "X2", "X3"], values)
    assert neurotide.read(path).get_channel_types() == ["eeg"] * 6 + ["ecg"] * 2 + ["eeg"] * 2
    assert "X1 is taken for ecg, as its values beat like a heart" in caplog.text
    for old in ("eeg", {"ecg": "eeg", "X1": "eeg"}, ["eeg"] * 10):
        assert set(neurotide.read(path, types=old).get_channel_types()) == {"eeg"}
    with pytest.raises(NeurotideError, match="`types` is 3"):
        neurotide.read(path, types=3)


def test_values_on_real_recordings_find_the_heart_and_no_electrode(data):
    paths = [*data.glob("eegmat/*.edf"), *data.glob("epilepsy/ifcn6/*.edf")]
    hearts = []
    for path in paths:
        raw = neurotide.read(path)
        values, kinds = raw.get_data(stop=round(20 * raw.info["sfreq"])).T, raw.get_channel_types()
        for i, kind in enumerate(kinds):
            entries = [Entry("X1" if k == i else "Cz", unit="V") for k in range(len(kinds))]
            found = interpret("x", "eeg", raw.info["sfreq"], entries).weighed(values.copy)
            if kind == "ecg":
                hearts.append(found.description.types[i] == "ecg")
            else:
                assert found.description.types[i] == kind, (path.name, raw.ch_names[i])
    assert sum(hearts) >= 0.9 * len(hearts) > 15
