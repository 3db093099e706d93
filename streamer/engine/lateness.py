"""Noticing a step that cannot keep up, and saying what would help."""

from collections import Counter, deque
from collections.abc import Sequence

from streamer.engine.chain import Node

_REPORTS = 8  # over which the lag must grow
_GROWTH = 1.0  # seconds
_RELIEF = {
    "hop": "a longer `hop`",
    "spacing": "a wider `spacing`",
    "pairs": "fewer `pairs`",
    "speeds": "fewer `speeds`",
    "freqs": "fewer `freqs`",
}


def relief(node: Node) -> str:
    """What to change so that a step takes less time."""
    own = [advice for setting, advice in _RELIEF.items() if hasattr(node.step, setting)]
    return f"Give it {', '.join([*own, 'fewer `channels`'])}, or put a `resample` step before it."


class Lateness:
    """Follows the lag of the steps from one report to the next."""

    def __init__(self) -> None:
        self._past: deque[dict[Node, tuple[float, float, float]]] = deque(maxlen=_REPORTS)
        self._named: set[Node] = set()

    def check(self, nodes: Sequence[Node], newest: float) -> str | None:
        """A warning, once for each culprit. A step that is busy with one long fit is not late."""
        self._past.append(
            {node: (newest - node.reached, node.reached, node.busy) for node in nodes}
        )
        first, middle, last = (self._past[at] for at in (0, len(self._past) // 2, -1))
        if len(self._past) < _REPORTS or first.keys() != last.keys():
            return None
        late = [
            node
            for node in nodes
            if not node.failure
            and last[node][0] - first[node][0] > _GROWTH
            and middle[node][0] - first[node][0] > _GROWTH / 4  # not a fit that has just begun
            and self._longest_standstill(node) < _REPORTS // 2
        ]
        culprit = max(late, key=lambda node: last[node][2] - first[node][2], default=None)
        if culprit is None or culprit in self._named:
            return None
        self._named.add(culprit)
        lag = last[culprit][0]
        return f"Step '{culprit.name}' is {lag:.0f} s late, and falling behind. {relief(culprit)}"

    def _longest_standstill(self, node: Node) -> int:
        return max(Counter(report[node][1] for report in self._past).values())
