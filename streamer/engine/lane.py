"""A thread for heavy steps, which follows the fast lane at its own pace."""

import threading
from collections import deque
from collections.abc import Callable
from time import monotonic

from streamer.chunk import Gap, join
from streamer.engine.chain import Chain, Tick
from streamer.engine.scheduling import give_way
from streamer.step import LONGEST_CHUNK, Compiled

# Waking for each small chunk would only take the GIL from the fast lane.
_BATCH = 0.04
_AFTER = 0.002  # seconds after a chunk, by when the fast lane's results have been delivered


class Lane:
    """Runs a chain on the ticks that the fast lane has finished.

    It may fall `backlog` seconds behind, and then catches up in large chunks. Past that it drops
    what is waiting, cuts its steps, and tells `overrun`. `then` is a lane that needs what this one
    makes, and gets each tick after it. Without an `overrun`, as on a file, `offer` waits instead.

    What comes until it is `ready`, as while its steps compile, is excused.
    """

    def __init__(
        self,
        chain: Chain,
        rate: float,
        backlog: float,
        overrun: Callable[[Gap], None] | None,
        then: "Lane | None" = None,
    ) -> None:
        self.nodes = chain.nodes
        self._chain = chain
        self._rate = rate
        self._backlog = backlog * rate
        self._overrun = overrun
        self._needs = {name for node in chain.nodes for name in node.needs}
        self._needs |= then._needs if then else set()
        self._then = then
        self._waiting: deque[Tick] = deque()
        self._samples = self._done = self._excused = 0
        self._lock, self.ready = threading.Condition(), threading.Event()
        for node in self.nodes:
            node.preparing = bool(node.worker) or isinstance(node.step, Compiled)
        if not any(node.preparing for node in self.nodes):
            self.ready.set()
        self._last = 0.0, _BATCH  # when a chunk was offered, and its length
        self._closing, self._wake = False, threading.Event()
        self._name = ", ".join(node.name for node in chain.nodes)
        self._thread = threading.Thread(target=self._work, name=f"lane {self._name}", daemon=True)
        self._thread.start()

    def excuse(self, samples: int) -> None:
        """So many came before the lane could start.

        Until it has caught up, it may be that much later, and `close` waits for as many.
        """
        with self._lock:
            self._excused = max(self._excused, samples)

    def offer(self, tick: Tick, urgent: bool = False) -> None:
        """Queue a tick. Live, it never waits for the steps."""
        signals = {name: chunk for name, chunk in tick.signals.items() if name in self._needs}
        results = {name: rows for name, rows in tick.results.items() if name in self._needs}
        with self._lock:
            self._waiting.append(Tick(tick.newest, tick.samples, signals, results, tick.cut))
            self._samples += tick.samples
            if tick.samples > 1:  # a chunk's first sample may come ahead of it
                self._last = monotonic(), tick.samples / self._rate
            if self._overrun is None:
                self._wake.set()
                self._lock.wait_for(lambda: self._samples <= self._backlog or self._closing)
                return
            if not self.ready.is_set():
                self._excused = max(self._excused, self._samples)
            gap = self._drop() if self._samples > self._backlog + self._excused else None
        if gap:
            self._overrun(gap)
        if urgent:
            self._wake.set()

    def close(self, patience: float | None) -> None:
        """Finish what is waiting. What is still there after `patience` seconds is an overrun."""
        self._closing = True
        self._wake.set()
        self.ready.wait()
        owed = self._done + self._excused
        while self._excused and self._done < owed and self.working:
            self._thread.join(_BATCH)
        self._thread.join(patience)
        with self._lock:
            gap = self._drop() if self._samples else None
        if gap and self._overrun:
            self._overrun(gap)
        self._thread.join(patience)

    def abandon(self) -> None:
        """Drop what is waiting, and end without a word."""
        with self._lock:
            self._waiting.clear()
            self._samples, self._closing = 0, True
            self._lock.notify_all()
        self._wake.set()

    @property
    def working(self) -> bool:
        return self._thread.is_alive()

    def _drop(self) -> Gap:
        first = next(tick for tick in self._waiting if tick.samples)
        start = round(first.newest * self._rate) + 1 - first.samples
        gap = Gap(start, self._samples, f"overrun of {self._name}")
        for node in self.nodes:
            node.overrun += gap.lost
        self._waiting = deque([Tick((start - 1) / self._rate, cut=True)])
        self._samples = 0
        return gap

    def _work(self) -> None:
        self._chain.prepare()
        self.ready.set()
        if not self.nodes[0].worker:  # with one, it holds the GIL briefly, and must get it done
            give_way()
        while True:
            self._wake.wait(self._until_lull())
            self._wake.clear()
            closing = self._closing
            while batch := self._take():
                self._chain.run(tick := _merge(batch))
                self._done += tick.samples
                if self._then:
                    self._then.excuse(self._excused)
                    self._then.offer(tick, urgent=True)
            if 0 < self._excused <= self._done:
                self._excused = 0
            if closing:
                return

    def _until_lull(self) -> float:
        """About `_BATCH`. If chunks come evenly, brief work then ends before the next one."""
        offered, period = self._last
        period = min(period, _BATCH)
        return _BATCH - (monotonic() - offered - _AFTER + _BATCH) % period

    def _take(self) -> list[Tick]:
        """The oldest ticks, up to a cut or the longest chunk."""
        batch: list[Tick] = []
        room = LONGEST_CHUNK * self._rate
        with self._lock:
            while self._waiting and not (
                batch and (batch[-1].cut or self._waiting[0].samples > room)
            ):
                batch.append(self._waiting.popleft())
                room -= batch[-1].samples
                self._samples -= batch[-1].samples
            self._lock.notify_all()
        return batch


def _merge(batch: list[Tick]) -> Tick:
    merged = Tick(batch[-1].newest, sum(tick.samples for tick in batch), cut=batch[-1].cut)
    for name in {name for tick in batch for name in tick.signals}:
        chunks = [chunk for tick in batch if (chunk := tick.signals.get(name))]
        if chunks:
            merged.signals[name] = join(chunks)
    for tick in batch:
        for name, results in tick.results.items():
            merged.results.setdefault(name, []).extend(results)
    return merged
