"""Making results files, and reading a page back."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np

from neurotide.pipeline import load
from neurotide.report.page import render
from neurotide.runs.offline import run_through
from sim.recording import Recording
from sinks.results.netcdf_file import ResultsFile
from streamer.result import Result
from tests.support import make_raw


def noise(seconds=6, names=("C3", "C4", "Cz"), rate=100):
    data = 10e-6 * np.random.default_rng(0).standard_normal((round(seconds * rate), len(names)))
    return make_raw(data, rate, list(names))


def analyzed(folder, raw, pipeline, name="results.nc"):
    run_through(Recording(raw), load(pipeline), ResultsFile(folder / name), isolate=True)
    return folder / name


def written(path, outputs, **about):
    """A results file from {name: (schema, time, values)}."""
    file = ResultsFile(path)
    file.begin({name: output[0] for name, output in outputs.items()}, {"rate": 100.0} | about)
    for name, (_, time, values) in outputs.items():
        file.write(
            name, Result(np.array(time, float), {k: np.array(v) for k, v in values.items()}), 0
        )
    file.end({})
    return path


class Part:
    """The header or a section. `pictures` holds the texts in each; `rows` those of all tables."""

    def __init__(self):
        self.text, self.facts, self.rows, self.code, self.pictures = "", {}, [], [], []

    def row(self, first):
        return next(row[1:] for row in self.rows if row[0] == first)


class Page(HTMLParser):
    """`parts` by title, with the header as "header"."""

    def __init__(self, path):
        super().__init__()
        self.html = render(path)
        self.parts, self.tags = {"header": Part()}, set()
        self._part, self._text, self._name = self.parts["header"], "", ""
        self.feed(self.html)

    def __getitem__(self, title):
        return self.parts[title]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "span":
            self._name = self._text.strip()
        if tag in ("section", "nav"):
            self._part, self._name = Part(), ""
        elif tag == "tr":
            self._part.rows.append([])
        elif tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attrs)["src"].split(",")[1]))
            self._part.pictures.append([node.text for node in svg.findall(".//{*}text")])
        self._text = ""

    def handle_data(self, data):
        self._text += data
        self._part.text += data

    def handle_endtag(self, tag):
        if tag == "h2":
            self.parts[self._name or self._text] = self._part
        elif tag == "dt":
            self._name = self._text
        elif tag == "dd":
            self._part.facts[self._name] = self._text
        elif tag in ("td", "th"):
            self._part.rows[-1].append(self._text)
        elif tag == "pre":
            self._part.code.append(self._text)
