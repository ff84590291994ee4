"""Results that pass through the disk, against the same results held in memory."""

import tempfile

import numpy as np
import polars as pl
import pytest
import xarray as xr

import curvepanel as cp
from curvepanel.pipelines.execution import spill
from curvepanel.pipelines.methods.common import each
from curvepanel.storage.store import arrays

EACH = {"each": True, "horizon": 2}
MODELS = {
    "predictive": {"method": "predictive-factors", "quantiles": [0.2], "update": True} | EACH,
    "trends": {"method": "stochastic-trends"} | EACH,
    "roots": {"method": "unit-root-factors"} | EACH,
    "joint": {"method": "functional-factors", "horizon": 3},
    "flow": {"method": "auto", "horizon": 2, "quantiles": [0.2], "update": True},
}


def deliver(folder, name, series, seed):
    """Volumes with a trend in every other series. Those whose names end in x list too late to be fitted."""
    random, days = (
        np.random.default_rng(seed),
        np.datetime64("2024-01-01", "ms") + 864 * 10**5 * np.arange(70),
    )
    times, tables = (days[:, None] + np.arange(6) * np.timedelta64(4, "h")).ravel()[:-4], []
    for at, symbol in enumerate(series):
        level = np.repeat(random.normal(size=70).cumsum(), 6)[:-4] * (at % 2) / 3
        volumes = np.exp(8 + level + random.normal(size=len(times)) / 3).round()
        table = pl.DataFrame({"time": times, "symbol": symbol, "volume": volumes})
        tables.append(table.tail(20) if symbol.endswith("x") else table)
    pl.concat(tables).write_parquet(folder / f"{name}.parquet")


def test_a_run_that_spills_stores_the_same(tmp_path, monkeypatch):
    def run(store, models, **options):
        source = {"files": f"{tmp_path}/*.parquet", "time": "time", "series": "symbol", "settle": 0}
        config = {
            "store": str(tmp_path / store),
            "source": source | {"timezone": "UTC"},
            "curves": {"period": "day", "step": "4h", "chunks": [32, 2]},
            "fields": {"volume": {"value": "volume", "kind": "volume", "size": 4}},
            "models": models,
        }
        cp.run(config, **options)
        return cp.open(tmp_path / store)

    deliver(tmp_path, "first", ["C", "Dx", "Ex", "G", "H"], 0)
    for store in ("held", "spilled"):
        run(store, {})
    deliver(tmp_path, "later", ["A", "B", "F", "I"], 1)  # so that series are not stored in order of name
    held, saved, save = run("held", MODELS), [], np.save
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    monkeypatch.setattr(np, "save", lambda path, block: (saved.append(block.ndim), save(path, block)))
    monkeypatch.setattr(spill, "HELD_SHARE", 0)
    monkeypatch.setattr(each, "SLAB_BYTES", 2 * 70 * 4 * 8)
    monkeypatch.setattr(each, "RULE_BYTES", 5000)
    monkeypatch.setattr(arrays, "SLAB_BYTES", 500)
    found = run("spilled", MODELS)
    assert set(saved) == {3, 4}
    assert not list((tmp_path / "scratch").iterdir())
    for name in MODELS:
        for read in (cp.Store.model, cp.Store.forecast):
            one, other = read(held, name), read(found, name)
            xr.testing.assert_allclose(one, other)
            assert one.attrs | {"lineage": ""} == other.attrs | {"lineage": ""}


def test_outside_a_stage_nothing_is_spilled(monkeypatch):
    monkeypatch.setattr(spill, "HELD_SHARE", 0)
    block = np.ones((2, 3))
    assert spill.spilled(block, 1) is block
    with spill.spilling():
        kept = spill.spilled(block, 1)
        assert np.array_equal(spill.loaded(kept), block)
    with pytest.raises(FileNotFoundError):
        spill.loaded(kept)
