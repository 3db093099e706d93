"""The outlets in sight, and finding among them the stream that the user names."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from time import monotonic
from typing import Any, Self

from streamer.errors import NeurotideError, listed, log, suggest
from streamer.lsl.identity import Outlet, matching
from streamer.lsl.liblsl import load, scope

Sight = Mapping[str, Outlet]  # by uid

_LOOK = 1.0  # seconds. A shorter look can miss outlets on this machine.
_AT_ONCE = 3  # looks. Each holds ports of the range that outlets need too.
_POLL, _SETTLE, _FORGET = 0.08, 0.4, 2.0


def outlet_of(info: Any) -> Outlet:
    """From a `pylsl.StreamInfo`."""

    def text(field: Callable[[], str]) -> str:
        try:
            return field()
        except UnicodeDecodeError as error:  # in a Windows code page
            return error.object.decode("cp1252", "replace")

    name, kind, source_id, host, uid = map(
        text, (info.name, info.type, info.source_id, info.hostname, info.uid)
    )
    rate, numeric = info.nominal_srate(), info.channel_format() != load().cf_string
    return Outlet(name, kind, source_id, host, uid, rate, info.channel_count(), numeric, info)


def in_sight(wait: float = _LOOK) -> list[Outlet]:
    """Every stream that answers within `wait` seconds."""
    outlets = map(outlet_of, load().resolve_streams(wait))
    return sorted(outlets, key=lambda outlet: (outlet.name, outlet.source_id))


class Lookout:
    """Keeps looking, in a thread that also calls `watcher` with each `sight`.

    One of liblsl's resolvers asks only every 1.75 s, so short looks overlap instead.
    """

    def __init__(self) -> None:
        self.sight: Sight = {}
        self._since: dict[str, float] = {}
        self.watcher: Callable[[Sight], None] = lambda sight: None
        self._looked, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._work, name="lookout", daemon=True)

    def __enter__(self) -> Self:
        """It may have begun already."""
        load()
        if self._thread.ident is None:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()

    def find(
        self, words: str, timeout: float, stop: threading.Event, enough: Sequence[str] = ()
    ) -> Outlet | None:
        """The signal that `words` name. None if `stop` was set first.

        A whole look shows whether it is the only one. It ends early once all the source ids in
        `enough` have answered.
        """
        deadline = monotonic() + timeout
        while not stop.wait(_POLL / 4):
            outlets, whole = self.sight.values(), self._looked.is_set()
            found = matching(outlets, words, signal=True)
            if found and enough and set(enough) <= {outlet.source_id for outlet in outlets}:
                return only(words, found)
            if whole and not enough and self.settled(found):
                return only(words, found)
            if whole and monotonic() >= deadline and (enough or not found):
                raise NeurotideError(not_found(words, outlets, timeout))
        return None

    def settled(self, outlets: Iterable[Outlet]) -> bool:
        """Whether one has been there long enough for its device's other streams to show up."""
        since = self._since
        return any(monotonic() - since.get(outlet.uid, math.inf) > _SETTLE for outlet in outlets)

    def _work(self) -> None:
        looks, seen, due = deque[Any](), dict[str, tuple[float, Outlet]](), 0.0
        while not self._closing.wait(_POLL if looks else 0):
            now = monotonic()
            for info in (info for look in looks for info in look.results()):
                known = seen.get(info.uid())
                outlet = known[1] if known else outlet_of(info)
                seen[outlet.uid] = now, outlet
            seen = {uid: entry for uid, entry in seen.items() if now - entry[0] < _FORGET}
            self._since = {uid: self._since.get(uid, now) for uid in seen}
            self.sight = {uid: outlet for uid, (_, outlet) in seen.items()}
            if now >= due:
                if len(looks) == _AT_ONCE:
                    looks.popleft()
                    self._looked.set()
                looks.append(load().ContinuousResolver())
                due = now + _LOOK / _AT_ONCE - _POLL / 2
            try:
                self.watcher(self.sight)
            except Exception as error:  # one odd outlet must not end the watch over the others
                log.debug("The lookout failed:", exc_info=error)


def only(words: str, outlets: Sequence[Outlet]) -> Outlet:
    if len(outlets) > 1:
        ordered = sorted(outlets, key=lambda outlet: outlet.source_id)
        choices = listed(f"'{o.source_id}' ({o.type} on {o.host})" for o in ordered)
        raise NeurotideError(
            f"{len(outlets)} streams answer to '{words}'. Stop all but one, or choose by source id "
            f"(--source-id ID) or by type (NAME@TYPE): {choices}."
        )
    return outlets[0]


def not_found(words: str, outlets: Iterable[Outlet], waited: float) -> str:
    names = sorted(outlet.name for outlet in outlets)
    seen = "No stream is in sight: start the amplifier's LSL program, or `neurotide replay`."
    if names:
        hint = suggest(words, names)
        seen = f"In sight: {listed(names)}. {hint if hint.startswith('Did') else ''}".strip()
    return f"Stream '{words}' was not found in {waited:g} s. {seen} {scope()}"
