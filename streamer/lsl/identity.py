"""Which stream is which, live and in a recording.

The user's words choose a stream once. From then on it is known by its source id, type and host.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from streamer.errors import log

# None at all; the hash that pylsl makes up, anew in each process; and that of our own replays.
_NO_ID = re.compile(r"|-?\d{16,19}|neurotide-[0-9a-f]{8}(-markers)?")


@dataclass(frozen=True)
class Outlet:
    """What a sender tells of one stream. `info` is its `pylsl.StreamInfo`, if it is live."""

    name: str
    type: str
    source_id: str
    host: str
    uid: str
    rate: float
    channels: int
    numeric: bool
    info: Any = field(default=None, compare=False, repr=False)

    @property
    def sampled(self) -> bool:
        return self.rate > 0 and self.numeric

    def answers_to(self, words: str) -> bool:
        name = self.name
        return words in (name, self.source_id, f"{name}@{self.source_id}", f"{name}@{self.type}")


def matching(outlets: Iterable[Outlet], words: str, signal: bool) -> list[Outlet]:
    """Those with this name, source id, `name@id` or `name@type`; if several, the fittest."""
    found = [outlet for outlet in outlets if outlet.answers_to(words)]
    if signal and (brain := [o for o in found if o.type.casefold() in ("eeg", "meg")]):
        found = brain
    return [outlet for outlet in found if outlet.sampled == signal] or found


def with_column(outlets: Iterable[Outlet], words: str) -> tuple[list[Outlet], str | None]:
    """The marker streams that `words` name, and the column if they are `STREAM:COLUMN`."""
    outlets, (name, _, column) = list(outlets), words.rpartition(":")
    if (found := matching(outlets, words, False)) or not (name and column):
        return found, None
    return matching(outlets, name, False), column


class Identity:
    """Tells the later outlets of a stream from those of other senders.

    A stream without a source id has only its name to be known by.

    Attributes
    ----------
    siblings
        Names of other streams that came with the same source id.
    twins
        The uids of outlets that sent at the same time as this stream, and so are not it.
    """

    def __init__(self, outlet: Outlet, words: str, in_sight: Iterable[Outlet]) -> None:
        self.first, self.twins = outlet, set[str]()
        asked_for = outlet.source_id and outlet.source_id in words
        self.nameless = bool(_NO_ID.fullmatch(outlet.source_id)) and not asked_for
        in_sight = list(in_sight)
        self.siblings = {o.name for o in in_sight if self._alike(o)} - {outlet.name}
        self._told = {o.uid for o in in_sight}

    def owns(self, outlet: Outlet) -> bool:
        return (
            self._alike(outlet)
            and outlet.name not in self.siblings
            and outlet.uid not in self.twins
        )

    def warn_of_namesakes(self, outlets: Iterable[Outlet]) -> None:
        for outlet in outlets:
            namesake = (outlet.name, outlet.type) == (self.first.name, self.first.type)
            if namesake and outlet.uid not in self._told and not self._alike(outlet):
                self._told.add(outlet.uid)
                log.warning(
                    "Another stream is called '%s', with the source id '%s' on %s. It is not taken "
                    "for the run's, which has '%s' on %s. If they are one, start the run again, "
                    "and make the sender keep its source id.",
                    *(outlet.name, outlet.source_id, outlet.host),
                    *(self.first.source_id, self.first.host),
                )

    def _alike(self, outlet: Outlet) -> bool:
        first = self.first
        if (outlet.type, outlet.host) != (first.type, first.host):
            return False
        if self.nameless:
            return outlet.name == first.name and bool(_NO_ID.fullmatch(outlet.source_id))
        return outlet.source_id == first.source_id
