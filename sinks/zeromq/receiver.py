"""Messages from a publisher, checked and matched with their schemas."""

import os
from collections.abc import Iterable
from time import monotonic
from typing import Any, NamedTuple

import zmq

from sinks.wire import STATUS, Message, decode, read_schema
from sinks.zeromq.address import endpoint
from sinks.zeromq.keys import folder_of, identify
from streamer.errors import NeurotideError
from streamer.result import Array, Schema

_LARGEST = 1 << 30  # bytes in one buffer


class Delivery(NamedTuple):
    """`schema` is None for `status`. `missed` messages of the topic were dropped before it."""

    topic: str
    header: dict[str, Any]
    arrays: dict[str, Array]
    schema: Schema | None
    missed: int


class Receiver:
    """Takes the topics that start with any of `prefixes`, and `status`.

    Attributes
    ----------
    schemas
        By topic, for the pipeline that is running now. Empty until it is heard.
    missed
        Messages that were dropped because this side was too slow, or came unlabelled.
    """

    def __init__(
        self,
        address: str,
        prefixes: Iterable[str],
        queue: int = 1000,
        keys: str | os.PathLike[str] | None = None,
    ) -> None:
        self.address = endpoint(address)
        self.schemas: dict[str, Schema] = {}
        self.missed = 0
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        self._socket.set(zmq.RCVHWM, queue)
        self._socket.set(zmq.MAXMSGSIZE, _LARGEST)
        self.subscribe([*prefixes, STATUS])
        try:
            if folder := folder_of(keys):
                identify(self._socket, folder)
            self._socket.connect(self.address)
        except NeurotideError:
            self.close()
            raise
        except zmq.ZMQError as error:
            self.close()
            raise NeurotideError(
                f"Cannot connect to {self.address}: {error.strerror}. Give the address that "
                "`neurotide run` printed."
            ) from None
        self._run: Any = None
        self._expected: dict[str, int] = {}
        self._unlabelled: dict[str, list[Message]] = {}
        self._ready: list[Delivery] = []

    def subscribe(self, prefixes: Iterable[str]) -> None:
        for prefix in prefixes:
            self._socket.subscribe(prefix)

    def get(self, timeout: float) -> Delivery | None:
        """The next message, or None after `timeout` seconds."""
        deadline = monotonic() + timeout
        while not self._ready:
            if not self._socket.poll(max(0, round(1e3 * (deadline - monotonic())))):
                return None
            self._take(decode(self._socket.recv_multipart()))
        return self._ready.pop(0)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _take(self, message: Message) -> None:
        header = message.header
        if header.get("run") != self._run:
            self._run = header.get("run")
            self.missed += sum(map(len, self._unlabelled.values()))
            self.schemas, self._expected, self._unlabelled = {}, {}, {}
        described = {message.topic: header["schema"]} if "schema" in header else {}
        if message.topic == STATUS and isinstance(header.get("outputs"), dict):
            described = header["outputs"]
        for topic, schema in described.items():
            if topic not in self.schemas:
                self.schemas[topic] = read_schema(schema)
                for early in self._unlabelled.pop(topic, ()):
                    self._deliver(early)
        if message.topic == STATUS or message.topic in self.schemas:
            self._deliver(message)
        else:  # a late joiner's first messages wait for their labels
            waiting = self._unlabelled.setdefault(message.topic, [])
            waiting.append(message)
            self.missed += len(waiting[:-1000])
            del waiting[:-1000]

    def _deliver(self, message: Message) -> None:
        schema, seq = self.schemas.get(message.topic), message.header["seq"]
        if schema is not None:
            _check(message, schema)
        missed = max(0, seq - self._expected.get(message.topic, seq))
        self._expected[message.topic] = seq + 1
        self.missed += missed
        self._ready.append(Delivery(*message, schema, missed))


def _check(message: Message, schema: Schema) -> None:
    time = message.arrays.get("time")
    sizes = {dim: len(labels) for dim, labels in schema.coords.items()}
    for name, variable in schema.variables.items():
        values = message.arrays.get(name)
        fits = time is not None and time.ndim == 1
        if time is not None and fits and values is not None:
            sizes["time"] = len(time)
            fits = values.ndim == len(variable.dims) and all(
                sizes.get(dim, n) == n for dim, n in zip(variable.dims, values.shape, strict=True)
            )
        if not fits:
            raise NeurotideError(
                f"'{name}' in a message on '{message.topic}' does not fit its labels. If the step "
                "is your own, make its results follow the schema that its set-up gives."
            )
