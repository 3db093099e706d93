"""The manual's links and examples."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import neurotide
from neurotide import _settings_page
from neurotide.pipeline import load
from tests.support import make_raw

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_pipelines_load(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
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
