import numpy as np
import pytest

import neurotide
from neurotide import NeurotideError
from sim.info import describe
from streamer.channels import geometry
from streamer.channels.declaration import declare, read_declaration, sending_scales
from streamer.channels.description import Description
from streamer.channels.labels import tidy, tidy_all
from streamer.channels.positions import place
from streamer.lsl import liblsl

MIXED = Description(
    "mixed",
    100.0,
    ("FC5", "Oz", "MEG 0111", "MEG 0112", "EOG", "STI"),
    ("eeg", "eeg", "mag", "grad", "eog", "stim"),
    ("V", "V", "T", "T/m", "V", ""),
)


def declared(*channels, count=None, kind="EEG"):
    """What we make of an outlet with these entries."""
    info = liblsl.load().StreamInfo("amp", kind, count or len(channels), 250, "float32", "id")
    entries = info.desc().append_child("channels")
    for channel in channels:
        entry = entries.append_child("channel")
        for key, value in channel.items():
            entry.append_child_value(key, value)
    return read_declaration(info.as_xml())[:3]


@pytest.mark.parametrize(
    ("label", "tidied"),
    [
        ("Fc5.", "FC5"),
        ("EEG FC5-Ref", "FC5"),
        ("eeg fpz-LE", "Fpz"),
        ("Afz.", "AFz"),
        ("FP1-F7", "Fp1-F7"),
        ("EEG Fpz-Cz", "Fpz-Cz"),
        ("fcc3H", "FCC3h"),
        ("EEG 001", "EEG 001"),
        ("MEG 0113", "MEG 0113"),
        ("MLC11-2908", "MLC11-2908"),
        ("LAT3", "LAT3"),
    ],
)
def test_labels_are_tidied_once(label, tidied):
    assert tidy(label) == tidy(tidied) == tidied


def test_repeated_and_blank_labels_are_all_kept():
    labels = tidy_all(["T8-P8", "T8-P8", "-", "-", "", "Oz..", "OZ"])
    assert labels == ("T8-P8", "T8-P8#2", "-", "-#2", "ch5", "Oz", "Oz#2")


@pytest.mark.parametrize(
    ("asked", "columns"),
    [
        (None, [0, 1, 2, 3]),
        ("EEG", [0, 1]),
        ("meg", [2, 3]),
        (["oz..", "EEG FC5-Ref", "Oz"], [1, 0]),
        (["eog", "grad"], [4, 3]),
        ("all", [0, 1, 2, 3, 4, 5]),
    ],
)
def test_channels_are_selected_by_any_spelling_or_type(asked, columns):
    assert MIXED.select(asked).tolist() == columns


@pytest.mark.parametrize(
    ("asked", "message"),
    [(["Ozz"], "Did you mean 'Oz'"), ("ecg", "Choose from: eeg, mag"), ([], "is empty")],
)
def test_a_wrong_channel_is_refused_with_a_remedy(asked, message):
    with pytest.raises(NeurotideError, match=message):
        MIXED.select(asked)


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        *[(unit, 1e-6) for unit in ("microvolts", "uV", "µV", "μV", "MicroVolt", "-6")],
        ("mV", 1e-3),
        ("V", 1.0),
        ("0", 1.0),
    ],
)
def test_units_become_volts(unit, scale):
    description, scales, warnings = declared({"label": "Cz", "unit": unit})
    assert (description.units, description.types, warnings) == (("V",), ("eeg",), [])
    assert scales == pytest.approx([scale])


def test_columns_that_are_not_brain_signals_are_left_alone():
    description, scales, _ = declared(
        {"name": "Cz", "type": "ExG", "unit": "uV", "scaling_factor": "0.5"},
        {"label": "Status", "type": "EEG", "unit": "microvolts"},
        {"label": "Battery", "unit": "percent"},
        {"label": "COUNTER"},
        {"label": "M0113", "type": "MEG", "unit": "fT/cm"},
    )
    assert description.labels == ("Cz", "Status", "Battery", "COUNTER", "M0113")
    assert description.types == ("eeg", "stim", "misc", "misc", "grad")
    assert description.units == ("V", "", "percent", "", "T/m")
    np.testing.assert_allclose(scales, [0.5e-6, 1, 1, 1, 1e-13])


def test_a_missing_description_gives_stable_names_and_warnings():
    description, scales, warnings = declared({"label": "Cz", "unit": "mV"}, count=3)
    assert description.labels == ("Cz", "ch2", "ch3")
    np.testing.assert_allclose(scales, [1e-3, 1e-6, 1e-6])
    assert "names 1 of its 3" in warnings[0] and "microvolts are assumed" in warnings[1]


@pytest.mark.parametrize(
    "file", ["meg/sample/sample_audvis_trunc_raw_sss.fif", "meg/ctf/test_ctf_comp_raw.fif"]
)
def test_geometry_passes_through_lsl_and_the_subject_does_not(data, file):
    info = neurotide.read(data / file).info
    info["subject_info"], info["experimenter"] = {"last_name": "Private"}, "Private"
    sent = describe(info, "meg")
    outlet = liblsl.load().StreamInfo("meg", "MEG", len(sent), sent.rate, "double64", "id")
    declare(outlet, sent)
    got, scales, warnings = read_declaration(outlet.as_xml())[:3]
    assert "Private" not in outlet.as_xml() and not warnings
    assert (got.labels, got.types, got.units, got.bads) == (
        sent.labels,
        sent.types,
        sent.units,
        sent.bads,
    )
    np.testing.assert_allclose(sending_scales(sent) * scales, 1)
    np.testing.assert_array_equal(*([ch["loc"] for ch in d.sensors["chs"]] for d in (got, sent)))
    np.testing.assert_array_equal(got.sensors["dev_head_t"]["trans"], info["dev_head_t"]["trans"])
    for key in ("projs", "comps"):
        for ours, theirs in zip(got.sensors[key], info[key], strict=True):
            np.testing.assert_allclose(ours["data"]["data"], theirs["data"]["data"])


def test_a_sensors_file_gives_a_bare_meg_stream_its_geometry(data):
    info = neurotide.read(data / "meg/sample/sample_audvis_trunc_raw_sss.fif").info
    bare, _, _ = declared({"label": "MEG0111"}, {"label": "MEG0112"}, kind="MEG")
    placed = geometry.with_sensors(bare, info)
    assert (placed.types, placed.units) == (("mag", "grad"), ("T", "T/m"))
    assert set(placed.positions) == set(bare.labels) <= set(placed.sensors.ch_names)
    with pytest.raises(NeurotideError, match="none of the stream's channels"):
        geometry.with_sensors(declared({"label": "Cz"})[0], info)


def test_electrodes_are_placed_by_name():
    oz, t3, t7, pair, unknown, own = place(
        ["Oz", "T3", "T7", "Oz-T7", "X1", "Cz"], {"Cz": (0.0, 0.0, 0.1)}
    )
    assert oz[1] < -0.06 and t7[0] < -0.06 and np.isnan(unknown).all()
    np.testing.assert_allclose([t3, pair, own], [t7, (oz + t7) / 2, (0, 0, 0.1)])
