"""The ZeroMQ publisher."""

import secrets
import threading
from collections.abc import Mapping
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
import zmq
import zmq.backend

from sinks.wire import STATUS, VERSION, VIEW, Layout, describe, to_buffer, to_json, wire_type
from sinks.zeromq import keys
from sinks.zeromq.address import check_vacant, endpoint, is_local
from streamer.errors import NeurotideError, log
from streamer.result import Array, Result, Schema, Variable
from streamer.sink import SIGNAL, Sink

_QUEUE = 1000  # messages for each subscriber; past that it misses some, and `seq` shows it
_SCHEMA_EVERY = 0.5  # seconds
_LINGER_MS = 500
_MORE, _EVENTS, _READABLE = int(zmq.SNDMORE), zmq.EVENTS, int(zmq.POLLIN)
_TIME = Variable(("time",))


class _Topic:
    """One topic: its count of messages, and how they are laid out."""

    def __init__(self, name: str, schema: Schema, run: str) -> None:
        self.name = name.encode()
        self.schema = schema
        self.described = describe(schema)
        self.standing: dict[str, Array] = {}
        self.schema_due = 0.0
        self.stamp = 0.0
        self.wanted = not name.startswith(VIEW)
        self._seq = 0
        self._start = b'{"v":%d,"run":"%s","seq":' % (VERSION, run.encode())
        self._schema = b',"schema":' + to_json(self.described)
        variables = {"time": _TIME, **schema.variables}
        self.standing_names = [key for key, variable in variables.items() if variable.standing]
        self.has_rows = self.wanted or len(self.standing_names) < len(schema.variables)
        self._dims = {key: list(variable.dims) for key, variable in variables.items()}
        self._dtypes = {key: wire_type(variable.dtype) for key, variable in variables.items()}
        self._layout: tuple[Any, bytes] = (None, b"")

    def frames(self, result: Result, stamp: float) -> tuple[bytes, list[Array]]:
        """The header and the buffers."""
        values = {"time": result.time, **result.values}
        key, buffers = [], []
        for name, dtype in self._dtypes.items():
            if name in values:
                buffer = to_buffer(values[name], dtype)
                buffers.append(buffer)
                key.append((name, buffer.dtype, buffer.shape))
        if key != self._layout[0]:
            layouts = [Layout(k, kind.str, list(shape), self._dims[k]) for k, kind, shape in key]
            self._layout = (key, to_json(layouts))
        schema = b""
        if (now := monotonic()) >= self.schema_due:
            schema, self.schema_due = self._schema, now + _SCHEMA_EVERY
        header = b'%s%d,"stamp":%r,"arrays":%s%s}' % (
            self._start, self._seq, float(stamp), self._layout[1], schema,
        )  # fmt: skip
        self._seq += 1
        self.stamp = stamp
        return header, buffers


