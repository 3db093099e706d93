"""From single flashes to a choice, as in a speller."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from processors.decode.decoder import softmax
from processors.epochs.cues import Codes, Cue, spelling, spellings
from streamer.chunk import Floats
from streamer.errors import NeurotideError
from streamer.result import Variable

SURE = 0.99
_PAUSE = 1.0  # seconds without a flash, which end a round
_MOST = 3.0  # log odds that one flash may give, so that no artefact makes a choice


class Choices:
    """Adds up each item's evidence over a round of flashes, and chooses at most once in it.

    `shares` are the conditions' in training. The rarest is the response to the wanted item.
    """

    VARIABLES = (
        ("evidence", Variable(("time", "item"), about="probability that it is the wanted item")),
        ("choice", Variable(("time",), "str", about="the item, at the flash that settled it")),
        ("marker", Variable(("time",), "str", about="`choice` and the item")),
    )

    def __init__(self, table: Mapping[str, Codes], sure: float, rate: float) -> None:
        codes = [spellings(own) for own in table.values()]
        if len({frozenset(own) for own in codes if own}) < max(2, len(table)) or "" in table:
            raise NeurotideError(
                "`choices` needs two named items or more, each with its own set of markers. Write "
                'it as choices = { A = ["row 1", "column 1"], B = ["row 1", "column 2"] }.'
            )
        self.items, self._sure, self._pause = list(table), sure, _PAUSE * rate
        self.lit = {code: np.array([code in c for c in codes]) for own in codes for code in own}
        self._sums, self._last, self._chosen = np.zeros(len(table)), -np.inf, False

    def add(self, cue: Cue, confidence: Floats | None, shares: Floats) -> dict[str, Any]:
        """The values of `VARIABLES` after this flash. None is a flash that tells nothing."""
        if cue.sample - self._last > self._pause:
            self._sums[:], self._chosen = 0, False
        self._last, choice = max(self._last, cue.sample), ""
        if confidence is not None and not self._chosen:
            target = shares.argmin()
            odds = np.clip([confidence[target], shares[target]], 1e-9, 1 - 1e-9)
            ratio = np.subtract(*np.log(odds / (1 - odds)))
            self._sums += np.clip(ratio, -_MOST, _MOST) * self.lit[spelling(cue.text)]
        evidence = softmax(self._sums)
        if not self._chosen and evidence.max() >= self._sure:
            choice, self._chosen = self.items[evidence.argmax()], True
        return {"evidence": evidence, "choice": choice, "marker": choice and f"choice {choice}"}
