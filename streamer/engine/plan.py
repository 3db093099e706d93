"""Setting steps up in order, and sharing them out among lanes."""

import copy
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import msgspec

from streamer.channels.description import Description
from streamer.chunk import Chunk, Source
from streamer.engine.chain import INPUT, Chain, Node, ticks
from streamer.engine.scheduling import cores_for_each
from streamer.errors import NeurotideError
from streamer.result import MARKERS, Schema, signal_schema
from streamer.step import AnyStep, Context, SignalStep, default_of

RESERVED = ("status", "markers", "gaps", "signal", "view", "time")


def names_of(steps: Sequence[AnyStep]) -> list[str]:
    """The name of each step's output. Unnamed signal steps that publish nothing may repeat."""
    names: list[str] = []
    for number, step in enumerate(steps, start=1):
        name = step.name or step.use or type(step).__name__.lower()
        if not re.fullmatch(r"\w[\w.-]*", name) or name in RESERVED:
            raise NeurotideError(
                f"A step cannot be called '{name}'. Use letters, digits, '_', '.' and '-', and "
                f"none of: {', '.join(RESERVED)}."
            )
        if name in names:
            earlier = names.index(name)
            if _anonymous(step):
                name = f"{name}#{number}"
            elif _anonymous(steps[earlier]):
                names[earlier] = f"{name}#{earlier + 1}"
            else:
                raise NeurotideError(f"Two steps are called '{name}'. Give one another `name`.")
        names.append(name)
    return names


def _anonymous(step: AnyStep) -> bool:
    return isinstance(step, SignalStep) and not (step.publish or step.name or step.reports)


def set_up(
    steps: Sequence[AnyStep],
    description: Description,
    recording: Callable[[], Source] | None,
    live: bool = False,
    marker_delay: float = 0.0,
) -> list[Node]:
    """Set each step up on the signal that it will see."""
    nodes: list[Node] = []
    upstream = {"markers": MARKERS}
    delays = {INPUT: 0.0, "markers": 0.0}
    source, stream = INPUT, description
    before: tuple[dict[str, Any], ...] = ()
    cores = cores_for_each(sum(step.heavy for step in steps) if live else 1)
    for step, name in zip(steps, names_of(steps), strict=True):
        whole = recording and partial(
            _signal_at, source, list(nodes), stream, recording, marker_delay
        )
        try:
            context = Context(description, dict(upstream), whole, cores, marker_delay, before)
            outcome = step.setup(context)
        except NeurotideError as error:
            raise NeurotideError(f"Step '{name}': {error}") from None
        delays[name] = step.delay + max(delays[key] for key in (source, *step.inputs))
        schema = outcome if isinstance(outcome, Schema) else signal_schema(outcome)
        attrs = {"use": step.use or name, "delay": delays[name], **schema.attrs}
        schema = dataclasses.replace(schema, attrs=attrs)
        if isinstance(outcome, Description):
            nodes.append(Node(name, step, source, schema, outcome.rate))
            source, description, before = name, outcome, (*before, _chosen(step))
        else:
            nodes.append(Node(name, step, source, schema, description.rate))
            upstream[name] = schema
    return nodes


def _chosen(step: AnyStep) -> dict[str, Any]:
    """What the user has set of a step's effect on the signal, as JSON would give it back."""
    chosen = {"use": step.use or type(step).__name__}
    for own in dataclasses.fields(step):
        if own.init and own.name not in ("name", "publish"):
            value = _as_json(getattr(step, own.name))
            if value != _as_json(default_of(own)):
                chosen[own.name] = value
    return chosen


def _as_json(value: Any) -> Any:
    def other(thing: Any) -> Any:
        return thing.tolist() if hasattr(thing, "tolist") else type(thing).__name__

    return msgspec.json.decode(
        msgspec.json.encode(msgspec.to_builtins(value, enc_hook=other, str_keys=True))
    )


def output_of(node: Node) -> Schema | None:
    """What sinks get of a step: of a signal step, its `facts` and what it is told to publish."""
    step, schema = node.step, node.schema
    if not isinstance(step, SignalStep) or (step.publish and not step.reports):
        return schema
    if not step.reports:
        return None
    facts, own = step.facts, schema if step.publish else Schema({})
    attrs = {key: schema.attrs[key] for key in ("use", "delay")} | {**own.attrs, **facts.attrs}
    variables, coords = {**facts.variables, **own.variables}, {**own.coords, **facts.coords}
    return Schema(variables, coords, facts.units, attrs)


def _signal_at(
    stage: str,
    nodes: list[Node],
    stream: Description,
    recording: Callable[[], Source],
    marker_delay: float,
) -> Iterator[Chunk]:
    """A pass over the recording through copies of the steps that lead to `stage`."""
    needed = {stage}
    for node in reversed(nodes):
        if node.name in needed:
            needed.update(node.needs)
    chain = Chain(copy.deepcopy([node for node in nodes if node.name in needed]))
    for tick in ticks(recording(), stream, marker_delay):
        chain.run(tick)
        if chunk := tick.signals.get(stage):
            yield chunk


def share_out(nodes: Iterable[Node]) -> tuple[list[Node], list[list[list[Node]]]]:
    """The nodes of the fast lane, and rows of other lanes, in which each follows the one before.

    A heavy step opens a row. Whatever depends on it comes later in that row, so that no fast step
    ever waits for it and no result depends on which thread was first. Each heavy step in a row
    begins a new lane, so that it does not hold up the steps that feed it.
    """
    order = list(nodes)
    fast: list[Node] = []
    lanes: list[list[Node]] = []
    for node in order:
        joined = [lane for lane in lanes if any(other.name in node.needs for other in lane)]
        if joined or node.step.heavy:
            merged = sorted((other for lane in joined for other in lane), key=order.index)
            lanes = [lane for lane in lanes if lane not in joined] + [[*merged, node]]
        else:
            fast.append(node)
    return fast, [_split(row) for row in lanes]


def _split(row: list[Node]) -> list[list[Node]]:
    starts = [i for i, node in enumerate(row) if node.step.heavy]
    return [row[start:stop] for start, stop in itertools.pairwise([*starts, len(row)])]
