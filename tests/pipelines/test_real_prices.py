"""The main job on real intraday prices."""

import csv
import gc
import gzip
import json
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from distributed import Client, LocalCluster
from support import call, call_json, spawn

import curvepanel as cp
from curvepanel.pipelines.panel.source import as_source
from curvepanel.storage.store.arrays import StoredArray

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

CONFIG = """
store = "us.store"

[source]
files = "{files}"
{source}

[curves]
period = "XNYS"
step = "{step}"
{curves}

[smooth]
transform = "cumulative-return"
basis = "bspline"
size = 16
penalty = "gcv"
{smooth}

[models.market]
method = "functional-factors"
"""
HALF_DAYS = ["2025-07-03", "2025-11-28", "2025-12-24"]


def write_config(folder, files, source, step="5min", curves="", smooth=""):
    path = folder / "panel.toml"
    path.write_text(CONFIG.format(files=files, source=source, step=step, curves=curves, smooth=smooth))
    return path


def us_config(folder, data, curves=""):
    source = 'time = "datetime"\nvalue = "close"\ntimezone = "America/New_York"'
    return write_config(folder, data / "prices/us_5min/{series}_5min.csv.gz", source, curves=curves)


@pytest.fixture(scope="module")
def folder(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("us")
    done = call("run", us_config(folder, data))
    assert (done.status, done.err) == (0, "")
    (folder / "summary.txt").write_text(done.out)
    return folder


@pytest.fixture(scope="module")
def store(folder):
    return cp.open(folder / "us.store")


@pytest.fixture(scope="module")
def slow_eigenvalues(store):
    """Of M = Σ_k ∫∫ Σ_k(u, v) W(v) Σ_k(u, v)' du dv, with W(v) = Q (Q'Σ_0(v, v) Q)⁻¹ Q'."""
    model = store.model("market")
    curves = store.curves().sel(time=model.time, series=model.series).load()

    def at_nodes(order):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        nodes = (np.arange(13)[:, None] + (nodes + 1) / 2).ravel() / 13  # 16 cubic B-splines: 13 pieces
        values = cp.evaluate(curves, nodes).values
        values = np.nan_to_num(values - np.nanmean(values, axis=0))
        return np.moveaxis(values, 2, 0).copy(), np.tile(weights, 13) / 26

    (at_u, du), (at_v, dv) = at_nodes(4), at_nodes(40)
    q, n = model.projection.values, len(model.time)
    total = np.zeros((len(q), len(q)))
    for y_v, weight in zip(at_v, dv, strict=True):
        inverse = np.linalg.inv(q.T @ (y_v.T @ y_v / n) @ q)
        for k in range(1, 5):
            sigma_q = at_u[:, k:].transpose(0, 2, 1) @ (y_v[:-k] @ q) / (n - k)
            total += weight * np.tensordot(du[:, None, None] * sigma_q @ inverse, sigma_q, ((0, 2), (0, 2)))
    return np.linalg.eigvalsh(total)[::-1]


def test_the_summary_says_what_was_read_and_set_aside(folder):
    summary = (folder / "summary.txt").read_text()
    assert "Read 1,653,498 rows from 101 files" in summary
    assert "18,541 rows: outside market hours" in summary
    assert "222 periods (2025-04-24 to 2026-03-12) by 101 series by 78 points" in summary
    assert f"half days, not missing data: {', '.join(HALF_DAYS[:2])}" in summary
    assert "Left out 13 mostly missing periods: 2025-04-24 to 2025-05-09 (12)" in summary


def test_observations_are_the_files_values(store, data):
    observed = store.observations()
    assert observed.shape == (222, 101, 78)
    day = observed.sel(series="AAPL", time="2025-06-02").values
    assert (day[0], day[-1]) == (201.73, 201.79)
    with gzip.open(data / "prices/us_5min/AAPL_5min.csv.gz", "rt") as text:
        closes = {row["datetime"]: float(row["close"]) for row in csv.DictReader(text)}
    for date in ("2025-06-02", "2025-10-31", "2025-11-03", "2026-03-09"):  # round both clock changes
        stamps = [f"{date} {minute // 60:02}:{minute % 60:02}:00" for minute in range(570, 960, 5)]
        assert observed.sel(series="AAPL", time=date).values.tolist() == [closes[each] for each in stamps]


def test_half_days_are_whole_curves_and_thin_days_are_left_out(store):
    curves, model = store.curves(), store.model("market")
    half = curves.sel(series="AAPL", time=HALF_DAYS)
    assert half["count"].values.tolist() == [42] * 3
    assert half["status"].values.tolist() == [0] * 3
    assert np.array_equal(model.time, curves.time[12:-1])
    assert (curves["count"][:12] > 0).sum("series").values.tolist() == [4] * 12
    assert "2026-03-12" in json.loads(model.attrs["notes"])[0]


def test_eigenvalues_are_the_papers_double_integral(store, slow_eigenvalues):
    np.testing.assert_allclose(store.model("market").eigenvalues, slow_eigenvalues, rtol=1e-8)


@pytest.mark.parametrize("chunks", [(222, 101, 16), (50, 7, 16), (31, 100, 5)])
def test_any_chunks_in_memory_give_the_same(store, slow_eigenvalues, chunks):
    curves = (
        store.curves().coefficients.load().chunk(dict(zip(("time", "series", "basis"), chunks, strict=True)))
    )
    np.testing.assert_allclose(cp.functional_factors(curves).eigenvalues, slow_eigenvalues, rtol=1e-8)


def test_other_chunks_on_two_worker_processes_give_the_same(data, tmp_path, slow_eigenvalues):
    config = us_config(tmp_path, data, "chunks = [23, 17]")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        call_json("run", config, "--scheduler", cluster.scheduler_address)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert min(executed.values()) > 0
    model = cp.open(tmp_path / "us.store").model("market")
    np.testing.assert_allclose(model.eigenvalues, slow_eigenvalues, rtol=1e-8)


def test_a_prefect_flow_gives_the_same(data, tmp_path, slow_eigenvalues):
    done = spawn("run", us_config(tmp_path, data), "--prefect", "--json")
    assert (done.status, done.err) == (0, "")
    assert json.loads(done.out)["ingest"]["read"]["rows"] == 1_653_498
    model = cp.open(tmp_path / "us.store").model("market")
    np.testing.assert_allclose(model.eigenvalues, slow_eigenvalues, rtol=1e-8)


def test_a_second_run_commits_nothing(folder, store):
    assert cp.run(folder / "panel.toml")["changed"] is False
    assert cp.open(folder / "us.store").snapshot == store.snapshot
    stages = [each["stage"] for each in call_json("log", folder / "us.store")["commits"]]
    assert stages == ["fit", "smooth", "ingest"]


def test_a_stores_curves_are_read_directly_even_after_earlier_ones_are_freed(store):
    earlier, later = store.curves(), store.curves()
    del earlier
    gc.collect()
    assert isinstance(as_source(later).data, StoredArray)


def test_show_prints_the_evidence(folder, store):
    shown = call("show", folder / "us.store").out
    assert f"{float(store.model('market').eigenvalues[0]):.4g}" in shown
    assert "222 periods" in repr(store)


def test_parquet_files_of_one_day_with_prices_as_text(data, tmp_path):
    files = data / "prices/etf_5min/{series}/*/*/*.parquet"
    cp.run(write_config(tmp_path, files, 'time = "timestamp"\nvalue = "close"'))
    store = cp.open(tmp_path / "us.store")
    raw = pl.read_parquet(data / "prices/etf_5min/TQQQ/2025/11/2025-11-03.parquet")
    (opening,) = raw.filter(pl.col("timestamp") == datetime(2025, 11, 3, 14, 30, tzinfo=UTC))["close"]
    assert store.observations().sel(series="TQQQ", time="2025-11-03").values[0] == float(opening)
    assert store.model("market").loadings.series.values.tolist() == ["SOXL", "SPXL", "TQQQ"]


def test_thinly_traded_minutes(data, tmp_path):
    files = data / "prices/us_1min_sparse/{series}/2024.csv.gz"
    cp.run(
        write_config(tmp_path, files, 'time = "timestamp"\nvalue = "close"', "1min", "", 'fill = "previous"')
    )
    store = cp.open(tmp_path / "us.store")
    first = store.observations().sel(series="AZO", time="2024-01-02").values
    np.testing.assert_array_equal(first[:3], [2584.43, np.nan, 2571.62])
    assert store.observations().shape[1:] == (6, 390)
    assert store.model("market").sizes["time"] > 200
