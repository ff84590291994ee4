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
