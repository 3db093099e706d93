import shutil
from pathlib import Path

import pytest

from neurotide import NeurotideError
from sinks.results.judgements import find_judgements, path_of, set_aside
from tests.reviews import SPIKES, judgements_of, listed, spiked


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return listed(spiked(), tmp_path_factory.mktemp("judged") / "rest.nc")


@pytest.fixture
def results(made, tmp_path):
    return Path(shutil.copy(made, tmp_path))


def state(judgements):
    return "".join("?+-"[verdict] for verdict in judgements.verdicts), judgements.added


def test_each_action_is_on_disk_at_once_and_can_be_undone_later(results):
    judgements = judgements_of(results)
    judgements.check_writable()
    assert not judgements and list(results.parent.iterdir()) == [results]
    history = [state(judgements)]
    for act, expected in [
        (lambda: judgements.judge(0, "accept"), ("+?????", {})),
        (lambda: judgements.judge_group(0, "reject"), ("+?-??-", {})),
        (lambda: judgements.judge_group(0, "accept"), ("+?+??+", {})),
        (lambda: judgements.add(17.0, "T3"), ("+?+??+", {17.0: "T3"})),
        (lambda: judgements.judge(0, "clear"), ("??+??+", {17.0: "T3"})),
        (lambda: judgements.remove(17.0), ("??+??+", {})),
    ]:
        act()
        assert state(judgements_of(results)) == expected
        history.append(expected)
    for expected in history[-2::-1]:
        assert judgements_of(results).undo()
        assert state(judgements_of(results)) == expected
    assert judgements.undo() is None and find_judgements(results) is None


def test_a_file_that_is_cut_anywhere_loses_one_line_and_takes_more(results, caplog):
    judgements, path = judgements_of(results), path_of(results)
    judgements.judge(0, "accept")
    judgements.judge(1, "reject")
    whole = path.read_bytes()
    ends = [at for at, byte in enumerate(whole) if byte == 10]
    for cut in sorted({*range(0, len(whole), 13), *ends, *(end + 1 for end in ends)}):
        path.write_bytes(whole[:cut])
        type(judgements)(results, judgements.detections).judge(5, "accept")
        expected = ("+" if cut >= ends[1] else "?") + ("-" if cut >= ends[2] else "?") + "???+"
        assert state(type(judgements)(results, judgements.detections))[0] == expected, cut
    assert "cut short or damaged" in caplog.text


def test_two_windows_share_a_file(results):
    one, other = judgements_of(results), judgements_of(results)
    one.judge(0, "accept")
    other.judge(1, "reject")
    one.add(17.0, "T3")
    assert other.refresh() and not other.refresh()
    assert state(one) == state(other) == state(judgements_of(results)) == ("+-????", {17.0: "T3"})
    path_of(results).unlink()
    with pytest.raises(NeurotideError, match="was moved"):
        one.judge(2, "accept")


def test_a_file_of_version_1_opens(results):
    shutil.copy(Path(__file__).with_name("format-1.judgements.jsonl"), path_of(results))
    assert state(find_judgements(results)) == ("+--??-", {17.0: "F7-T3"})


def test_what_cannot_be_used_is_refused_and_kept(results, tmp_path):
    judgements_of(results).judge(0, "accept")
    ours = path_of(results).read_text()
    fewer = listed(spiked(), tmp_path / "fewer.nc", spikes=SPIKES[:-1])
    other = listed(spiked(1), tmp_path / "other.nc")
    for path, content, words in [
        (results, ours.replace('"version":1', '"version":2'), "format 2.*Upgrade"),
        (results, "my notes\n", "holds no judgements"),
        (fewer, ours, "other events.*move that file away"),
        (other, ours, "other events"),
    ]:
        path_of(path).write_text(content)
        with pytest.raises(NeurotideError, match=words):
            find_judgements(path)
        assert path_of(path).read_text() == content


def test_a_folder_that_cannot_be_written_to_is_told_of_and_changes_nothing(results):
    judgements = judgements_of(results)
    judgements.path = results.parent / "gone" / judgements.path.name
    for act in (judgements.check_writable, lambda: judgements.judge(0, "accept")):
        with pytest.raises(NeurotideError, match=r"Cannot write.*Copy rest\.nc"):
            act()
    assert not judgements


def test_judged_results_are_kept_when_others_take_their_place(results, tmp_path):
    judgements_of(results).judge(0, "accept")
    set_aside(results, listed(spiked(), tmp_path / "same.nc", grouped=False))
    assert find_judgements(results)
    set_aside(results, listed(spiked(), tmp_path / "fewer.nc", spikes=SPIKES[:-1]))
    assert not path_of(results).exists()
    assert state(find_judgements(tmp_path / "rest-judged.nc"))[0] == "+?????"
