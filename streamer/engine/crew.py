"""The heavy lanes of a run, and their workers."""

import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from streamer.engine.chain import Node, Tick
from streamer.engine.lane import Lane
from streamer.errors import log
from streamer.step import AnyStep, Paced

if TYPE_CHECKING:
    from streamer.engine.workers.worker import Worker

NewLane = Callable[[list[Node], Lane | None], Lane]  # given its nodes, and the lane that follows it


class Crew:
    """Workers for those `steps` that are known to be heavy start at once."""

    def __init__(self, steps: Sequence[AnyStep]) -> None:
        self._lanes: list[Lane] = []  # each before those that follow it
        self._first: list[Lane] = []
        self._workers = {id(step): _worker(step) for step in steps if step.heavy}

    def open(self, rows: list[list[list[Node]]], new_lane: NewLane) -> None:
        """`rows` are as `share_out` gives them."""
        heavy = {id(nodes[0].step): nodes[0] for row in rows for nodes in row}
        for key in self._workers.keys() - heavy.keys():
            if spare := self._workers.pop(key):
                spare.close()
        for key, node in heavy.items():
            worker = self._workers[key] = self._workers.get(key) or _worker(node.step)
            node.worker = worker if worker and worker.take(node) else None
        for row in rows:
            lane = None
            for nodes in reversed(row):
                self._lanes.insert(0, lane := new_lane(nodes, lane))
            self._first.append(self._lanes[0])
        if any(isinstance(node.step, Paced) for lane in self._lanes for node in lane.nodes):
            for lane in self._lanes:  # a participant's course must not begin before they can follow
                lane.ready.wait()

    def excuse(self, waiting: int) -> None:
        for lane in self._lanes:
            lane.excuse(waiting)

    def offer(self, tick: Tick) -> None:
        for lane in self._first:
            lane.offer(tick)

    def catch_up(self, patience: float | None) -> list[Node]:
        """Gives the nodes that are still at work after `patience` seconds."""
        for lane in self._lanes:
            lane.close(patience)
        return [node for lane in self._lanes if lane.working for node in lane.nodes]

    def close(self) -> None:
        for lane in self._lanes:
            lane.abandon()
        for worker in filter(None, self._workers.values()):
            worker.close()


def _worker(step: AnyStep) -> "Worker | None":
    from streamer.engine.workers.worker import Worker

    if getattr(sys, "frozen", False) or not sys.executable:  # it would start the application again
        return None
    try:
        return Worker(step)
    except OSError as error:
        log.warning("No process can be started (%s), so heavy steps may delay the others.", error)
        return None
