"""A folder into which simulated files are delivered, for the tests of nightly runs."""

import json
import multiprocessing
import os
import resource
import signal
import time
from datetime import datetime, timedelta
from importlib import import_module, metadata
from pathlib import Path

import numpy as np
import xarray as xr
from support import call

import curvepanel as cp

POINTS = 12
FIRST = datetime(2024, 3, 1)
MARKET = {"method": "functional-factors", "lags": 1, "directions": 2, "rank": 1}
FIELDS = {
    "source": {"value": None},
    "fields.price": {"kind": "price", "transform": "none", "fill": "none"},
    "fields.volume": {"kind": "volume"},
    "fields.volatility": {"kind": "volatility", "of": "price"},
}


def volume(price):
    """Of the bar that has this price. One in five has none."""
    return round(1e4 * price) % 5 * 100


def price(day, name, point, version=0):
    own = np.random.default_rng([day + 1000, point, version, *name.encode()]).normal()
    loading = np.random.default_rng(list(name.encode())).normal()
    return round(100 + 3 * loading * np.sin(day / 3) * (1 + point / POINTS) + own, 4)


def rows(days, names, points=range(POINTS), version=0):
    return {(d, name, p): price(d, name, p, version) for d in days for name in names for p in points}


class Desk:
    """Chunks of 4 periods by 2 series, so that a small panel has many blocks."""

    def __init__(self, folder, **tables):
        self.folder, self.files = Path(folder), {}
        self.store, self.config = self.folder / "desk.store", self.folder / "panel.toml"
        (self.folder / "raw").mkdir(parents=True)
        self.tables = {
            "source": {
                "files": "raw/*.csv",
                "time": "time",
                "series": "symbol",
                "value": "price",
                "settle": 0,
            },
            "curves": {"period": "day", "step": "2h", "chunks": [4, 2]},
            "smooth": {"size": 5, "penalty": 0.001},
        }
        self.configure(**tables)

    @property
    def has_fields(self):
        return "fields.volume" in self.tables

    def configure(self, models=None, **tables):
        if models is not None:
            self.tables = {key: each for key, each in self.tables.items() if not key.startswith("models.")}
            tables |= {f"models.{name}": each for name, each in models.items()}
        for name, keys in tables.items():
            self.tables[name] = self.tables.get(name, {}) | keys
        lines = ['store = "desk.store"']
        for name, keys in self.tables.items():
            lines += [f"[{name}]", *(f"{k} = {json.dumps(v)}" for k, v in keys.items() if v is not None)]
        self.config.write_text("\n".join(lines))

    def deliver(self, name, cells):
        """Write a file of {(day, series, point): value}, dated long ago so that no run waits for it."""
        self.files[name], path = dict(cells), self.folder / "raw" / f"{name}.csv"
        lines = (
            f"{FIRST + timedelta(days=day, hours=2 * point):%Y-%m-%dT%H:%M:%SZ},{series},{value}"
            + (f",{volume(value)}" if self.has_fields else "")
            for (day, series, point), value in cells.items()
        )
        path.write_text("\n".join(["time,symbol,price" + (",volume" if self.has_fields else ""), *lines, ""]))
        os.utime(path, (1e9, 1e9))
        return path

    def deliver_days(self, days, names="ABCDE", **options):
        for day in days:
            self.deliver(f"day{day}", rows([day], names, **options))
        return self

    def run(self):
        return cp.run(self.config)

    def open(self, at=None):
        return cp.open(self.store, at)

    def expected(self):
        """The observations, worked out from the deliveries alone."""
        cells = {key: value for each in self.files.values() for key, value in each.items()}
        days, names = [key[0] for key in cells], sorted({key[1] for key in cells})
        values = np.full((max(days) - min(days) + 1, len(names), POINTS), np.nan)
        for (day, name, point), value in cells.items():
            values[day - min(days), names.index(name), point] = value
        time = np.datetime64(FIRST, "ns") + np.arange(min(days), max(days) + 1).astype("m8[D]")
        return xr.DataArray(values, {"time": time, "series": names}, ("time", "series", "point"))

    def assert_complete(self):
        stored, expected = self.open().observations(), self.expected()
        assert stored["series"].values.tolist() == expected["series"].values.tolist()
        np.testing.assert_array_equal(stored["time"], expected["time"])
        np.testing.assert_array_equal(stored, expected)
        if self.has_fields:
            self.assert_fields(expected.values)

    def assert_fields(self, prices):
        """A step with no bar has a volume of 0, unless its day has no bar or has not come so far."""
        store, seen = self.open(), ~np.isnan(prices)
        volumes = np.where(
            seen.any(axis=2, keepdims=True), np.vectorize(volume)(np.nan_to_num(prices)), np.nan
        )
        volumes[-1, :, np.flatnonzero(seen[-1].any(axis=0))[-1] + 1 :] = np.nan
        np.testing.assert_array_equal(store.observations("volume"), volumes)
        returns = np.diff(np.log(prices), axis=2, prepend=np.nan)
        np.testing.assert_array_equal(store.observations("volatility"), np.abs(returns))

    def single_run(self, folder):
        """Another desk, which got the final files at once."""
        other = Desk(folder, **self.tables)
        for name, cells in self.files.items():
            other.deliver(name, cells)
        other.run()
        return other


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def in_process(*arguments, largest_file=None):
    """Start the command in a process that has done its imports. Its exit code is the command's status."""
    context, preload = (
        multiprocessing.get_context("forkserver"),
        ["curvepanel.cli.main", "xarray", "zarr", "dask.array"],
    )
    if metadata.version("icechunk").startswith("1."):  # 2 starts threads on import, which a fork loses
        preload.append("curvepanel.pipelines.run")
    context.set_forkserver_preload([*preload, "polars", "scipy.interpolate", "pydantic"])
    ready, tell = context.Pipe(duplex=False)
    process = context.Process(target=_command, args=(arguments, largest_file, tell), daemon=True)
    process.start()
    assert ready.poll(300)
    process.cpu_at_start = ready.recv()
    return process


def _command(arguments, largest_file, tell):
    signal.alarm(300)  # a hang fails the test
    import_module("curvepanel.pipelines.run")
    if largest_file is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    tell.send(time.process_time())
    os._exit(call(*arguments).status)
