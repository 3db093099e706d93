"""Montages and filters."""

import mne
import numpy as np
import pytest

from sim.recording import Recording
from sinks.viewer.review.traces.filters import Filters
from sinks.viewer.review.traces.montages import montages
from sinks.viewer.review.traces.paper import Paper
from streamer.channels.description import Description
from tests.reviews import SITES
from tests.support import make_raw


def offered(labels, types="eeg", bads=()):
    types = [types] * len(labels) if isinstance(types, str) else types
    units = ("V",) * len(labels)
    signal = Description("", 200, tuple(labels), tuple(types), units, bads=frozenset(bads))
    return {montage.name: montage for montage in montages(signal)}


def names(montage):
    return " ".join(trace.name for trace in montage.traces)


def test_the_double_banana_goes_past_missing_and_bad_electrodes():
    whole = offered([*SITES, "EKG"], ["eeg"] * 19 + ["ecg"])
    assert list(whole) == [
        "Longitudinal bipolar",
        "Transverse bipolar",
        "Average reference",
        "As recorded",
    ]
    assert names(whole["Longitudinal bipolar"]) == (
        "Fp1-F7 F7-T3 T3-T5 T5-O1 Fp2-F8 F8-T4 T4-T6 T6-O2 "
        "Fp1-F3 F3-C3 C3-P3 P3-O1 Fp2-F4 F4-C4 C4-P4 P4-O2 Fz-Cz Cz-Pz EKG"
    )
    sites = [site for site in SITES if site != "T5"]
    holed = offered(sites, bads=["F8"])
    assert names(holed["Longitudinal bipolar"]).startswith("Fp1-F7 F7-T3 T3-O1 Fp2-T4 T4-T6")
    data = np.arange(18.0)[None] ** 2
    average = holed["Average reference"]
    mean = np.delete(data, sites.index("F8")).mean()
    np.testing.assert_allclose(
        average.derive(data)[:, 0], [data[0, t.plus] - mean for t in average.traces]
    )
    assert "F8 (bad)" in names(average)


@pytest.mark.parametrize(
    ("labels", "types", "first", "traces"),
    [
        ("biosemi64", "eeg", "Longitudinal bipolar", "Fp1-F7 F7-T7 T7-P7"),
        ("biosemi128", "eeg", "Average reference", "A1 A2 A3"),
        ("LA2 LA1 LA10 RH1 RH2", "seeg", "Neighbouring contacts", "LA1-LA2 LA2-LA10 RH1-RH2"),
        ("Fp1-F7 F7-T7 T8-P8 T8-P8#2", "eeg", "As recorded", "Fp1-F7 F7-T7"),
        ("Fp1-A1 F7-A1 T3-A1 T5-A1 Cz-A1 Pz-A2", "eeg", "Longitudinal bipolar", "Fp1-F7 F7-T3"),
        ("left right", "eeg", "As recorded", "left right"),
        ("M1 M2 M3", ["grad", "mag", "grad"], "Magnetometers", "M2"),
        ("x y", "misc", "All channels", "x y"),
    ],
)
def test_other_recordings_open_in_a_montage_that_suits_them(labels, types, first, traces):
    capped = labels.startswith("biosemi")
    labels = mne.channels.make_standard_montage(labels).ch_names if capped else labels.split()
    found = offered(labels, types)
    assert next(iter(found)) == first and names(found[first]).startswith(traces)
    assert {t.plus for montage in found.values() for t in montage.traces} == set(range(len(labels)))


def page(data, start, filters, gap=None, rate=250):
    raw = make_raw(data, rate)
    if gap:
        raw.set_annotations(mne.Annotations(*gap, "BAD_ACQ_SKIP"))
    recording = Recording(raw)
    recorded = next(m for m in montages(recording.description) if m.name == "As recorded")
    return Paper(recording).traces(start, 10, recorded, filters)


@pytest.mark.parametrize(
    ("filters", "hertz", "gain"),
    [
        (Filters(highpass=1), 1, 0.707),
        (Filters(lowpass=35), 35, 0.707),
        (Filters(1, 70, 50), 10, 0.995),
        (Filters(notch=50), 50, 0),
        (Filters(notch=50), 100, 0),
    ],
)
def test_filters_have_their_gain_and_shift_nothing(filters, hertz, gain):
    time, values = page(np.sin(2 * np.pi * hertz * np.arange(7500) / 250), 10, filters)
    np.testing.assert_allclose(values[0], gain * np.sin(2 * np.pi * hertz * time), atol=0.005)


@pytest.mark.parametrize("start", [0, 15, 30])
@pytest.mark.parametrize("highpass", [0.1, 1])
def test_offset_drift_and_mains_leave_no_transient_at_an_edge_or_a_gap(start, highpass):
    time = np.arange(10_000) / 250
    wanted = 10 * np.sin(2 * np.pi * 11 * time)
    data = (
        wanted + 20_000 + 50 * time + 300 * np.cos(2 * np.pi * 50 * time + 1) + 5000 * (time > 20)
    )
    data[(time >= 19) & (time < 21)] = 0
    times, values = page(data, start, Filters(highpass, 0, 50), gap=(19, 2))
    recorded = (times < 19) | ((times >= 21) & (times < 40))
    assert (np.isfinite(values[0]) == recorded).all()
    assert np.nanmax(np.abs(values[0] - 10 * np.sin(2 * np.pi * 11 * times))) < 1.5


def test_a_page_is_the_same_wherever_it_begins_and_bad_samples_stay_few():
    data = np.random.default_rng(0).standard_normal((10_000, 2)).cumsum(axis=0)
    data[4000, 0], data[:, 1] = np.inf, np.nan
    early, late = (page(data, start, Filters(0.5, 70, 60))[1] for start in (10, 15))
    assert np.isnan(early[0]).sum() == 1 and np.isnan(early[1]).all()
    np.testing.assert_allclose(early[0, 1250:], late[0, :1251], atol=0.01 * np.nanstd(early[0]))
