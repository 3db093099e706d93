import numpy as np
import pytest

import neurotide
from benchmarks.bci import decode_transfer as transfer
from neurotide import NeurotideError
from neurotide.pipeline import entries
from neurotide.testing import check_step
from sim import scenarios
from tests.neurotide.report.pages import Page, analyzed
from tests.processors.decode.subjects import decoded
from tests.processors.epochs.cued import feed
from tests.sinks.viewer.harness import viewing
from tests.support import assert_same

EVENTS, CHOICES = ["other", "target"], entries("p300")[0]["choices"]


def speller(seconds, seed=1):
    return scenarios.make("p300", seed).raw(seconds)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("erp") / "m.json"
    neurotide.train(speller(60, seed=0), EVENTS, "erp", output=path)
    return path


def auc(result):
    trials = result["trials"].to_dataset().dropna("trial")
    return transfer.roc_auc_score(trials["label"] == "target", trials["probability"][:, 1])


def test_real_oddballs_and_their_probabilities(data):
    first, second, _, invaders = transfer.oddball_tasks()
    found = [
        transfer.evoked(neurotide.train(train, transfer.ODDBALL, "erp"), test)
        for _, train, test in (first, second, invaders)
    ]
    aucs, decided, given, targets = np.transpose(found)
    assert aucs[:2].mean() >= 0.7 and aucs[2] >= 0.85 and decided.min() >= 0.95
    np.testing.assert_allclose(given, targets, atol=0.06)


def test_a_row_for_each_cue_in_any_chunks(model):
    raw, steps, gap = speller(12), [{"use": "decode", "model": model}], (1000, 1010)
    result, notes = feed(raw, steps, gap=gap)["decode"], raw.annotations
    cued = np.isin(notes.description, EVENTS)
    np.testing.assert_allclose(result["time"], notes.onset[cued], atol=0.003)
    assert result["cue"].values.tolist() == notes.description[cued].tolist()
    reasons = result["trials"]["reason"].values
    assert (result["bad"].values == (reasons == "incomplete")).all() and 6 < result[
        "bad"
    ].sum() < 14
    np.testing.assert_array_equal(result["label"], result["trials"]["decision"])
    assert_same(feed(raw, steps, (1, 0, 7, 250), gap)["decode"], result)
    check_step(steps[0] | {"choices": CHOICES, "events": EVENTS}, raw)


def test_a_channel_that_is_flat_or_comes_loose_costs_little(model):
    raw = speller(40)
    before = auc(decoded(raw, model))
    raw["P3"], raw["Fz"] = 1e-3 * np.random.default_rng(0).standard_normal(raw.n_times), 0
    assert auc(decoded(raw, model)) > before - 0.1 > 0.75
    assert neurotide.train(raw, EVENTS, "erp").auc > before - 0.1


def test_shuffled_labels_score_chance_and_choose_nothing():
    raw = transfer.with_shuffled(speller(60, 0), {"": EVENTS}, np.random.default_rng(0))
    model = neurotide.train(raw, EVENTS, "erp")
    assert abs(model.auc - 0.5) < 0.12 and "The AUC is" in str(model)
    assert (decoded(speller(30), model, choices=CHOICES)["choice"] == "").all()


def test_it_spells_with_no_labels_and_chooses_once_in_a_round(model):
    raw = speller(50)
    raw.annotations.delete(np.flatnonzero(np.isin(raw.annotations.description, EVENTS)))
    results = neurotide.analyze(raw, [{"use": "decode", "model": model, "choices": CHOICES}])
    assert "".join(results["decode"]["choice"].values) == "HI_NE"
    assert [m for m in results["markers"]["label"].values if "choice" in m][:1] == ["choice H"]


def test_the_demo_spells_in_the_viewer_and_the_report(tmp_path):
    with viewing("p300", raw := speller(60)) as rig:
        assert rig.panel("decode").decision.text() == "Waiting for a cue"
        rig.play()
        assert "EU\nU " in rig.panel("decode").decision.text()
    section = Page(analyzed(tmp_path, raw, "p300"))["Decoding"]
    assert len(section.pictures) == 2 and [r[1] for r in section.rows if r[1] in "EU"] == ["E", "U"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tmax": 1.5}, "takes 0.8 s"),
        ({"choices": {"A": "row 1", "B": ["row 1"]}}, "its own set of markers"),
        ({"choices": {"A": "target", "B": "x"}, "events": EVENTS}, "in `events` and in `choices`"),
    ],
)
def test_refusals(model, settings, message):
    with pytest.raises(NeurotideError, match=message):
        decoded(speller(2), model, **settings)
