import pickle

import numpy as np
import pytest

from processors.spikes.groups import Groups
from streamer.result import Schema, Variable
from tests.processors.spikes.signals import SPIKES, Scalp, bump, spike
from tests.support import assert_same, feed

LAGS = np.arange(-37, 48) / 250
SCALP = Scalp(60)
KINDS = {
    "left": np.outer(spike(LAGS), -SCALP.field("C3")),
    "right": np.outer(spike(LAGS), -SCALP.field("C4")),
    "reversed": np.outer(spike(LAGS), SCALP.field("C3")),
    "polyspike": np.outer(np.cos(2 * np.pi * 15 * LAGS) * bump(LAGS, 0.15), -SCALP.field("C3")),
    "noise": np.zeros((len(LAGS), len(SCALP.names))),
}


def events(kinds, seed=0):
    """Of 70 to 140 µV, over 10 µV of background."""
    rng = np.random.default_rng(seed)
    for kind in kinds:
        noise = SCALP.data[rng.integers(len(SCALP.data) - len(LAGS)) :][: len(LAGS)]
        yield (rng.uniform(70e-6, 140e-6) * KINDS[kind] + noise).astype(np.float32)


def grouped(waveforms, types=("eeg",) * 32):
    variables = {"waveform": Variable(("time", "lag", "sensor"), "float32", "V")}
    coords = {"lag": LAGS, "sensor": SCALP.names[: len(types)]}
    groups = Groups(Schema(variables, coords, attrs={"channel_types": types}))
    for waveform in waveforms:
        groups.add(waveform)
    return groups


def members(groups):
    return [rows.tolist() for rows, _ in groups.found()]


def shuffled(counts):
    return np.random.default_rng(0).permutation(np.repeat(list(counts), list(counts.values())))


def test_events_go_together_by_field_polarity_and_shape_and_not_by_size():
    counts = {"left": 20, "right": 12, "reversed": 8, "polyspike": 5}
    kinds = shuffled(counts | {"noise": 10})
    assert members(grouped(events(kinds))) == [np.flatnonzero(kinds == k).tolist() for k in counts]


def test_the_reference_does_not_matter():
    waveforms = np.array([*events(["left", "right"] * 4 + ["left"])])
    against_c3 = waveforms - waveforms[..., [SCALP.names.index("C3")]]
    assert members(grouped(against_c3)) == [[0, 2, 4, 6, 8], [1, 3, 5, 7]]


def test_a_type_in_small_units_counts_as_much():
    eeg, meg = np.array([*events(["left"] * 9)]), np.array([*events(["left", "right"] * 5, 1)])
    both = np.concatenate([eeg[..., ::2], 1e-8 * meg[:9, :, ::2] + 1e-8 * meg[:9, :, 1::2]], axis=2)
    assert members(grouped(both, ["eeg"] * 16 + ["mag"] * 16)) == [[0, 2, 4, 6, 8], [1, 3, 5, 7]]


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_events_make_no_group(count):
    found = grouped(events(["left"] * count)).dataset([0] * count, 10.0)
    assert found["membership"].values.tolist() == [-1] * count
    assert found["waveform"].shape == (0, len(LAGS), 32)


def test_flat_events_and_a_single_channel_are_served():
    own = SCALP.names.index("C3")
    waveforms = [event[:, [own]] for event in events(["left"] * 4 + ["reversed"] * 3)]
    flat = [np.zeros_like(waveforms[0])] * 3
    assert members(grouped(waveforms + flat, ["seeg"])) == [[0, 1, 2, 3], [4, 5, 6]]
    assert members(grouped(flat, ["seeg"])) == []


def test_a_long_run_holds_a_bounded_pool_and_still_finds_a_late_focus():
    kinds = np.append(shuffled({"left": 900, "noise": 900}), shuffled({"right": 30, "noise": 170}))
    waveforms = np.array([*events(kinds)])
    groups = grouped(waveforms)
    assert len(pickle.dumps(groups)) < waveforms.nbytes / 4
    for kind in ("left", "right"):
        rows, total = max(groups.found(), key=lambda group: (kinds[group[0]] == kind).sum())
        assert set(kinds[rows]) == {kind} and len(rows) >= 0.95 * (kinds == kind).sum()
        np.testing.assert_allclose(total, waveforms[rows].sum(axis=0, dtype=float), atol=1e-12)


def test_the_step_gives_each_groups_count_rate_mean_and_field_in_any_chunking():
    times = {"C3": np.arange(2.0, 19, 2), "P4": np.arange(3.0, 14, 2)}
    scalp = Scalp(20).add_spikes(times["C3"], "C3", -150e-6).add_spikes(times["P4"], "P4", -150e-6)
    found = scalp.found()
    groups = found["groups"]
    assert groups["channel"].values[:2].tolist() == list(times)
    for number, (site, true) in enumerate(times.items()):
        own = groups["membership"].values == number
        np.testing.assert_allclose(found["time"][own], true, atol=0.02)
        assert groups["count"][number] == len(true)
        assert groups["rate"][number] == len(true) / 20
        mean = found["waveform"].values[own].mean(axis=0)
        np.testing.assert_allclose(groups["waveform"][number], mean, atol=1e-10)
        np.testing.assert_allclose(groups["field"][number], -135e-6 * scalp.field(site), atol=2e-5)
    assert_same(scalp.found(sizes=(7, 0, 300))["groups"], groups, rtol=1e-6)


def test_a_run_without_events_has_the_sub_group():
    groups = feed(Scalp(3).raw(), [SPIKES[0] | {"threshold": 1e6}])["spikes/groups"]
    assert (groups.sizes["event"], groups.sizes["group"]) == (0, 0)
    assert {"count", "rate", "channel", "waveform", "field"} < set(groups.data_vars)
