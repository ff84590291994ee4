"""What running every night costs, as ratios within one run. The prices are simulated.

python benchmarks/nightly.py [space] [history]
"""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import exchange_calendars
import numpy as np
import polars as pl
from measure import Row, command

import curvepanel as cp
from curvepanel.storage.store.collect import collect

POINTS = 78
LIMIT = 1.5
EXCHANGE = """store = "store"
source = { files = "raw/*.parquet", time = "time", series = "symbol", value = "price" }
curves = { period = "XNYS", step = "65min", chunks = [32, 128] }
smooth = { transform = "cumulative-return", size = 4 }
"""


def write_days(folder: Path, days: range, series: int, points: int = POINTS) -> None:
    """A Parquet file for each trading day: prices in cents, driven by three factors."""
    opens = exchange_calendars.get_calendar("XNYS", start="2010-01-01", end="2024-12-31").opens_nanos
    loadings = np.random.default_rng(0).normal(size=(series, 3))
    names = np.repeat([f"S{index:04}" for index in range(series)], points)
    (folder / "raw").mkdir(parents=True, exist_ok=True)
    for day in days:
        random = np.random.default_rng([1, day])
        steps = loadings @ random.normal(size=(3, points)) + random.normal(size=(series, points))
        stamps = np.tile(opens[day] + np.arange(points) * (390 * 60 * 10**9 // points), series).view("M8[ns]")
        prices = (100 * np.exp(1e-3 * steps.cumsum(axis=1))).round(2).ravel()
        path = folder / "raw" / f"{day:04}.parquet"
        table = pl.DataFrame({"time": stamps, "symbol": names, "price": prices})
        table.with_columns(pl.col("time").dt.replace_time_zone("UTC")).write_parquet(path)
        os.utime(path, (1e9, 1e9))  # so that no run waits for it to settle


def configuration(folder: Path, store: str, *, model: bool) -> dict[str, Any]:
    return {
        "store": str(folder / store),
        "source": {"files": f"{folder}/raw/*.parquet", "time": "time", "series": "symbol", "value": "price"},
        "curves": {"period": "XNYS", "step": "5min"},
        "smooth": {"transform": "cumulative-return"},
        "models": {"market": {"method": "functional-factors"}} if model else {},
    }


def disk_bytes(folder: Path) -> int:
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*"))


def space_ratio(nights: int = 252, series: int = 50, history: int = 20) -> float:
    """The disk space after nightly runs and `gc`, over that of one run. The first night brings `history`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_days(folder, range(history), series)
        for day in range(history, history + nights):
            write_days(folder, range(day, day + 1), series)
            cp.run(configuration(folder, "nightly", model=True))
        cp.run(configuration(folder, "once", model=True))
        once, uncollected = disk_bytes(folder / "once"), disk_bytes(folder / "nightly")
        collect(str(folder / "nightly"))
        kept = disk_bytes(folder / "nightly")
    print(
        f"One run: {once / 1e6:.1f}MB. Nightly: {uncollected / 1e6:.1f}MB, and {kept / 1e6:.1f}MB after gc."
    )
    return kept / once


def history_ratio(days: int = 256, series: int = 200, nights: int = 5) -> float:
    """The CPU time to ingest and smooth a new day after ten times `days`, over that after `days`.

    The two stores take turns, and the medians are compared.
    """
    with tempfile.TemporaryDirectory() as name:
        spent: dict[int, list[float]] = {days: [], 10 * days: []}
        for length in spent:
            write_days(Path(name, str(length)), range(length), series)
            cp.run(configuration(Path(name, str(length)), "store", model=False))
        for night in range(nights):
            for length, times in spent.items():
                folder = Path(name, str(length))
                write_days(folder, range(length + night, length + night + 1), series)
                start = time.process_time()
                summary = cp.run(configuration(folder, "store", model=False))
                times.append(time.process_time() - start)
                assert summary["ingest"]["read"]["files"] == 1
    short, long = map(statistics.median, spent.values())
    print(f"A new day: {short:.2f} s of CPU after {days:,} days, and {long:.2f} s after {10 * days:,}.")
    return long / short


def exchange(folder: Path, python: str = "", days: int = 33, series: int = 50_000) -> Iterator[Row]:
    """One more day after ten times `days`, against after `days`: as far into a chunk, and by the command.

    Days have six points and not 78, which spares the disk, and makes the bookkeeping weigh more.
    """
    costs = []
    for length in (days, days + 32 * round(9 * days / 32)):
        own = folder / str(length)
        write_days(own, range(length), series, 6)
        (own / "panel.toml").write_text(EXCHANGE)
        command("run", own / "panel.toml")
        nights = []
        for day in range(length, length + 2):
            write_days(own, range(day, day + 1), series, 6)
            start = sum(os.times()[2:4])
            done = command("run", own / "panel.toml")
            assert (done.output["ingest"]["read"]["files"], done.output["ingest"]["panel"]["series"]) == (
                1,
                series,
            )
            nights.append((sum(os.times()[2:4]) - start, done.peak))
        costs.append((length, *np.min(nights, axis=0)))
    (short, *few), (long, *many) = costs
    work = f"Ingest and smooth a new day of {series:,} series after {long}"
    for what, unit, less, more in zip(("CPU time", "peak memory"), ("s", "MB"), few, many, strict=True):
        yield Row(
            work,
            f"{what}, to after {short}",
            more / less,
            "at most",
            LIMIT,
            f"{more:,.1f} against {less:,.1f} {unit}",
        )


if __name__ == "__main__":
    measures = {"space": space_ratio, "history": history_ratio}
    ratios = {name: measures[name]() for name in sys.argv[1:] or measures}
    for name, ratio in ratios.items():
        print(f"{name}: {ratio:.2f} (at most {LIMIT})")
    sys.exit(max(ratios.values()) > LIMIT)
