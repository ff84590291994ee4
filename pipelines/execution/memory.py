"""How a run's memory is shared out."""

import ctypes
import sys
from dataclasses import dataclass, replace

from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from ... import InputError

MB = 10**6
PROCESS_BYTES = 300 * MB  # an interpreter with the libraries loaded
LEAST_TASK_BYTES = 64 * MB
MOST_TASK_BYTES = 512 * MB  # larger blocks are no faster
SOLVER_COPIES = 6  # of a matrix: itself, its twin under the other fill, and an eigen-solver's work
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # of glibc's malloc.h


@dataclass(frozen=True)
class Budget:
    total: int  # for all of the run's processes
    lanes: int  # tasks at once
    overhead: int  # what the processes hold before any data
    expected: int = 0  # the lanes that a cluster may have before a step ends

    @property
    def task_bytes(self) -> int:
        """Tasks share half of what is free; the other half is for the matrices that they add up to."""
        return min(MOST_TASK_BYTES, (self.total - self.overhead) // (2 * self.lanes))

    def for_one_task(self) -> "Budget":
        return replace(
            self, total=(self.total - self.overhead) // self.lanes, lanes=1, overhead=0, expected=0
        )


def as_bytes(memory: str | int) -> int:
    try:
        return parse_bytes(memory)
    except ValueError:
        raise InputError(f'"{memory}" is no amount of memory. Write it as in --memory 2GB.') from None


def make_budget(memory: str | int | None, lanes: int, processes: int) -> Budget:
    """The budget of a run with `processes` workers beside its own. By default, 3/4 of the machine."""
    if lanes < 1:
        raise InputError(f"--workers is {lanes}. Give 1 or more.")
    overhead = PROCESS_BYTES * (1 + processes)
    least = overhead + 2 * max(1, processes) * LEAST_TASK_BYTES
    total = max(least, _machine_bytes() * 3 // 4) if memory is None else as_bytes(memory)
    if total < least:
        raise InputError(f"--memory {memory} cannot work: the least that would is {least // MB}MB.")
    return Budget(total, min(lanes, (total - overhead) // (2 * LEAST_TASK_BYTES)), overhead)


def release_memory() -> None:
    """Ask glibc to give back what finished tasks freed. It keeps hundreds of MB otherwise."""
    _glibc("malloc_trim", 0)


def reuse_memory() -> None:
    """Ask glibc to keep freed blocks for the next batch, which would otherwise pay for fresh pages."""
    _glibc("mallopt", M_MMAP_THRESHOLD, 2**25)
    _glibc("mallopt", M_TRIM_THRESHOLD, 2**27)


def limit_heaps() -> None:
    """glibc gives its threads up to eight heaps a core, and never releases the last 64 MB or so of each.

    It heeds this limit only while it has no more than eight.
    """
    _glibc("mallopt", M_ARENA_MAX, CPU_COUNT)


def _glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def _machine_bytes() -> int:
    import psutil

    return psutil.virtual_memory().total
