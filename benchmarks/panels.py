"""Simulated raw files, written a piece at a time, and the configurations that read them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import exchange_calendars
import numpy as np
import polars as pl

METHODS = ["functional-factors", "predictive-factors", "stochastic-trends", "unit-root-factors"]
ALL_MODELS = {method: {"method": method} for method in METHODS}
PERSISTENCE = np.array([1, 1, 0.7, 0.7, 0.7])  # two trends and three stationary factors


def curves(periods: int, series: int, points: int) -> Iterator[np.ndarray]:
    """Each period's (series, point) prices."""
    random = np.random.default_rng(0)
    loadings, scores = random.normal(size=(series, 5)), np.zeros(5)
    shapes = np.cos(np.outer(np.arange(5), np.linspace(0, np.pi, points)))
    for _ in range(periods):
        scores = PERSISTENCE * scores + random.normal(size=5) * np.where(PERSISTENCE == 1, 0.3, 1)
        yield (500 + (loadings * scores) @ shapes + random.normal(size=(series, points))).round(2)


def write_files(folder: Path, stamps: np.ndarray, series: int, kind: str, rows: int = 750_000) -> None:
    """Files of about `rows` rows of symbol, time and price, for (period, point) stamps."""
    (folder / "raw").mkdir(parents=True)
    names, values = pl.Series([f"S{index:05}" for index in range(series)]), curves(*_shape(stamps, series))
    step = max(1, rows // (series * stamps.shape[1]))
    for first in range(0, len(stamps), step):
        times = stamps[first : first + step]
        prices = np.stack([next(values) for _ in times], axis=1)
        table = pl.DataFrame(
            {
                "symbol": names.gather(np.repeat(np.arange(series), times.size)),
                "time": np.tile(times.ravel(), series),
                "price": prices.ravel(),
            }
        )
        path = folder / "raw" / f"{first:06}.{kind}"
        if kind == "csv":
            table.write_csv(path, datetime_format="%Y-%m-%d %H:%M:%S")
        else:
            table.write_parquet(path)


def _shape(stamps: np.ndarray, series: int) -> tuple[int, int, int]:
    return len(stamps), series, stamps.shape[1]


def write_config(folder: Path, kind: str, grid: dict[str, Any], smooth: dict[str, Any]) -> Path:
    source = {"files": f"raw/*.{kind}", "series": "symbol", "time": "time", "value": "price"}
    tables = {"source": source | {"timezone": "UTC", "settle": 0}, "curves": grid, "smooth": smooth}
    (folder / "base.json").write_text(json.dumps(tables))
    return with_models(folder, ALL_MODELS)


def with_models(folder: Path, models: dict[str, dict[str, Any]]) -> Path:
    """Write the folder's panel.toml with these models."""
    tables = json.loads((folder / "base.json").read_text())
    lines = ['store = "panel.store"']
    for name, table in (tables | {f"models.{name}": model for name, model in models.items()}).items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    (folder / "panel.toml").write_text("\n".join(lines))
    return folder / "panel.toml"


def minutes(folder: Path, days: int, series: int, kind: str) -> Path:
    """390 one-minute bars for each New York trading day."""
    calendar = exchange_calendars.get_calendar("XNYS", start="2015-01-02", end="2025-12-31")
    opens = calendar.opens[:days].dt.tz_localize(None).to_numpy("datetime64[ms]")
    write_files(folder, opens[:, None] + np.arange(390) * np.timedelta64(1, "m"), series, kind)
    return write_config(folder, kind, {"period": "XNYS", "step": "1min"}, {"size": 24})


def hours(folder: Path, days: int, series: int) -> Path:
    """24 hourly values a day, which make 24 coefficients."""
    first = np.datetime64("2015-01-01" if days < 50_000 else "1700-01-01", "ms")
    stamps = first + np.arange(days * 24).reshape(days, 24) * np.timedelta64(1, "h")
    write_files(folder, stamps, series, "parquet")
    return write_config(folder, "parquet", {"period": "day", "step": "1h"}, {"size": 24, "penalty": 1e-6})


def bars(folder: Path, days: int, series: int) -> Path:
    """A file for each day, of five-minute bars: prices moved by three factors, and volumes that persist."""
    calendar = exchange_calendars.get_calendar("XNYS", start="2015-01-02", end="2025-12-31")
    opens = calendar.opens[:days].dt.tz_localize(None).to_numpy("datetime64[ms]")
    random, steps = np.random.default_rng(0), np.arange(78)
    names = pl.Series([f"S{index:05}" for index in range(series)]).gather(np.repeat(np.arange(series), 78))
    loadings, sizes = random.normal([1, 0, 0], 0.5, (series, 3)), random.normal(8, 1, (series, 1))
    close, activity = np.full((series, 1), 200.0), np.zeros((series, 1))
    (folder / "raw").mkdir(parents=True)
    for day, start in enumerate(opens):
        returns = loadings @ random.normal(size=(3, 78)) + 2 * random.normal(size=(series, 78))
        prices = close * np.exp(5e-4 * returns.cumsum(axis=1))
        close = prices[:, -1:]
        activity = 0.8 * activity + 0.2 * (
            loadings[:, :1] * random.normal() + random.normal(size=close.shape)
        )
        volumes = np.exp(sizes + activity + (steps / 39 - 1) ** 2 + 0.5 * random.normal(size=prices.shape))
        times = np.tile(start + steps * np.timedelta64(5, "m"), series)
        columns = {"price": prices.round(2).ravel(), "volume": volumes.astype(int).ravel()}
        pl.DataFrame({"symbol": names, "time": times} | columns).write_parquet(
            folder / f"raw/{day:04}.parquet"
        )
    tables = {
        "source": {
            "files": "raw/*.parquet",
            "series": "symbol",
            "time": "time",
            "timezone": "UTC",
            "settle": 0,
        },
        "curves": {"period": "XNYS", "step": "5min"},
        **{f"fields.{kind}": {"value": kind, "kind": kind} for kind in ("price", "volume")},
    }
    (folder / "base.json").write_text(json.dumps(tables))
    return with_models(folder, {})
