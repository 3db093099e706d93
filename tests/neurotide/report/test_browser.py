"""Awkward text stays text, and the page stands alone in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import mne
import pytest

from tests.neurotide.report.pages import Page, analyzed, noise

MARKUP = "</pre></title><script>document.title='ran'</script><img src=x>\"'{{7*7}}&amp;"
NAMES = ["<b>x</b>", r"$\oops{$", "_under", "脳波"]
# The page runs no script, so a frame around it does the looking.
FRAME = """<iframe src="report.html" width="420"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (what) => [...page.querySelectorAll(what)];
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    text: page.body.textContent,
    widths: all("img").map((image) => image.naturalWidth),
    made: all("script, b").length,
    fetched: frames[0].performance.getEntriesByType("resource").map((entry) => entry.name),
    starts: all("[src], [href]").map((e) => (e.getAttribute("src") ?? e.getAttribute("href"))[0]),
    lost: all("nav a").filter((link) => !page.querySelector(link.hash)).length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    styled: frames[0].getComputedStyle(page.querySelector("dl")).display,
  });
};
</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    raw = noise(names=NAMES)
    raw.set_annotations(mne.Annotations([1, 2, 3], 0, [MARKUP, "bell\x07", "$x_$"]))
    steps = [
        {"use": "bands", "freqs": 12, "rate": 10, "bands": {"$a^$": [2, 9], "_b": [9, 30]}},
        {"use": "epochs", "events": {MARKUP: MARKUP}},
    ]
    return Page(analyzed(tmp_path_factory.mktemp("text"), raw, steps, "a&amp;b.nc"))


def test_text_stays_text_in_tables_and_pictures(page):
    assert not page.tags & {"script", "b"}
    assert "could not be made" not in page.html
    assert page["Markers"].row(MARKUP) == page["Epochs"].row(MARKUP) == ["1"]
    assert {"bell\ufffd", "$x_$"} <= set(page["Markers"].pictures[0])
    assert {*NAMES, "$a^$", "_b"} <= set(page["Band intensities"].pictures[0])


def test_chromium_shows_every_picture_and_fetches_nothing(page, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("Chromium is not on PATH")
    (tmp_path / "report.html").write_text(page.html, encoding="utf-8")
    (tmp_path / "frame.html").write_text(FRAME, encoding="utf-8")
    command = [
        chromium,
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--allow-file-access-from-files",
        "--enable-logging=stderr",
        "--dump-dom",
        (tmp_path / "frame.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=100, check=True)
    assert "CONSOLE" not in done.stderr  # where a blocked request would be told
    seen = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout, re.DOTALL)[1]))
    assert seen["title"] == "a&amp;b.nc · neurotide report"
    assert MARKUP in seen["text"] and "not a medical device" in seen["text"]
    assert len(seen["widths"]) == sum(len(part.pictures) for part in page.parts.values()) > 4
    assert min(seen["widths"]) > 0
    assert set(seen["starts"]) == {"#", "d"}
    assert (seen["made"], seen["fetched"], seen["lost"], seen["overflow"]) == (0, [], 0, 0)
    assert seen["styled"] == "flex"
