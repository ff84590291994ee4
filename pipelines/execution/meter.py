"""Holding a run to its memory: measuring its processes, and starting no more than there is room for."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

import psutil

from .memory import LEAST_TASK_BYTES, MB, PROCESS_BYTES, Budget, limit_heaps, release_memory

NEAR = 0.9  # of the budget; the rest is for what samples miss
SAMPLE_SECONDS = 0.02
UNTRIED_BYTES = 150 * MB  # for a task of a step until one has ended: some need this much for any block


class Meter:
    """The resident memory of this process, and of the workers of a local cluster's `client`."""

    def __init__(self, budget: Budget, client: Any = None) -> None:
        self.budget, self.client, self.process = budget, client, psutil.Process()
        limit_heaps()
        # What a notebook held before the run is not the run's.
        self.limit = int(NEAR * budget.total) + max(0, self.process.memory_info().rss - PROCESS_BYTES)

    def used(self) -> int:
        total = self.process.memory_info().rss
        for nanny in list(self.client.cluster.workers.values()) if self.client else ():
            with suppress(psutil.Error):  # it is being started anew
                total += psutil.Process(nanny.pid).memory_info().rss if nanny.pid else 0
        return total

    def free(self, wanted: int) -> int:
        """The room that is left, after giving back what was freed if it is less than `wanted`."""
        if self.limit - self.used() < wanted:
            release_memory()
            if self.client:
                self.client.run(release_memory, on_error="ignore")
        return self.limit - self.used()

    def task_bytes(self) -> int:
        """As planned, or a half or a quarter of it and so on, until the tasks fit in what is free."""
        size, lanes = self.budget.task_bytes, self.budget.lanes
        free = self.free(lanes * size)
        while lanes * size > free and size >= LEAST_TASK_BYTES // 2:
            size //= 2
        return size


class Throttle:
    """Counts the running tasks of one step, and learns from samples how much each of them takes.

    One task may always run. Without a meter, all may.
    """

    def __init__(self, meter: Meter | None) -> None:
        self.meter, self.running, self.tried = meter, 0, False
        self.resting, self.each = (meter.used(), meter.task_bytes()) if meter else (0, 0)
        self.changed, self.ended = threading.Condition(), threading.Event()

    def __enter__(self) -> Self:
        if self.meter:
            threading.Thread(target=self._sample, args=(self.meter,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()

    def _sample(self, meter: Meter) -> None:
        most = 1  # tasks at once so far; memory that they freed may still be resident
        while not self.ended.wait(SAMPLE_SECONDS):
            most = max(most, self.running)
            self.each = max(self.each, (meter.used() - self.resting) // most)

    def start(self, waiting: int) -> int:
        """How many of the `waiting` tasks start now."""
        count = waiting
        if self.meter:
            each = self.each if self.tried else max(self.each, UNTRIED_BYTES)
            # Those that run may not have reached their peak, and then the measure is too low.
            in_all = min(self.meter.budget.lanes, (self.meter.limit - self.resting) // each)
            count = min(waiting, in_all - self.running)
            count = min(count, self.meter.free(max(1, count) * each) // each)
            count = max(count, 0 if self.running else 1)
        self.running += count
        return count

    def end(self) -> None:
        self.running, self.tried = self.running - 1, True

    @contextmanager
    def turn(self) -> Iterator[None]:
        """For a task in a thread, which waits until it may start."""
        with self.changed:
            self.changed.wait_for(lambda: self.start(1))
        try:
            yield
        finally:
            with self.changed:
                self.end()
                self.changed.notify_all()
