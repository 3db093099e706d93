"""The manual's links and examples."""

import dataclasses
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import neurotide
from neurotide import _settings_page
from neurotide.pipeline import load
from neurotide.registry import BUILT_IN, step_class
from tests.support import make_raw

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [(page.parent / (path or page.name), anchor) for path, anchor in found]


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) <= {path for path, _ in links(PAGES[0])}


def test_only_the_settings_page_has_tables_of_settings():
    header = re.compile(r"\| *setting *\|.*\bdefault\b")
    assert [page.name for page in PAGES if header.search(page.read_text("utf-8"))] == [
        "settings.md"
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_pipelines_load(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path), path.name
    for block in blocks(page, "toml"):
        if "[[step]]" in block:
            assert load(tomllib.loads(block)["step"])


def test_the_example_step_works():
    code, names = blocks(ROOT / "docs/python.md", "python")[-1], {"__name__": "__main__"}
    exec(code, names)
    results = neurotide.analyze(make_raw(np.tile([1e-6, 3e-6], (300, 1)), 100), [names["Spread"]()])
    np.testing.assert_allclose(results["spread"]["spread"], np.full(300, 1e-6))


def test_the_settings_page_is_what_the_code_gives():
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == _settings_page.page()


@pytest.mark.parametrize("use", BUILT_IN)
def test_each_setting_has_its_own_sentences_and_a_number_has_a_unit(use):
    said = []
    for field in dataclasses.fields(step_class(use)):
        about = field.metadata.get("about", "")
        assert about.endswith("."), f"describe `{field.name}` with `setting`"
        said += about[:-1].split(". ")
        if re.search(r"\bfloat\b", str(field.type)):
            assert field.metadata["unit"] is not None, f'give `{field.name}` a unit, or ""'
    assert [sentence for sentence in said if said.count(sentence) > 1] == []


def test_steps_do_not_share_a_default_that_can_change():
    step_class("bands")().bands.clear()
    assert step_class("bands")().bands["alpha"] == (8, 12)
