"""One marker stream, through restarts."""

from collections.abc import Callable

from streamer.errors import NeurotideError, log
from streamer.lsl.discovery import Sight
from streamer.lsl.identity import Identity, Outlet
from streamer.lsl.subscription import Subscription

MOST_CHANNELS = 256


def check_markers(outlet: Outlet) -> None:
    if not 0 < outlet.channels <= MOST_CHANNELS:
        raise NeurotideError(
            f"'{outlet.name}' has {outlet.channels} channels, and a marker stream may have "
            f"{MOST_CHANNELS}. If it is a signal, give it to --stream."
        )


class MarkerStream:
    """Listens to all outlets of its `identity`: a silent one may be dead, or between trials."""

    def __init__(self, identity: Identity, subscribe: Callable[[Outlet], Subscription]) -> None:
        self.identity, self._subscribe = identity, subscribe
        self.subscriptions: dict[str, Subscription] = {}
        self.failure, self.attached = "", False
        self._known, self._gone = {identity.first.uid}, False

    def notice(self, sight: Sight) -> None:
        self.attached |= any(s.attached for s in self.subscriptions.values())
        kept = {uid: s for uid, s in self.subscriptions.items() if s.tend(uid in sight)}
        for uid, outlet in sight.items():
            if uid not in kept and self.identity.owns(outlet) and outlet.channels <= MOST_CHANNELS:
                kept[uid] = self._subscribe(outlet)
        self.subscriptions = kept
        self.failure = next((s.failure for s in kept.values() if s.failure), self.failure)
        self._tell({uid for uid, s in kept.items() if s.connected and uid in sight})

    def _tell(self, there: set[str]) -> None:
        name = self.identity.first.name
        if there and self._gone:
            log.info("Marker stream '%s' is back.", name)
        elif there - self._known:
            log.warning("Marker stream '%s' has a new outlet, which is followed too.", name)
        elif not there and self.attached and not self._gone:
            log.warning(
                "Marker stream '%s' has gone. What it sends until it is back cannot be had.", name
            )
        self._known |= there
        self.attached |= bool(there)
        self._gone = self.attached and not there
