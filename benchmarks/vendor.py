"""An exchange as a vendor ships it, against Polars scanning the same files to Parquet.

The files are Stooq's five-minute bars of 1,000 NASDAQ listings, copied under new symbols to 4,000.
"""

import gzip
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from measure import PROGRAM, Row, command

import curvepanel as cp

DATA = Path(os.environ.get("CURVEPANEL_DATA") or Path(__file__).parents[2] / "shared" / "data")
COPIES = 4
CONFIG = """store = "panel.store"
[source]
files = "{files}"
time = ["<DATE>", "<TIME>"]
series = "<TICKER>"
format = "HHMMSS"
timezone = "Europe/Warsaw"
settle = 0
[curves]
period = "XNYS"
step = "5min"
[fields.price]
value = "<CLOSE>"
kind = "price"
"""
VOLUME = '[fields.volume]\nvalue = "<VOL>"\nkind = "volume"\n'
POLARS = """
import glob, os, sys
import polars as pl
files = [each for each in sorted(glob.glob(sys.argv[1])) if os.path.getsize(each)]
types = {"<DATE>": pl.String, "<TIME>": pl.String, "<CLOSE>": pl.Float64}
time = (pl.col("<DATE>") + pl.col("<TIME>")).str.to_datetime("%Y%m%d%H%M%S")
time = time.dt.replace_time_zone("Europe/Warsaw").dt.convert_time_zone("America/New_York")
table = pl.scan_csv(files, schema_overrides=types).select(symbol="<TICKER>", time=time, price="<CLOSE>")
table.sink_parquet(sys.argv[2])
"""
LAYOUTS = {"stocks": "a file for each stock", "days": "a file for each day", "one": "one file"}


def write_layouts(folder: Path) -> None:
    """The same rows in each of the layouts."""
    for name in LAYOUTS:
        (folder / name).mkdir(parents=True)
    for copy in range(COPIES):
        for path in sorted((DATA / "prices" / "nasdaq_5min").iterdir()):
            # A prefix keeps the copies of a stock out of one chunk, where they would compress to nothing.
            text = re.sub(rb"\n(?=\w)", f"\n{copy}".encode(), gzip.decompress(path.read_bytes()))
            (folder / "stocks" / f"{copy}{path.stem}").write_bytes(text)
        files = [each for each in sorted(folder.glob(f"stocks/{copy}*")) if each.stat().st_size]
        table = pl.scan_csv(files, infer_schema=False).collect()
        days = {f"days/{day}.txt": own for (day,), own in table.group_by("<DATE>")}
        for name, rows in (days | {"one/all.txt": table}).items():
            with (folder / name).open("ab") as stream:
                rows.write_csv(stream, include_header=not copy)
    for path in folder.glob("*/*.txt"):
        os.utime(path, (1e9, 1e9))  # so that no run waits for it to settle


def measured(store: Path, *commands: tuple[object, ...]) -> list[tuple[float, float]]:
    """Each command's least time, and least CPU time. They take turns, so that a slow spell meets them all.

    An ingest starts with no store.
    """
    runs: list[list[tuple[float, float]]] = [[] for _ in commands]
    for _ in range(int(os.environ.get("REPEATS", "3"))):
        for own, arguments in zip(runs, commands, strict=True):
            if "ingest" in arguments:
                shutil.rmtree(store, ignore_errors=True)
            os.sync()
            start, used = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run(list(map(str, arguments)), check=True, capture_output=True)
            own.append((time.perf_counter() - start, sum(os.times()[2:4]) - used))
    return [tuple(np.min(own, axis=0)) for own in runs]


def check(folder: Path) -> None:
    """Some series against the Parquet's rows within market hours."""
    stored = cp.open(folder / "panel.store").observations()
    clock = pl.col("time").dt.hour().cast(int) * 60 + pl.col("time").dt.minute()
    for name in stored["series"].values[::499]:
        rows = pl.scan_parquet(folder / "polars.parquet").filter(
            pl.col("symbol") == name, clock.is_between(570, 959)
        )
        values = stored.sel(series=name).values.ravel()
        assert np.array_equal(values[~np.isnan(values)], rows.sort("time").collect()["price"].to_numpy())


def ratio(
    work: str, against: str, ours: tuple[float, float], theirs: tuple[float, float], target: float
) -> Row:
    detail = f"{ours[0]:.1f} s against {theirs[0]:.1f} s; in CPU time, {ours[1] / theirs[1]:.2f}×"
    return Row(work, against, ours[0] / theirs[0], "at most", target, detail)


def vendor(folder: Path, python: str = "", layouts: tuple[str, ...] = tuple(LAYOUTS)) -> Iterator[Row]:
    if not (folder / "stocks").exists():
        write_layouts(folder)
    store, parquet = folder / "panel.store", folder / "polars.parquet"
    config, both = folder / "panel.toml", folder / "both.toml"
    for name in layouts:
        config.write_text(CONFIG.format(files=f"{name}/*.txt"))
        rival = sys.executable, "-c", POLARS, f"{folder}/{name}/*.txt", parquet
        polars, ours = measured(store, rival, (PROGRAM, "ingest", config))
        check(folder)
        work = f"Ingest 16 million real rows, as {LAYOUTS[name]}"
        yield ratio(work, "time, to Polars' to Parquet", ours, polars, 2)
        if name == "stocks":
            size, other = sum(each.stat().st_size for each in store.rglob("*")), parquet.stat().st_size
            detail = f"{size / 1e6:.0f} MB against {other / 1e6:.0f} MB"
            yield Row("Its store", "size, to the Parquet", size / other, "at most", 2, detail)
            command("run", config)
            idle, polars = measured(store, (PROGRAM, "run", config), rival)
            yield ratio("`run` with nothing new", "time, to that of Polars", idle, polars, 0.5)
            both.write_text(config.read_text() + VOLUME)
            two, one = measured(store, (PROGRAM, "ingest", both), (PROGRAM, "ingest", config))
            yield ratio("Ingest price and volume", "time, to price alone", two, one, 1.4)
