import re

import numpy as np
import polars as pl
import pytest
from support import call, call_json

import curvepanel as cp
from curvepanel.pipelines.execution.engine import start_engine
from curvepanel.storage.store.arrays import StoredArray

METHODS = ["functional-factors", "predictive-factors", "stochastic-trends", "unit-root-factors"]


def write(folder, days, series, methods):
    random = np.random.default_rng(0)
    time = np.datetime64("2000-01-01", "ms") + np.arange(days * 24) * np.timedelta64(1, "h")
    for index in range(series):
        values = random.normal(size=len(time)).cumsum()
        pl.DataFrame({"time": time, "value": values}).write_parquet(folder / f"S{index}.parquet")
    config = 'store = "a.store"\n[source]\nfiles = "{series}.parquet"\nsettle = 0\n'
    config += '[curves]\nperiod = "day"\nstep = "1h"\n[smooth]\nsize = 24\n'
    config += "".join(f'[models.{method}]\nmethod = "{method}"\n' for method in methods)
    (folder / "panel.toml").write_text(config)
    return folder / "panel.toml"


@pytest.mark.parametrize("method", METHODS)
def test_the_plan_foretells_the_shape_and_the_passes(tmp_path, monkeypatch, method):
    config = write(tmp_path, 60, 5, [method])
    plan = call_json("run", config, "--dry-run")
    assert not (tmp_path / "a.store").exists()
    read, get = [], StoredArray.__getitem__

    def counting(array, key):
        read.append(get(array, key).size * (array.path == "curves/coefficients"))
        return get(array, key)

    monkeypatch.setattr(StoredArray, "__getitem__", counting)
    panel = cp.run(config)["ingest"]["panel"]
    assert all(plan[key] == panel[key] for key in ("periods", "series", "points", "files"))
    planned = 1 + plan["passes"][method]
    assert planned <= sum(read) / (60 * 5 * 24) <= planned + 1
    assert "up to date" in call("run", config, "--dry-run").out


def test_too_small_a_budget_is_refused_before_any_work_with_one_that_is_not(tmp_path):
    config = write(tmp_path, 3000, 130, METHODS[:1])
    done = call("run", config, "--memory", "500MB")
    assert done.status == 2
    assert not (tmp_path / "a.store").exists()
    least = int(re.search(r"least that would work is (\d+)MB", done.err)[1])
    assert call("run", config, "--dry-run", "--memory", f"{least - 1}MB").status == 2
    assert call_json("run", config, "--dry-run", "--memory", f"{least}MB")["peak"] <= least * 1e6


def test_a_long_panel_is_told_of_the_keyword_that_would_fit(tmp_path):
    done = call("run", write(tmp_path, 20_000, 10, METHODS[3:]), "--memory", "500MB")
    assert (done.status, "lower its components" in done.err) == (2, True)


def test_an_array_too_large_for_the_budget_is_refused():
    with (
        start_engine(memory="500MB"),
        pytest.raises(cp.InputError, match=r"least that would work is --memory"),
    ):
        cp.gram(np.random.default_rng(0).normal(size=(5000, 2, 2)))


def test_a_horizon_that_the_budget_cannot_hold_is_refused_once_the_series_are_known(tmp_path):
    """The first, middle and last of these files show only three series."""
    time = np.datetime64("2024-01-01", "ms") + np.arange(12 * 24) * np.timedelta64(1, "h")
    for index in range(150):
        table = pl.DataFrame({"time": time, "symbol": f"S{index}", "value": np.arange(len(time)) / 7})
        table.write_parquet(tmp_path / f"{index}.parquet")
    config = write(tmp_path, 0, 0, ["auto"])
    config.write_text(config.read_text().replace("{series}", "*") + "horizon = 1000\n")
    assert call_json("run", config, "--memory", "450MB", "--dry-run")["series"] == 3
    done = call("run", config, "--memory", "450MB")
    assert (done.status, "for 150 series" in done.err, "lower its horizon" in done.err) == (2, True, True)
    assert not (tmp_path / "a.store").exists()
    assert call("ingest", config, "--memory", "450MB").status == 0
    assert call("run", config, "--memory", "450MB", "--dry-run").err == done.err