class Publisher(Sink):
    """Sends each output on its topic, and never waits for a subscriber.

    `address` is the one that was bound, with the port filled in. If `keys.VARIABLE` names a folder
    of keys, only their holders can subscribe.
    """

    def __init__(self, address: str, network: bool = False) -> None:
        address = endpoint(address)
        check_vacant(address)
        if not is_local(address):
            if not network:
                raise NeurotideError(
                    f"Other machines could read the signals at {address}. Add --network if that "
                    "is what you want, or publish on 127.0.0.1."
                )
            if not keys.folder_of(None):
                log.warning(
                    "Results go out unencrypted: anyone who reaches %s can read them. Use "
                    "`neurotide keys` and --keys.",
                    address,
                )
        self._authenticator: Any = None
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.set(zmq.XPUB_VERBOSE, 1)
        self._socket.set(zmq.SNDHWM, _QUEUE)
        self._socket.set(zmq.MAXMSGSIZE, 4096)  # nothing but subscriptions comes in
        try:
            if folder := keys.folder_of(None):
                self._authenticator = keys.protect(self._socket, folder)
            self._socket.bind(address)
        except NeurotideError:
            self.close()
            raise
        except zmq.ZMQError as error:
            self.close()
            busy = error.errno == zmq.EADDRINUSE
            cause = "the port is in use, maybe by another pipeline" if busy else error.strerror
            raise NeurotideError(
                f"Cannot publish on {address}: {cause}. Choose another address with --publish."
            ) from None
        self.address = self._socket.get_string(zmq.LAST_ENDPOINT)
        # The method under pyzmq's convenience layer, which takes as long as the sending.
        self._send_frame: Any = zmq.backend.Socket.send.__get__(self._socket)
        self._lock = threading.Lock()
        self._subscriptions: set[bytes] = set()
        self._routes: dict[str, list[_Topic]] = {}
        self._topics: list[_Topic] = []
        self._about: dict[str, Any] = {}
        self._run = secrets.token_hex(4)
        self._reports = 0

    @property
    def has_subscribers(self) -> bool:
        return bool(self._subscriptions)

    def begin(self, outputs: Mapping[str, Schema], about: Mapping[str, Any]) -> None:
        with self._lock:
            self._run = secrets.token_hex(4)
            self._about = dict(about)
            self._routes = {name: self._split(name, schema) for name, schema in outputs.items()}
            self._topics = [topic for topics in self._routes.values() for topic in topics]
            self._update_wanted()

    def wants_signal(self) -> bool:
        return self._routes[SIGNAL][0].wanted

    def write(self, name: str, result: Result, stamp: float) -> None:
        with self._lock:
            for topic in self._routes[name]:
                news = len(result.time) > 0 and topic.has_rows
                for key in topic.standing_names:
                    if key in result.values:
                        topic.standing[key], news = result.values[key], True
                if news and topic.wanted:
                    self._send(topic, result, stamp)

    def tend(self) -> None:
        """Greet new subscribers with what they missed, and note who listens to the view topics."""
        with self._lock:
            while int(self._socket.get(_EVENTS)) & _READABLE:
                event = self._socket.recv()
                if event[:1] == b"\x01":
                    self._subscriptions.add(event[1:])
                    self._update_wanted()
                    self._greet(event[1:])
                elif event[:1] == b"\x00":
                    self._subscriptions.discard(event[1:])
                    self._update_wanted()

    def report(self, status: Mapping[str, Any]) -> None:
        outputs = {topic.name.decode(): topic.described for topic in self._topics}
        header = {"v": VERSION, "run": self._run, "seq": self._reports, "arrays": []}
        encoded = to_json(header | self._about | dict(status) | {"outputs": outputs})
        self._reports += 1
        with self._lock:
            self._socket.send_multipart([STATUS.encode(), encoded])

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self._context.destroy(linger=_LINGER_MS)

    def _split(self, name: str, schema: Schema) -> list[_Topic]:
        """An output's topic, and its view topic if it has variables for display."""
        topics = []
        for prefix, display in (("", False), (VIEW, True)):
            variables = {k: v for k, v in schema.variables.items() if v.display == display}
            if variables or not display:
                topics.append(
                    _Topic(prefix + name, replace(schema, variables=variables), self._run)
                )
        return topics

    def _update_wanted(self) -> None:
        for topic in self._topics:
            if topic.name.startswith(VIEW.encode()):
                topic.wanted = any(topic.name.startswith(prefix) for prefix in self._subscriptions)

    def _greet(self, prefix: bytes) -> None:
        for topic in self._topics:
            if topic.name.startswith(prefix):
                topic.schema_due = 0.0
                if topic.standing:
                    variables = topic.schema.variables
                    rows = {
                        k: topic.schema.empty(k) for k, v in variables.items() if not v.standing
                    }
                    self._send(topic, Result(np.empty(0), rows | topic.standing), topic.stamp)

    def _send(self, topic: _Topic, result: Result, stamp: float) -> None:
        header, buffers = topic.frames(result, stamp)
        send = self._send_frame
        send(topic.name, _MORE)
        send(header, _MORE)
        for buffer in buffers[:-1]:
            send(buffer, _MORE)
        send(buffers[-1], 0)
