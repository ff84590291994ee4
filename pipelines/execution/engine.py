"""Where tasks run: Dask's threads in this process, worker processes, or an existing cluster."""

import operator
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache, partial, reduce
from typing import Any, TypeVar

from dask.base import compute
from dask.callbacks import Callback
from dask.delayed import delayed
from dask.system import CPU_COUNT
from threadpoolctl import ThreadpoolController

from .memory import Budget, make_budget, release_memory
from .meter import Meter, Throttle

T = TypeVar("T")
Progress = Callable[[str, int, int], None]  # what, done, total
STREAMED = 4


@dataclass
class Engine:
    budget: Budget = field(default_factory=lambda: make_budget(None, CPU_COUNT, 0))
    client: Any = None
    progress: Progress | None = None
    nested: bool = False  # within a task, whose own tasks run in turn
    meter: Meter | None = None  # holds the run to its budget
    revise: Callable[[Budget], Budget] | None = None  # after each step, for the workers that came and went

    @property
    def lanes(self) -> int:
        """How many tasks to cut work up for. `budget.lanes` of them run at once, unless workers join."""
        return max(self.budget.lanes, self.budget.expected)

    @property
    def task_bytes(self) -> int:
        """What one task may hold."""
        return self.meter.task_bytes() if self.meter else self.budget.task_bytes

    def make_room(self) -> None:
        """Between the steps of long work outside any task: give back what was freed, if the limit is near."""
        if self.meter:
            self.meter.free(self.budget.task_bytes)

    def map(self, what: str, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """Run functions of no arguments. For a cluster they must pickle, and be small."""
        return self._run(what, tasks, None)

    def stream(self, what: str, tasks: Sequence[Callable[[], T]]) -> Iterator[T]:
        """As `map`, but a few for each lane at a time, for results that cannot all be held."""
        size = STREAMED * self.lanes
        for done in range(0, len(tasks), size):
            yield from self._run(what, tasks[done : done + size], None, done, len(tasks))

    def sum(self, what: str, tasks: Sequence[Callable[[], T]], add: Callable = operator.add) -> T:
        """Run them, and add their results in a tree."""
        return self._run(what, tasks, add)[0]

    def _run(
        self, what: str, tasks: Sequence[Callable[[], Any]], add: Callable | None, done: int = 0, of: int = 0
    ) -> list[Any]:
        if self.nested or not tasks:
            results = (task() for task in tasks)
            return [reduce(add, results)] if add else list(results)

        def tick(step: int = 1) -> None:
            nonlocal done
            done += step
            if self.progress:
                self.progress(what, done, of or len(tasks))

        tick(0)
        with Throttle(self.meter) as throttle:
            wrapped = [_Task(task, self.budget, None if self.client else throttle) for task in tasks]
            leaves, outputs = _graph(what, wrapped, add)
            if self.client is None:
                return _in_threads(self.lanes, leaves, outputs, tick)
            from .cluster import gather

            results = gather(self.client, leaves, outputs, tick, throttle)
        if self.revise:
            self.budget = self.revise(self.budget)
        return results


class _Task:
    """Hides a function's arguments from Dask, which would compute the arrays that it found among them."""

    def __init__(self, function: Callable[[], Any], budget: Budget, throttle: Throttle | None) -> None:
        self.function, self.budget, self.throttle = function, budget, throttle

    def __call__(self) -> Any:
        turn = self.throttle.turn() if self.throttle else nullcontext()
        with turn, using(Engine(self.budget.for_one_task(), nested=True)):
            return self.function()


def _graph(what: str, tasks: Sequence[_Task], add: Callable | None) -> tuple[list[Any], list[Any]]:
    """The tasks as Dask's, and the outputs: themselves, or their sum."""
    name = f"{what.replace(' ', '_')}-{uuid.uuid4().hex}"  # what Dask's dashboard shows
    level = leaves = [delayed(task, name=name)(dask_key_name=(name, at)) for at, task in enumerate(tasks)]
    while add and len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [delayed(add, pure=False)(*pair) for pair in pairs] + level[len(level) // 2 * 2 :]
    return leaves, level


def _in_threads(lanes: int, leaves: list[Any], outputs: list[Any], tick: Callable[[int], None]) -> list[Any]:
    keys = {leaf.key for leaf in leaves}
    callback: Any = Callback(posttask=lambda key, *_: tick(key in keys))
    threads = min(lanes, len(leaves))
    pool = ThreadPoolExecutor(threads, "curvepanel")
    wait, started = True, time.monotonic()
    try:
        with _blas().limit(limits=max(1, lanes // threads), user_api="blas"):
            return list(compute(*outputs, scheduler="threads", pool=pool, callbacks=[callback._callback]))
    except KeyboardInterrupt:
        wait = False
        raise
    finally:
        pool.shutdown(wait, cancel_futures=True)
        if time.monotonic() - started > 0.5:  # brief steps used little, and would pay for it
            release_memory()


def one_blas_thread() -> AbstractContextManager[object]:
    return _blas().limit(limits=1, user_api="blas")


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is limited too)

    return ThreadpoolController()


_current: ContextVar[Engine | None] = ContextVar("engine", default=None)
watching: ContextVar[Progress | None] = ContextVar("progress", default=None)  # told by the engines started


def current_engine() -> Engine:
    """The engine of the enclosing run; else the active Dask client; else this machine's cores."""
    if engine := _current.get():
        return engine
    if "distributed" in sys.modules:
        from .cluster import active_client

        if (client := active_client()) is not None:
            return _on_cluster(client, None)
    return Engine()


def _on_cluster(client: Any, memory: str | int | None) -> Engine:
    from .cluster import budget_of, revised_budget

    return Engine(budget_of(client, memory), client, revise=partial(revised_budget, client, memory))


@contextmanager
def using(engine: Engine) -> Iterator[Engine]:
    token = _current.set(engine)
    try:
        yield engine
    finally:
        _current.reset(token)


@contextmanager
def start_engine(
    workers: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
) -> Iterator[Engine]:
    """Make an engine the current one, and stop what was started for it afterwards."""
    with ExitStack() as stack:
        if scheduler is not None:
            from .cluster import connect

            engine = _on_cluster(stack.enter_context(connect(scheduler)), memory)
        elif workers is not None:
            from .cluster import local_cluster

            budget = make_budget(memory, workers, workers)
            client = stack.enter_context(local_cluster(workers))
            engine = Engine(budget, client, meter=None if memory is None else Meter(budget, client))
        else:
            engine = current_engine()
            if memory is not None and engine.client is not None:
                engine = _on_cluster(engine.client, memory)
            elif memory is not None:
                budget = make_budget(memory, engine.lanes, 0)
                engine = replace(engine, budget=budget, meter=Meter(budget))
        yield stack.enter_context(using(replace(engine, progress=watching.get())))
