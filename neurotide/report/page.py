"""Putting the sections together."""

import base64
import importlib
import os
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import jinja2

import neurotide
from neurotide.report import generic, steps
from neurotide.report.blocks import Block, Blocks, Facts, Note, counted, duration, number, short
from neurotide.report.drawing import plots
from neurotide.report.overview import settings, signal, timing
from neurotide.report.results import Group, is_live, opened
from sinks.results.judgements import Judgements
from streamer.errors import log

# The first bytes of every report, by which an earlier one is known.
SIGNATURE = "<!DOCTYPE html>\n<!-- neurotide report -->"
_NOT_STEPS = ("signal", "status", "gaps", "markers")
_METHODS = {
    module.name: f"{steps.__name__}.{module.name}{'.section' if module.ispkg else ''}"
    for module in pkgutil.iter_modules(steps.__path__)
}

Maker = Callable[[Group], Blocks]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]
    step: str = ""


def render(path: Path, judgements: Judgements | None = None) -> str:
    """The page for a results file."""
    with opened(path) as root, plots.styled():
        root.judgements = judgements
        names = [n for n in root.children if n not in _NOT_STEPS or _is_step(root, n)]
        sections = [
            Section("Signal quality", _gather(signal.section, root, "signal quality")),
            Section("Gaps and latency", _gather(timing.section, root, "gaps and latency")),
            Section("Markers", _gather(timing.markers, root, "markers")),
            *(_step(root, name) for name in names),
            Section("Settings and versions", _gather(settings.section, root, "settings")),
        ]
        overview = _gather(_overview, root, "the run")
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    body = environment.get_template("page.html").render(
        title=path.name, overview=overview, sections=sections, version=neurotide.__version__
    )
    return f"{SIGNATURE}\n{body}\n"


def _is_step(root: Group, name: str) -> bool:
    group = root.child(name)
    return group is not None and "use" in group.attrs


def _overview(root: Group) -> Blocks:
    yield Facts(
        {
            "live stream" if is_live(root) else "recording": short(
                str(root.attrs.get("source", "unknown")), 80
            ),
            "length": duration(root.span.length),
            "rate": f"{root.attrs.get('rate', float('nan')):g} Hz",
            "steps": ", ".join(str(s.get("name", s.get("use"))) for s in settings.steps_of(root)),
        }
    )
    if judged := root.judgements:
        yield Note(f"The spikes were reviewed: {judged.summary()}. From {judged.path.name}.")
    failures = root.parsed("failures", {})
    for name, why in failures.items():
        yield Note(f"Step '{name}' failed: {short(str(why), 1000)}", warning=True)
    if not failures and not root.attrs.get("complete", 1):
        yield Note(
            "The run did not end in good order. Its last results, and the averages and tables "
            "that are written at the end, are missing.",
            warning=True,
        )
    if (gaps := root.child("gaps")) and gaps.rows:
        lost = number(int(gaps.total("lost")))
        yield Note(f"{counted(gaps.rows, 'gap')}. Samples lost: {lost}.", warning=True)
    group = root.child("signal")
    if group and "amplitude" in group and (doubted := signal.doubts(group)):
        yield Note(f"{counted(len(doubted), 'channel')} in doubt: see Signal quality.", True)


def _step(root: Group, name: str) -> Section:
    group = root.child(name)
    assert group is not None
    use = str(group.attrs.get("use", name))
    method = importlib.import_module(_METHODS[use]) if use in _METHODS else None
    blocks: list[Block] = []
    if why := root.parsed("failures", {}).get(name):
        text = f"This step failed, and its results end there: {short(str(why), 1000)}"
        blocks.append(Note(text, warning=True))
    # A reader may have added what the detector missed.
    filled = group.rows or (root.judgements and root.judgements.detections.step == name)
    rowless = not getattr(method, "NEEDS_ROWS", True)  # a signal step that tells what it did
    if not group.rows and not rowless:
        blocks.append(Note(getattr(method, "NOTHING", "This step gave no rows.")))
    if method is None:
        blocks += _gather(generic.section, group, name)
    elif filled or rowless:
        blocks += _gather(method.section, group, name, generic.section)
    title = method.TITLE if method else short(name, 60)
    return Section(title, blocks, short(name, 60) if method else "")


def _gather(make: Maker, group: Group, what: str, fallback: Maker | None = None) -> list[Block]:
    """A section that cannot be finished says so, and does not cost the rest of the page."""
    blocks: list[Block] = []
    try:
        for block in make(group):
            blocks.append(block)
    except Exception as error:
        if os.environ.get("NEUROTIDE_DEBUG"):
            raise
        why = short(f"{type(error).__name__}: {error}", 300)
        log.warning("The report on %s is cut short (%s).", what, why)
        blocks.append(Note(f"The rest of this section could not be made ({why}).", warning=True))
        if fallback:
            blocks += _gather(fallback, group, what)
    return blocks
