"""Every stage on a scheduler and workers of their own, with the files and the store on S3."""

import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
import s3fs
import xarray as xr
from desk import Desk
from distributed import Client, get_worker
from support import call, call_json, free_port, until

import curvepanel as cp
from curvepanel.pipelines.execution import cluster as clusters
from curvepanel.pipelines.execution.engine import start_engine, watching
from curvepanel.storage.store.arrays import StoredArray

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

DAYS, SERIES, POINTS, SIZE = 48, 64, 96, 48
METHODS = ["functional-factors", "predictive-factors", "stochastic-trends", "unit-root-factors"]


@contextmanager
def running(*arguments, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen([sys.executable, "-m", *arguments], start_new_session=True, **quiet, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def worker(address, *arguments, **options):
    flags = ["--nthreads", "1", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    return running("distributed.cli.dask_worker", address, *flags, *arguments, **options)


@pytest.fixture(scope="module")
def s3():
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    with running("moto.server", "-H", "127.0.0.1", "-p", str(port)), pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        s3fs.S3FileSystem.clear_instance_cache()
        system = s3fs.S3FileSystem(endpoint_url=endpoint, key="dummy", secret="dummy")
        for _ in range(60):
            with suppress(Exception):
                system.mkdir("desk")
                break
            time.sleep(0.5)
        yield system
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture(scope="module")
def client(s3):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    flags = [
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--dashboard-address",
        "127.0.0.1:0",
        "--no-dashboard",
    ]
    with ExitStack() as stack:
        stack.enter_context(running("distributed.cli.dask_scheduler", *flags))
        stack.enter_context(worker(address, "--nworkers", "2"))
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client


def config(store, files):
    return {
        "store": str(store),
        "source": {"files": f"{files}/{{date}}.parquet", "series": "symbol", "settle": 0},
        "curves": {"period": "day", "step": "15min", "chunks": [16, 16]},
        "smooth": {"size": SIZE},
        "models": {method: {"method": method} for method in METHODS},
    }


@pytest.fixture(scope="module")
def expected(s3, tmp_path_factory):
    """The same files run on this machine, with no cluster."""
    folder, random = tmp_path_factory.mktemp("raw"), np.random.default_rng(0)
    level, loadings = 0, random.normal(size=(SERIES, 1))
    for day in np.datetime64("2025-01-01") + np.arange(DAYS):
        level = 0.7 * level + random.normal(size=POINTS).cumsum()
        rows = {
            "symbol": np.repeat([f"S{index}" for index in range(SERIES)], POINTS),
            "time": np.tile(day + np.arange(POINTS) * np.timedelta64(900_000, "ms"), SERIES),
            "price": (loadings * level + random.normal(size=(SERIES, POINTS))).ravel(),
        }
        pl.DataFrame(rows).write_parquet(folder / f"{day}.parquet")
        s3.put(str(folder / f"{day}.parquet"), f"desk/raw/{day}.parquet")
    cp.run(config(folder / "local.store", folder))
    return cp.open(folder / "local.store")


def assert_same(store, expected):
    xr.testing.assert_equal(store.observations(), expected.observations())
    xr.testing.assert_allclose(store.curves(), expected.curves(), rtol=1e-10)
    for name in METHODS:
        ours, theirs = store.model(name), expected.model(name)
        assert ours.attrs["conclusion"] == theirs.attrs["conclusion"]
        xr.testing.assert_allclose(ours.loadings, theirs.loadings, atol=1e-7)


def test_the_panel_stays_on_the_workers(client, expected, monkeypatch):
    moved, read, gather, get = [], [0], clusters.gather, StoredArray.__getitem__

    def measured_gather(client, leaves, *others):
        results = gather(client, leaves, *others)
        moved.append(len(pickle.dumps([leaves, results])))
        return results

    def measured_get(array, key):
        read.append(get(array, key).nbytes)
        return get(array, key)

    with monkeypatch.context() as patch, client.as_current():
        patch.setattr(clusters, "gather", measured_gather)
        patch.setattr(StoredArray, "__getitem__", measured_get)
        cp.run(config("s3://desk/one", "s3://desk/raw"))
    assert len(moved) >= 6
    assert max(*moved, sum(read)) < DAYS * SERIES * SIZE * 8 / 2
    assert_same(cp.open("s3://desk/one"), expected)


def test_a_worker_killed_in_each_stage_changes_nothing(client, expected):
    due = ["reading", "merging", "smoothing", "Gram matrix"]

    def kill(what, done, total):
        if what in due and done == 0:
            client.wait_for_workers(2, timeout=120)
            pids[:] = client.run(os.getpid).values()
        if what in due and done == 1:
            due.remove(what)
            os.kill(pids[0], signal.SIGKILL)

    pids, token = [], watching.set(kill)
    try:
        cp.run(config("s3://desk/two", "s3://desk/raw"), scheduler=client.scheduler.address)
    finally:
        watching.reset(token)
    assert due == []
    assert_same(cp.open("s3://desk/two"), expected)


@pytest.mark.parametrize(
    ("fault", "words"), [("package", "Install it on every worker"), ("store", "cannot open")]
)
def test_an_unfit_worker_is_named_at_the_start(client, expected, tmp_path, fault, words):
    (tmp_path / "curvepanel.py").write_text("raise ImportError('not here')")
    elsewhere = {"AWS_ENDPOINT_URL": os.environ["AWS_ENDPOINT_URL"] + "/elsewhere/"}
    changes = {"PYTHONPATH": str(tmp_path)} if fault == "package" else elsewhere
    client.wait_for_workers(2, timeout=120)
    with worker(client.scheduler.address, "--no-nanny", env=os.environ | changes):
        client.wait_for_workers(3, timeout=120)
        with pytest.raises(cp.InputError, match=f"worker at tcp://127.0.0.1.*{words}"):
            cp.run(config(f"s3://desk/{fault}", "s3://desk/raw"), scheduler=client.scheduler.address)
    until(lambda: len(client.nthreads()) == 2)
    assert cp.open(f"s3://desk/{fault}").log() == []


def test_a_worker_that_joins_gets_work_in_that_step_and_counts_in_the_next(client, tmp_path):
    def task():
        """Of the first workers', none ends until the third has begun one."""
        if (address := get_worker().address) not in first:
            (tmp_path / "begun").touch()
        for _ in range(1200):
            if not (tmp_path / "begun").exists():
                time.sleep(0.1)
        return address

    client.wait_for_workers(2, timeout=120)
    first = set(client.nthreads())
    with start_engine(scheduler=client.scheduler.address) as engine:
        tasks, lanes = [task] * engine.lanes, engine.budget.lanes
        with worker(client.scheduler.address, "--no-nanny"):
            assert len(set(engine.map("waiting", tasks)) - first) == 1
    until(lambda: len(client.nthreads()) == 2)
    assert (lanes, engine.budget.lanes) == (2, 3)


def test_nothing_is_published_if_a_worker_of_another_version_joins(client, tmp_path):
    def join(what, done, total):
        if (what, done) == ("reading", 0):
            older = "import curvepanel; curvepanel.__version__ = '0.0'"
            stack.enter_context(worker(client.scheduler.address, "--no-nanny", "--preload", older))
            client.wait_for_workers(3, timeout=120)

    desk = Desk(tmp_path).deliver_days([0])
    client.wait_for_workers(2, timeout=120)
    with ExitStack() as stack, pytest.raises(cp.InputError, match=r"has curvepanel 0\.0, not"):
        stack.callback(watching.reset, watching.set(join))
        cp.run(desk.config, scheduler=client.scheduler.address)
    until(lambda: len(client.nthreads()) == 2)
    assert not desk.store.exists()


def test_upkeep_on_s3(s3, expected, monkeypatch):
    monkeypatch.setattr("curvepanel.storage.store.collect.CLOCK_MARGIN", timedelta(seconds=-5))
    store, tables = "s3://desk/kept", config("s3://desk/kept", "s3://desk/raw") | {"models": {}}
    cp.run(tables | {"smooth": {"size": 6}})
    call_json("tag", store, "coarse")
    cp.run(tables | {"smooth": {"size": 24}})
    cp.run(tables)
    before = s3.du("desk/kept")
    call_json("gc", store)
    s3.invalidate_cache()
    assert s3.du("desk/kept") < before
    call_json("verify", store)
    assert cp.open(store, at="coarse").curves().load().sizes["basis"] == 6
    xr.testing.assert_allclose(cp.open(store).curves(), expected.curves())


def test_a_scheduler_that_is_not_there(tmp_path):
    (tmp_path / "panel.toml").write_text('store = "a.store"\n[source]\nfiles = "*.csv"')
    done = call("run", tmp_path / "panel.toml", "--scheduler", "nonsense://127.0.0.1:9")
    assert (done.status, "Check --scheduler" in done.err) == (2, True)
