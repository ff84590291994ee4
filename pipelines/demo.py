"""Simulated tick files, whose prices have a known number of factors."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from .. import InputError
from ..ops.simulate.volumes import log_volumes
from .forecast.long import long_table
from .store import open as open_store

DAYS, SERIES, FACTORS, TICKS = 200, 40, 3, 156
BARS = 78  # of five minutes; each has two ticks
WIDTH = 40  # characters, of the chart in the terminal
MARK = "# Simulated by `curvepanel demo`. These are not market data."
CONFIG = f"""{MARK}
store = "demo.store"

[source]
files = "simulated/{{series}}.csv"
time = "time"

[curves]
period = "XNYS"
step = "5min"

[smooth]
size = 12

[fields.price]
kind = "price"

[fields.volume]
value = "size"
kind = "volume"

[models.market]
method = "functional-factors"
horizon = 1

[models.flow]
method = "auto"
field = "volume"
horizon = 1
"""


def planted_loadings(seed: int) -> np.ndarray:
    return np.random.default_rng([seed, 0]).uniform(-1, 1, (SERIES, FACTORS)) * np.sqrt(3)


def write_demo(folder: Path, seed: int) -> Path:
    """Write the ticks and their `panel.toml`. Each day's factor curves follow on from the day before."""
    import exchange_calendars

    config = folder / "panel.toml"
    if folder.is_file() or (any(folder.glob("*")) and not (config.is_file() and MARK in config.read_text())):
        raise InputError(f"{folder} holds other files. Name a new folder for the demo.")
    (folder / "simulated").mkdir(parents=True, exist_ok=True)
    config.write_text(CONFIG)
    days: Any = exchange_calendars.get_calendar("XNYS", start="2024-01-02", end="2024-12-31").schedule[:DAYS]
    opens, closes = (
        days[side].dt.tz_localize(None).to_numpy("datetime64[ms]")[:, None] for side in ("open", "close")
    )
    random, apart = np.random.default_rng([seed, 1]), np.arange(TICKS).astype("m8[ms]")
    scores = random.normal(size=(DAYS, FACTORS, 3)) / [1, 2, 3]
    for day in range(1, DAYS):
        scores[day] += 0.7 * scores[day - 1]
    volumes = np.exp(log_volumes(np.random.default_rng([seed, 2]), DAYS, SERIES, BARS))
    for index, loading in enumerate(planted_loadings(seed)):
        at = (np.arange(TICKS) + random.uniform(0.01, 0.99, (DAYS, TICKS))) / TICKS
        common = np.einsum("tk,tik->ti", loading @ scores, np.sin(at[..., None] * np.pi * [0.5, 1.5, 2.5]))
        returns = 0.002 * common + 0.0004 * random.normal(size=at.shape).cumsum(axis=1)
        level = random.uniform(50, 300) * np.exp(np.cumsum(returns[:, -1]) - returns[:, -1])
        ticks = {  # no two share a millisecond
            "time": (opens + (closes - opens - apart[-1]) * at + apart).ravel(),
            "price": (level[:, None] * np.exp(returns)).round(2).ravel(),
            "size": (volumes[:, index] / 2).repeat(TICKS // BARS).astype(int),
        }
        path = folder / "simulated" / f"SIM{index:02}.csv"
        pl.DataFrame(ticks).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%S%.3fZ")
    return config


def compare(folder: Path, seed: int) -> dict[str, Any]:
    """What was planted beside what was found."""
    model = open_store(folder / "demo.store").model("market")
    planted = np.linalg.qr(planted_loadings(seed))[0]
    return {
        "simulated": True,
        "planted_factors": FACTORS,
        "found_factors": int(model["rank"]),
        "loadings_recovered": float(np.sum((planted.T @ model["loadings"].values) ** 2) / FACTORS),
    }


def tomorrow_lines(folder: Path) -> list[str]:
    """The first series' next volume curve and its band, at every sixth bar and the last."""
    table = long_table(open_store(folder / "demo.store").forecast("flow").isel(series=0))
    rows = table.iloc[[*range(0, len(table) - 1, 6), -1]].values.tolist()
    unit = max(row[4] for row in rows) / WIDTH
    lines = [f"Volume of {rows[0][0]} on {rows[0][1]:%Y-%m-%d}, in shares a bar, with its 90% band"]
    for _, time, mean, low, high, _ in rows:
        left, middle, right = (round(each / unit) for each in (low, mean, high))
        band = " " * left + "-" * (middle - left) + "o" + "-" * (right - middle)
        lines.append(f"  {time:%H:%M}  {mean:>9,.0f}  {low:>9,.0f} to {high:>9,.0f}  {band}")
    return lines
