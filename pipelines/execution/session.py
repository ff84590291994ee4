"""Starting a store's writer and an engine together."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ...storage.store.repository import Snapshot
from ...storage.store.writer import Writer, writing
from .engine import Engine, start_engine
from .memory import limit_heaps


@dataclass(frozen=True)
class Options:
    workers: int | None = None
    memory: str | int | None = None
    scheduler: str | None = None
    wait: float = 0
    rebuild: bool = False


@contextmanager
def computing(snapshot: Snapshot, options: Options) -> Iterator[Engine]:
    """An engine whose workers are known to reach the store. Those that join are checked as the work ends."""
    with start_engine(options.workers, options.memory, options.scheduler) as engine:
        if engine.client is None:
            yield engine
            return
        from .cluster import check_workers

        known = check_workers(engine.client, snapshot)
        try:
            yield engine
        except Exception:
            with suppress(OSError):  # the scheduler may be what failed
                check_workers(engine.client, snapshot, known)
            raise
        check_workers(engine.client, None, known)  # only another version would spoil work that succeeded


@contextmanager
def updating(location: str, options: Options, *, create: bool = False) -> Iterator[tuple[Writer, Engine]]:
    if options.memory is not None and options.scheduler is None:
        limit_heaps()  # before the store starts its threads
    with (
        writing(location, create=create, wait=options.wait) as writer,
        computing(writer.head, options) as engine,
    ):
        yield writer, engine
