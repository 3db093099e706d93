"""The pipeline's messages, held until the window wants them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np

from sinks.wire import STATUS, VIEW
from sinks.zeromq.receiver import Delivery, Receiver
from streamer.errors import NeurotideError
from streamer.result import Schema

_HELD_BYTES = 64 << 20  # for each topic
_OVERHEAD = 2500  # bytes that a message takes beside its arrays
_DRAIN = 0.25  # seconds of reading, after which the window gets its turn


class _Held:
    """A topic's waiting messages. The oldest make way, but leave their standing values."""

    def __init__(self) -> None:
        self.messages: deque[tuple[int, Delivery]] = deque()
        self._bytes = 0

    def add(self, number: int, delivery: Delivery) -> None:
        self.messages.append((number, delivery))
        self._bytes += _size(delivery)
        while self._bytes > _HELD_BYTES and len(self.messages) > 1:
            _, old = self.messages.popleft()
            number, heir = self.messages[0]
            assert old.schema is not None
            variables = old.schema.variables
            left = {k: v for k, v in old.arrays.items() if k in variables and variables[k].standing}
            self.messages[0] = (number, heir._replace(arrays=left | heir.arrays))
            self._bytes += _size(self.messages[0][1]) - _size(heir) - _size(old)


def _size(delivery: Delivery) -> int:
    return _OVERHEAD + sum(array.nbytes for array in delivery.arrays.values())


def _fault(delivery: Delivery) -> str | None:
    """What a panel should not have to meet, beyond the shapes that the receiver checks."""
    time = delivery.arrays.get("time")
    if time is None or time.dtype.kind != "f" or not np.isfinite(time).all():
        return "has no valid times"
    assert delivery.schema is not None
    for name, variable in delivery.schema.variables.items():
        values = delivery.arrays.get(name)
        if values is None:
            if len(time) and not variable.standing:
                return f"lacks '{name}'"
        elif (values.dtype.kind == "U") != (variable.dtype == "str"):
            return f"has the wrong type in '{name}'"
    return None


class Feed:
    """Follows whatever pipeline publishes at an address.

    Attributes
    ----------
    status
        The newest report of the present run; empty until one has come.
    heard
        When the last message came, by `monotonic`.
    unreadable, problem
        How many messages could not be read, and why the last could not.
    """

    def __init__(self, address: str) -> None:
        self._receiver = Receiver(address, [""])
        self.address = self._receiver.address
        self.status: dict[str, Any] = {}
        self.heard = monotonic()
        self.unreadable, self.problem = 0, ""
        self._run: Any = None
        self._held: dict[str, _Held] = {}
        self._count = 0
        self._missed_before = 0

    @property
    def missed(self) -> int:
        """Messages of this run that were dropped because the window was too slow."""
        return self._receiver.missed - self._missed_before

    def outputs(self) -> dict[str, Schema]:
        """Schemas by topic. That of a step includes the variables of its view topic."""
        schemas = dict(self._receiver.schemas)
        for topic, schema in schemas.items():
            if shown := schemas.get(VIEW + topic):
                schemas[topic] = replace(schema, variables={**schema.variables, **shown.variables})
        return schemas

    def read(self) -> None:
        """Take in what has come."""
        deadline = monotonic() + _DRAIN
        while monotonic() < deadline:
            try:
                delivery = self._receiver.get(0)
            except NeurotideError as error:
                self.reject(str(error))
                continue
            if delivery is None:
                return
            self._keep(delivery)

    def reject(self, why: str) -> None:
        """Count a message that makes no sense."""
        self.unreadable += 1
        self.problem = why

    def release(self) -> Iterator[Delivery]:
        """The results that were read since the last call, in their order."""
        held, self._held = self._held, {}
        numbered = [message for topic in held.values() for message in topic.messages]
        return (delivery for _, delivery in sorted(numbered, key=lambda message: message[0]))

    def close(self) -> None:
        self._receiver.close()

    def _keep(self, delivery: Delivery) -> None:
        self.heard = monotonic()
        if (run := delivery.header.get("run")) != self._run:
            self._run, self.status, self._held = run, {}, {}
            self._missed_before = self._receiver.missed
        if delivery.topic == STATUS:
            self.status = delivery.header
        elif fault := _fault(delivery):
            self.reject(f"A message on '{delivery.topic}' {fault}.")
        else:
            self._count += 1
            self._held.setdefault(delivery.topic, _Held()).add(self._count, delivery)
