"""The outlets that may take the place of a signal's own."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from streamer.errors import NeurotideError, log
from streamer.lsl.discovery import Sight
from streamer.lsl.identity import Identity, Outlet
from streamer.lsl.inlet import Inlet

STALL = 1.2  # seconds without a sample
_RETRY = 1.0
_MOST = 4  # each has a ring
_OVERLAP, _OVERLAP_NAMELESS = 3.0, 0.5  # seconds for which one device may send through two outlets
_RESENT = 3.0  # seconds that a link gets to send what it held back, once a new one delivers


@dataclass
class _Candidate:
    """Its `inlet` is None while it is opened, and after that has failed."""

    inlet: Inlet | None = None
    retry: float = math.inf


class Successors:
    """Subscribes to each outlet of an `identity` as it appears, to miss none of its samples.

    While `current` is silent, its own outlet is among them: the link may be what has died.
    """

    def __init__(
        self, identity: Identity, current: Inlet, open_inlet: Callable[[Outlet], Inlet]
    ) -> None:
        self._identity, self._current, self._open_inlet = identity, current, open_inlet
        self._candidates: dict[str, _Candidate] = {}
        self._since, self._closed = monotonic(), False
        self._lock = threading.Lock()

    def notice(self, sight: Sight) -> None:
        with self._lock:
            for uid, candidate in list(self._candidates.items()):
                if self._is_useless(uid, candidate, sight):
                    _close_aside(self._candidates.pop(uid).inlet)
            for uid, outlet in sight.items():
                room = len(self._candidates) < _MOST and not self._closed
                if room and uid not in self._candidates and self._may_follow(outlet, sight):
                    candidate = self._candidates[uid] = _Candidate()
                    threading.Thread(
                        target=self._open, args=(outlet, candidate), name="successor", daemon=True
                    ).start()

    def take(self, ending: bool = False) -> Inlet | None:
        """For a `current` that is lost or has stalled: the inlet that is `current` from now on."""
        with self._lock:
            old, now = self._current, monotonic()
            inlets = [c.inlet for c in self._candidates.values() if c.inlet]
            if not (old.lost or ending):
                own = [inlet for inlet in inlets if _uid(inlet) == _uid(old)]
                inlets = [i for i in inlets if i not in own or now - i.first_heard > _RESENT]
            fit = [i for i in inlets if i.heard > old.heard + ending * STALL / 4]
            if old.lost and not (fit or ending):
                fit = [inlet for inlet in inlets if not inlet.lost]
            if not fit:
                return None
            new = min(fit, key=lambda inlet: inlet.first_heard or math.inf)
            del self._candidates[_uid(new)]
            self._current, self._since = new, now
        return new

    def close(self) -> None:
        with self._lock:
            self._closed, candidates, self._candidates = True, self._candidates, {}
        for candidate in candidates.values():
            if candidate.inlet:
                candidate.inlet.close()

    def _is_silent(self) -> bool:
        current = self._current
        return current.lost or monotonic() - max(current.heard, self._since) > STALL

    def _may_follow(self, outlet: Outlet, sight: Sight) -> bool:
        if outlet.uid == _uid(self._current):
            return self._is_silent()
        return self._identity.owns(outlet) and not self._could_be_a_twins(outlet, sight)

    def _could_be_a_twins(self, outlet: Outlet, sight: Sight) -> bool:
        identity = self._identity
        if identity.nameless and not identity.twins <= sight.keys():
            self._reject(outlet, "it has no source id, and may be the other sender of that name")
            return True
        return False

    def _is_useless(self, uid: str, candidate: _Candidate, sight: Sight) -> bool:
        inlet, current = candidate.inlet, self._current
        if inlet is None:
            return monotonic() > candidate.retry
        if uid == _uid(current) and not self._is_silent():
            return True
        overlap = min(inlet.heard, current.heard) - max(inlet.first_heard, current.first_heard)
        if overlap > (_OVERLAP_NAMELESS if self._identity.nameless else _OVERLAP):
            self._reject(inlet.connection.outlet, "both send at once, so it is another device")
            return True
        return (inlet.lost or uid not in sight) and inlet.heard <= current.heard

    def _reject(self, outlet: Outlet, why: str) -> None:
        self._identity.twins.add(outlet.uid)
        if outlet.name != self._identity.first.name:
            self._identity.siblings.add(outlet.name)
        log.warning(
            "A second outlet, '%s', looks like the run's stream. It will not be taken for it: %s. "
            "Give each sender a source id of its own.",
            *(outlet.name, why),
        )

    def _open(self, outlet: Outlet, candidate: _Candidate) -> None:
        try:
            inlet = self._open_inlet(outlet)
            inlet.start()
        except NeurotideError as error:  # it has gone again, or this was a last echo of it
            log.debug("%s", error)
            candidate.retry = monotonic() + _RETRY
            return
        with self._lock:
            if not self._closed:
                candidate.inlet = inlet
                return
        inlet.close()


def _uid(inlet: Inlet) -> str:
    return inlet.connection.outlet.uid


def _close_aside(inlet: Inlet | None) -> None:
    if inlet:
        threading.Thread(target=inlet.close, name="closing", daemon=True).start()
