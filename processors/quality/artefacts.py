"""From the flags of single channels to the artefacts of the whole head."""

import math
from collections.abc import Collection

import numpy as np

from processors.quality.monitor import Flag, Flags
from streamer.channels.description import Description
from streamer.channels.labels import BRAIN_TYPES
from streamer.channels.positions import place
from streamer.chunk import Mask, Picks
from streamer.result import Array

# Of several at once, the last is named.
CAUSES = ("", "missing", "blink", "muscle", "jump", "flat", "railed")
_FOREHEAD = (0.06, 0.075)  # metres: further forward than this, and lower than that


def with_witnesses(description: Description, own: Picks) -> Picks:
    """`own`, and after them the other brain and EOG channels: a blink shows best away from them."""
    kinds = BRAIN_TYPES | {"eog"}
    others = [i for i, kind in enumerate(description.types) if kind in kinds]
    return np.array(list(dict.fromkeys([*own.tolist(), *others])), np.intp)


def has(flags: Flags, flag: Flag) -> Mask:
    return flags & np.uint8(flag) > 0


class Artefacts:
    """Decides for each sample. Channels that the source marks as bad have no say."""

    def __init__(self, description: Description) -> None:
        self._heard = ~description.marked_bad()
        _, forward, up = place(description.labels, description.positions).T
        eog = np.array(description.types) == "eog"
        eyes = self._heard & (eog | (forward > _FOREHEAD[0]) & (up < _FOREHEAD[1]))
        self._eyes, self._eyes_needed = eyes, 1 if eyes.sum() <= 8 else 2
        if not eyes.any():  # any pair may be the one on the forehead; a single one may be a pulse
            self._eyes, self._eyes_needed = self._heard, 1 if self._heard.sum() <= 2 else 2
        self._many = min(len(description), max(2, math.ceil(self._heard.sum() / 8)))
        self._blinking = False

    def cut(self) -> None:
        self._blinking = False

    def find(self, flags: Flags, own: Mask | None = None) -> dict[str, Mask]:
        """`blink`, `muscle` and `jump` (sample,), from `flags` (sample, channel).

        Muscle and jumps count on an eighth of the channels, or on an eighth of `own`.
        """
        blink = self._blink((has(flags, Flag.SWING) & self._eyes).sum(axis=1))

        def shows(flag: Flag) -> Mask:
            up = has(flags, flag)
            wide = (up & self._heard).sum(axis=1) >= self._many
            return wide if own is None else wide | (8 * (up & own).sum(axis=1) >= own.sum(axis=1))

        jump = shows(Flag.JUMP) | shows(Flag.SURGE) & ~blink
        return {"blink": blink, "muscle": shows(Flag.MUSCLE), "jump": jump}

    def causes(self, flags: Flags, own: Mask, ignore: Collection[str] = ()) -> Array:
        """(sample,): an index into `CAUSES`, for a measure of the channels `own`."""
        ours, found = np.bitwise_or.reduce(flags * own, axis=1), self.find(flags, own)
        found["jump"] |= has(ours, Flag.JUMP | Flag.EDGE) & ~found["blink"] & ~found["muscle"]
        for flag in (Flag.MISSING, Flag.FLAT, Flag.RAILED):
            found[str(flag.name).lower()] = has(ours, flag)
        causes = np.zeros(len(flags), np.int8)
        for code, cause in enumerate(CAUSES):
            if cause and cause not in ignore:
                causes[found[cause]] = code
        return causes

    def _blink(self, swinging: Array) -> Mask:
        """It begins on enough channels, and lasts while any of them swings."""
        index = np.arange(1, len(swinging) + 1)
        began = np.maximum.accumulate(np.where(swinging >= self._eyes_needed, index, 0))
        ended = np.maximum.accumulate(np.where(swinging == 0, index, 0))
        blink = began + self._blinking / 2 > ended
        self._blinking = bool(blink[-1])
        return blink
