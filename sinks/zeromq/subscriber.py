"""Live results as xarray datasets."""

import os
from collections.abc import Iterator, Sequence
from time import monotonic
from typing import Self

import xarray as xr

from sinks.results.dataset import Labeller
from sinks.wire import STATUS, VIEW
from sinks.zeromq.address import DEFAULT_ADDRESS
from sinks.zeromq.receiver import Delivery, Receiver
from streamer.errors import NeurotideError, log, suggest
from streamer.result import Array, Schema

_BREATH = 0.2  # seconds between chances for Ctrl-C, which cannot break a wait on Windows


class Subscriber:
    """The results of a running pipeline, as they come.

    Each is an `xarray.Dataset` with the variables that `analyze` gives, and `time` on the LSL
    clock. Its `attrs` add `topic`, `seq`, `stamp`, and `missed`: how many messages before it were
    dropped because the reader was too slow. For the topic `status`, `attrs` is the whole report.
    Iteration ends when the pipeline stops.

    Parameters
    ----------
    address
        Where the pipeline publishes. It need not be running yet.
    topics
        One step's name or several; also `markers`, `gaps` and `status`. By default every step.
    timeout
        Seconds without a result after which iteration raises `TimeoutError`. By default it waits.
    keys
        The folder that `neurotide keys` made, if the pipeline runs with `--keys`.

    Examples
    --------
    >>> with Subscriber("tcp://127.0.0.1:5555", "bands") as live:
    ...     for result in live:
    ...         print(result["intensity"].sel(channel="Oz", band="alpha").values)
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        topics: str | Sequence[str] | None = None,
        *,
        timeout: float | None = None,
        keys: str | os.PathLike[str] | None = None,
    ) -> None:
        self._topics = [topics] if isinstance(topics, str) else list(topics or ())
        self._receiver = Receiver(address, self._topics or [""], keys=keys)
        self._timeout = timeout
        self._labelling: dict[str, tuple[Schema, Labeller, dict[str, Array]]] = {}
        self._stopped = False

    @property
    def missed(self) -> int:
        """Messages dropped so far because the reader was too slow."""
        return self._receiver.missed

    def get(self, timeout: float | None = None) -> xr.Dataset | None:
        """The next result; None if the pipeline stops, or `timeout` seconds pass, before it."""
        deadline = None if timeout is None else monotonic() + timeout
        while not self._stopped:
            left = _BREATH if deadline is None else min(_BREATH, deadline - monotonic())
            delivery = self._receiver.get(max(left, 0.0))
            if delivery is not None and (result := self._result(delivery)) is not None:
                return result
            if left <= 0 and delivery is None:
                break
        return None

    def close(self) -> None:
        self._stopped = True
        self._receiver.close()

    def __iter__(self) -> Iterator[xr.Dataset]:
        return self

    def __next__(self) -> xr.Dataset:
        if (result := self.get(self._timeout)) is not None:
            return result
        if self._stopped:
            raise StopIteration
        raise TimeoutError(
            f"No result came from {self._receiver.address} in {self._timeout:g} s. Check that "
            "`neurotide run` is running, that it publishes there, and whether it needs `keys`."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _result(self, delivery: Delivery) -> xr.Dataset | None:
        topic, header, arrays, schema, missed = delivery
        if schema is None:
            self._follow_status()
            self._stopped = header.get("state") == "stopped"
            return xr.Dataset(attrs={"topic": topic, **header}) if topic in self._topics else None
        is_step = "use" in schema.attrs and not topic.startswith(VIEW)
        if not (topic in self._topics if self._topics else is_step):
            return None
        if missed and missed == self.missed:
            log.warning("The subscriber is too slow, and misses messages: see its `missed`.")
        if topic not in self._labelling or self._labelling[topic][0] is not schema:
            self._labelling[topic] = (schema, Labeller(schema), {})
        _, labeller, standing = self._labelling[topic]
        values = {name: array.copy() for name, array in arrays.items() if name in schema.variables}
        standing |= {name: v for name, v in values.items() if schema.variables[name].standing}
        if not len(arrays["time"]):
            return None
        result = labeller.dataset(arrays["time"].copy(), standing | values)
        result.attrs |= {"topic": topic, "seq": header["seq"], "stamp": header["stamp"]}
        result.attrs["missed"] = missed
        return result

    def _follow_status(self) -> None:
        known = self._receiver.schemas
        for topic in self._topics:
            if known and topic != STATUS and topic not in known:
                hint = suggest(topic, [name for name in known if "/" not in name])
                raise NeurotideError(
                    f"The pipeline at {self._receiver.address} publishes no '{topic}'. {hint} "
                    "A signal step needs `publish = true`."
                )
