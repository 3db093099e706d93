"""The streams of a run: those that it has, those that it waits for, and all others in sight."""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from time import monotonic, sleep

from streamer.channels.corrections import Corrections
from streamer.channels.declaration import MOST_CHANNELS
from streamer.errors import NeurotideError, listed, log
from streamer.events.rules import is_event_type
from streamer.lsl.discovery import Lookout, Sight, not_found, only
from streamer.lsl.foreign_clocks import Clocks
from streamer.lsl.identity import Identity, Outlet, matching, with_column
from streamer.lsl.inlet import Inlet, signal_rate
from streamer.lsl.liblsl import OWN_SOURCES
from streamer.lsl.marker_queue import MarkerQueue
from streamer.lsl.marker_stream import MarkerStream, check_markers
from streamer.lsl.signal_stream import Follower
from streamer.lsl.subscription import Subscription
from streamer.lsl.tap import Tap

_SUBSCRIBE, _RETRY = 0.5, 1.0  # seconds


@dataclass(eq=False)
class _Wanted:
    words: str
    place: int | None  # among the signals; None for markers
    retry: float = 0.0
    complaint: str = ""


class Roster:
    """Only the first of `signals` must be there at the start. The rest are taken as they come.

    `corrections` are keyed by the words in `signals`. With `everything`, the `tap` also gets all
    other streams, but for this process's own.

    Attributes
    ----------
    arrived
        Signals that are subscribed to, and wait for the run to read them. It then closes them.
    """

    def __init__(
        self,
        signals: Sequence[str],
        markers: Sequence[str],
        corrections: Mapping[str, Corrections],
        tap: Tap | None,
        everything: bool,
        ring_seconds: float | None,
        lookout: Lookout,
    ) -> None:
        if len(set(signals)) < len(signals) or len(set(markers)) < len(markers):
            raise _named_twice([*signals, *markers])
        self.markers, self.arrived = MarkerQueue(), deque[Follower]()
        self._signals, self._marker_words = list(signals), list(markers)
        self._corrections, self._tap, self._ring_seconds = corrections, tap, ring_seconds
        self._everything, self._lookout, self._clocks = everything, lookout, Clocks()
        self._wanted = [_Wanted(words, place) for place, words in enumerate(signals)]
        self._wanted += [_Wanted(words, None) for words in markers]
        self._followers: list[Follower] = []
        self._streams: list[MarkerStream] = []
        self._kept: list[Identity] = []  # named, but only recorded
        self._others: dict[str, Subscription] = {}
        self._stack, self._lock = contextlib.ExitStack(), threading.Lock()
        self._timeout = self._overdue = math.inf
        self._subscribe, self._closed = partial(Subscription, clocks=self._clocks, tap=tap), False

    @property
    def awaited(self) -> list[str]:
        return [wanted.words for wanted in self._wanted]

    @property
    def awaits_signals(self) -> bool:
        return any(wanted.place is not None for wanted in self._wanted)

    @property
    def ready(self) -> bool:
        """Whether what the streams send now would be passed on at once."""
        signals = all(follower.inlet.connection.ready for follower in self._followers)
        return signals and all(subscription.ready for subscription in self._subscriptions())

    @property
    def failures(self) -> list[str]:
        never = [s.identity.first.name for s in self._streams if not s.attached]
        return [
            *(wanted.complaint or f"'{wanted.words}' never came." for wanted in self._wanted),
            *(f"'{name}' never answered." for name in never),
            *(stream.failure for stream in self._streams if stream.failure),
        ]

    def begin_looking(self) -> None:
        self._stack.enter_context(self._lookout)

    def find(self, timeout: float, stop: threading.Event, ours: bool) -> Follower | None:
        """The first signal, described but not subscribed to. None if `stop` was set first.

        If the streams are `ours`, the first signal and marker stream are named by source id.
        """
        self.begin_looking()
        enough = [self._signals[0], *self._marker_words[:1]] if ours else []
        self._timeout, self._overdue = timeout, monotonic() + timeout
        if self._lookout.find(self._signals[0], timeout, stop, enough) is None:
            return None
        sight = self._lookout.sight
        for wanted in list(self._wanted):  # a mistake that shows now is refused, with nothing lost
            self._take(wanted, sight)
        return self._followers[0]

    def start(self) -> None:
        """Subscribe: to the first signal last, for a sender that waits for its consumer."""
        self._stack.callback(self._unsubscribe)
        self._tend(self._lookout.sight)
        deadline = monotonic() + _SUBSCRIBE
        while monotonic() < deadline and not all(s.subscribed for s in self._subscriptions()):
            sleep(0.005)
        for follower in reversed(self._followers):
            follower.start()
            self.arrived.append(follower)
        if self._wanted:
            log.warning("Waiting for %s. The run begins meanwhile.", _quoted(self.awaited))
        self._lookout.watcher = self._notice

    def close(self) -> None:
        self._stack.close()

    def _unsubscribe(self) -> None:
        with self._lock:
            self._closed = True
        each = [*self._subscriptions(), *self._others.values()]
        for subscription in each:
            subscription.stop()
        for subscription in each:
            subscription.close()
        for stream in self._streams:
            stream.attached |= any(s.attached for s in stream.subscriptions.values())

    def _notice(self, sight: Sight) -> None:
        with self._lock:
            if self._closed:
                return
            for wanted in list(self._wanted):
                self._take_late(wanted, sight)
            if monotonic() > self._overdue:
                self._overdue = math.inf
                for words in self.awaited:
                    missed = not_found(words, sight.values(), self._timeout)
                    log.warning("%s It is still waited for.", missed)
            self._tend(sight)
            for follower in self._followers:
                follower.successors.notice(sight)

    def _take_late(self, wanted: _Wanted, sight: Sight) -> None:
        found = matching(sight.values(), wanted.words, signal=True)
        if monotonic() < wanted.retry or (wanted.place and not self._lookout.settled(found)):
            return
        count = len(self._followers)
        try:
            self._take(wanted, sight, start=True)
        except NeurotideError as error:
            if str(error) != wanted.complaint:
                log.error("%s", error)
            wanted.complaint, wanted.retry = str(error), monotonic() + _RETRY
        self.arrived.extend(self._followers[count:])

    def _take(self, wanted: _Wanted, sight: Sight, start: bool = False) -> None:
        """If it is in sight."""
        words, place, column = wanted.words, wanted.place, None
        taken = {identity.first.uid for identity in self._identities()}
        if place is None:
            free = [outlet for outlet in sight.values() if outlet.uid not in taken]
            found, column = with_column(free, words)
            # A device's signals share its name, and may be there before its markers.
            signals = [follower.identity.first for follower in self._followers]
            if any(outlet.answers_to(words) for outlet in signals):
                found = [o for o in found if not o.sampled or is_event_type(o.type)]
            found = list({(o.source_id, o.type, o.host, o.name): o for o in found}.values())
        else:
            found = matching(sight.values(), words, signal=True)
        if not found:
            return
        outlet = only(words, found)
        if outlet.uid in taken:
            raise _named_twice([*self._signals, *self._marker_words])
        identity, corrections = (
            Identity(outlet, words, sight.values()),
            self._corrections.get(words),
        )
        if place is None:
            check_markers(outlet)
            subscribe = partial(self._subscribe, put=self.markers.put, column=column)
            self._streams.append(MarkerStream(identity, subscribe))
        elif place and not signal_rate(outlet, corrections):
            kept = "It is only recorded" if self._tap else "It is left out"
            log.warning("'%s' has no regular rate, so it adds no channels. %s.", outlet.name, kept)
            self._kept.append(identity)
        else:
            open_inlet = partial(
                Inlet, clocks=self._clocks, corrections=corrections, seconds=self._ring_seconds
            )
            follower = Follower(identity, place, open_inlet, self._tap)
            if start:
                follower.start()
            self._followers.append(follower)
        for other in self._identities():
            other.siblings |= {outlet.name} - {other.first.name}
        if start:
            log.info("'%s' has come.", words)
        self._wanted = [other for other in self._wanted if other is not wanted]

    def _subscriptions(self) -> list[Subscription]:
        return [s for stream in self._streams for s in stream.subscriptions.values()]

    def _identities(self) -> list[Identity]:
        return [
            *(follower.identity for follower in self._followers),
            *(stream.identity for stream in self._streams),
            *self._kept,
        ]

    def _tend(self, sight: Sight) -> None:
        for stream in self._streams:
            stream.notice(sight)
        for identity in self._identities():
            identity.warn_of_namesakes(sight.values())
        self._others = {uid: s for uid, s in self._others.items() if s.tend(uid in sight)}
        for uid, outlet in sight.items() if self._tap else ():
            if uid not in self._others and self._is_only_recorded(outlet):
                log.info("'%s' (%s) is recorded too.", outlet.name, outlet.type)
                # On a copy of the clocks, so that it has no say in those of the run's streams.
                self._others[uid] = self._subscribe(outlet, clocks=list(self._clocks))

    def _is_only_recorded(self, outlet: Outlet) -> bool:
        if not 0 < outlet.channels <= MOST_CHANNELS or outlet.source_id in OWN_SOURCES:
            return False
        if owners := [identity for identity in self._identities() if identity.owns(outlet)]:
            return owners[0] in self._kept
        coming = [wanted.words for wanted in self._wanted if not wanted.complaint]
        awaited = any(map(outlet.answers_to, coming))
        return self._everything and not awaited


def _quoted(names: Sequence[str]) -> str:
    return listed(f"'{name}'" for name in names)


def _named_twice(names: Sequence[str]) -> NeurotideError:
    return NeurotideError(
        f"One stream is named twice among {listed(names)}. Name each once; `neurotide streams` "
        "lists them."
    )
