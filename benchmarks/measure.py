"""Timing calls, and watching the memory of commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

T = TypeVar("T")
PROGRAM = Path(sys.executable).with_name("curvepanel")


class Row(NamedTuple):
    work: str
    against: str
    figure: float
    bound: str  # "at most" or "at least"
    target: float
    detail: str
    unit: str = "×"

    def __str__(self) -> str:
        met = self.figure <= self.target if self.bound == "at most" else self.figure >= self.target
        figure = f"{self.figure:,.{2 if self.figure < 10 else 0}f}{self.unit}" + (
            "" if met else ", **missed**"
        )
        target = f"{self.bound} {self.target:,g}{self.unit}"
        return f"| {self.work} | {self.against} | {target} | {figure} | {self.detail} |"


def timed(call: Callable[[], T], repeats: int = 3, prepare: Callable[[], object] = tuple) -> tuple[float, T]:
    """The least of several times, and the last result."""
    seconds = []
    for _ in range(repeats):
        prepare()
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


class Done(NamedTuple):
    seconds: float
    peak: float  # MB resident, of the command and its children together
    output: dict[str, Any]


def command(*arguments: object) -> Done:
    """Run `curvepanel … --json`. The peak is sampled, and never below the kernel's own figure."""
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile() as output:
        process = psutil.Popen([PROGRAM, *map(str, arguments), "--json"], stdout=output)
        while process.poll() is None:
            with suppress(psutil.Error, OSError):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family), _high_water(process.pid))
            time.sleep(0.1)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, arguments)
        output.seek(0)
        return Done(time.perf_counter() - start, peak / 1e6, json.load(output))


def _high_water(pid: int) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines() if os.path.isdir("/proc") else []
    return next((int(line.split()[1]) * 1024 for line in lines if line.startswith("VmHWM")), 0)
