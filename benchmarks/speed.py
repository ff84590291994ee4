"""Ratios of times. Each comparison also checks that its two sides agree."""

import io
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import panels
import polars as pl
import xarray as xr
from distributed import Client, LocalCluster
from measure import Row, command, timed
from nightly import history_ratio
from numpy.testing import assert_allclose

import curvepanel as cp
from curvepanel.pipelines.run import Options, load_config, run_stages

STORED = "2,520 × 1,000 × 24"


def peer(python: str, task: str, source: Path) -> tuple[float, np.ndarray]:
    target = source.with_name("peer.npz")
    subprocess.run([python, Path(__file__).with_name("peers.py"), task, source, target], check=True)
    with np.load(target) as saved:
        return float(saved["seconds"]), saved["result"]


def stages(config: Path, *names: str) -> dict:
    return run_stages(load_config(config), names, Options())


def clear(folder: Path) -> None:
    """Remove the store, and let the disk catch up."""
    shutil.rmtree(folder / "panel.store", ignore_errors=True)
    os.sync()


def ingest(folder: Path, python: str) -> Iterator[Row]:
    config = panels.minutes(folder, 257, 500, "csv")
    files = sorted(folder.glob("raw/*"))
    times = pl.col("time").str.to_datetime("%Y-%m-%d %H:%M:%S")
    typed, _ = timed(lambda: sum(len(pl.read_csv(file).with_columns(times)) for file in files), 2)
    bare, rows = timed(lambda: sum(len(pl.read_csv(file)) for file in files), 2)
    ours, summary = timed(lambda: stages(config, "ingest"), 2, partial(clear, folder))
    assert summary["ingest"]["read"]["rows"] == rows
    first = pl.read_csv(files[0])["price"].to_numpy().reshape(500, -1, 390)
    stored = cp.open(folder / "panel.store").observations()[: first.shape[1]]
    assert np.array_equal(stored.transpose("series", ...), first)
    work, detail = f"Ingest {rows / 1e6:.0f} million CSV rows", f"{ours:.1f} s against {typed:.1f} s"
    yield Row(work, "time, to Polars' parse with times", ours / typed, "at most", 3, detail)
    yield Row(
        "The same",
        "time, to its parse that leaves times as text",
        ours / bare,
        "at most",
        3,
        f"against {bare:.1f} s",
    )


def smoothing(folder: Path, python: str) -> Iterator[Row]:
    """scikit-fda is given fewer curves where it is slow, and rates are compared."""
    random = np.random.default_rng(0)
    truth = np.sin(random.uniform(6, 9, (200_000, 1)) * np.linspace(0, 1, 390))
    complete = truth + 0.1 * random.normal(size=truth.shape)
    gappy = complete.copy()
    gappy[:, 1:-1][random.random((len(gappy), 388)) < 0.1] = np.nan
    for work, values, penalty, task, count, target in (
        ("Smooth complete curves", complete, 0, "plain", len(complete), 3),
        ("The same with GCV", complete, "gcv", "gcv", 3000, 200),
        ("With 10% gaps", gappy, 0, "gaps", 2000, 200),
        ("With both", gappy, "gcv", "gaps", 2000, 100),
    ):
        np.save(folder / "curves.npy", values[:count])
        seconds, fitted = peer(python, task, folder / "curves.npy")
        ours, curves = timed(
            lambda v=values, p=penalty: cp.smooth(v.reshape(2000, 100, -1), size=24, penalty=p)
        )
        mine = cp.evaluate(curves.isel(time=slice(count // 100))).values.reshape(count, -1)
        if penalty == 0:
            assert_allclose(mine, fitted, atol=1e-8)
        else:  # scikit-fda picks one penalty for all curves, so the fits differ: ours must be about as near
            assert np.std(mine - truth[:count]) < 1.1 * np.std(fitted - truth[:count])
        rates = len(values) / ours, count / seconds
        detail = f"{rates[0]:,.0f} against {rates[1]:,.0f} curves a second"
        yield Row(work, "speed, to scikit-fda", rates[0] / rates[1], "at least", target, detail)


def stored(folder: Path, python: str) -> Iterator[Row]:
    config = panels.hours(folder, 2520, 1000)
    stages(config, "ingest", "smooth")
    store = cp.open(folder / "panel.store")
    values = store.curves().coefficients.values
    plain = xr.Dataset({"coefficients": (("time", "series", "basis"), values)})
    plain = plain.assign_coords({dim: np.arange(size) for dim, size in plain.sizes.items()})
    plain.chunk(time=630, series=125).to_zarr(folder / "plain.zarr", consolidated=False)
    flat = (values - values.mean(axis=0)).reshape(len(values), -1)
    bare, expected = timed(lambda: flat @ flat.T)
    values = plain = flat = None

    def with_dask() -> np.ndarray:
        array = da.from_zarr(str(folder / "plain.zarr"), "coefficients")
        array = (array - array.mean(axis=0)).reshape(len(array), -1)
        return (array @ array.T).compute()

    ours, gram = timed(lambda: cp.gram(store.curves()))
    theirs, other = timed(with_dask, 2)
    for each in (gram, other):
        assert_allclose(each, expected, atol=1e-9 * expected.max())
    work = f"Gram matrix from the store, {STORED}"
    yield Row(work, "time, to `X @ X.T`", ours / bare, "at most", 1.5, f"{ours:.1f} s against {bare:.1f} s")
    yield Row("The same", "speed, to `dask.array`", theirs / ours, "at least", 3, f"against {theirs:.1f} s")

    ours, model = timed(lambda: cp.predictive_factors(store.curves()), 2)
    theirs, variances = peer(python, "modes", folder / "plain.zarr")
    assert_allclose(variances[:5], np.linalg.eigvalsh(expected)[:-6:-1] / 2519, rtol=1e-4)
    assert model["rank"] == len(panels.PERSISTENCE)
    detail = f"{ours:.1f} s against {theirs:.1f} s"
    yield Row(
        "`predictive_factors` on it", "speed, to xeofs' 8 modes", theirs / ours, "at least", 2.5, detail
    )

    ours, _ = timed(lambda: stages(config, "fit"), 1)
    assert_allclose(
        cp.open(folder / "panel.store").model("predictive-factors").eigenvalues, model.eigenvalues
    )
    yield Row(
        "All four methods on it, to the commit",
        "time, to `X @ X.T`",
        ours / bare,
        "at most",
        15,
        f"{ours:.1f} s",
    )


def each(folder: Path, python: str) -> Iterator[Row]:
    """The loop is timed on every tenth series."""
    values = np.stack(list(panels.curves(500, 2000, 12)))
    for method, found in (
        (cp.predictive_factors, "rank"),
        (cp.stochastic_trends, "trends"),
        (cp.unit_root_factors, "trends"),
    ):
        ours, model = timed(lambda method=method: method(values, each=True), 2)
        loop, models = timed(lambda method=method: [method(values[:, [j]]) for j in range(0, 2000, 10)], 1)
        assert_allclose(
            model.eigenvalues.transpose("series", ...)[::10, 0], [one.eigenvalues[0] for one in models]
        )
        agree = np.mean(model[found][::10] == [int(one[found]) for one in models])
        assert agree > 0.9  # false discovery control across series may move a few
        work, detail = (
            f"`{method.__name__}(each=True)`, 2,000 series",
            f"{ours:.1f} s against {10 * loop:.0f} s",
        )
        yield Row(work, "speed, to a loop", 10 * loop / ours, "at least", 5, detail)


def workers(folder: Path, python: str) -> Iterator[Row]:
    config, seconds, grams = panels.minutes(folder, 640, 256, "parquet"), [], []
    threads = dict.fromkeys(
        ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS"), "1"
    )
    options = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "env": threads,
    }
    for count in (1, 2):
        with LocalCluster(n_workers=count, silence_logs=50, **options) as cluster, Client(cluster) as client:
            _pin(client)

            def work(config: Path = config) -> np.ndarray:
                stages(config, "ingest", "smooth")
                return cp.gram(cp.open(folder / "panel.store").curves()).values

            took, gram = timed(work, 2, partial(clear, folder))
        seconds.append(took)
        grams.append(gram)
    assert_allclose(*grams, atol=1e-9 * grams[0].max())
    detail = f"{seconds[1]:.1f} s against {seconds[0]:.1f} s"
    yield Row(
        "Ingest, smooth and Gram on two workers",
        "speed, to one",
        seconds[0] / seconds[1],
        "at least",
        1.7,
        detail,
    )


def _pin(client: Client) -> None:
    """Hold each worker to one core, lest the threads of Zarr and Icechunk borrow the other."""

    def pin(dask_worker: object) -> None:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), {dask_worker.name})

    client.run(pin)


def nightly(folder: Path, python: str) -> Iterator[Row]:
    with redirect_stdout(io.StringIO()) as detail:
        ratio = history_ratio()
    yield Row(
        "Ingest and smooth a new day",
        "CPU time, to a tenth of the history",
        ratio,
        "at most",
        1.5,
        detail.getvalue().strip(),
    )


def series(folder: Path, python: str) -> Iterator[Row]:
    few, many = (
        command("run", panels.minutes(folder / str(count), 250, count, "parquet"), "--memory", "1GB")
        for count in (200, 2000)
    )
    assert many.output["ingest"]["read"]["rows"] == 10 * few.output["ingest"]["read"]["rows"]
    work, detail = "A whole run on 2,000 series", f"{many.seconds:.0f} s against {few.seconds:.0f} s"
    yield Row(work, "time, to 200 series", many.seconds / few.seconds, "at most", 12, detail)
    yield Row(
        "The same, under `--memory 1GB`",
        "peak",
        many.peak,
        "at most",
        1000,
        f"{few.peak:.0f} MB for 200",
        " MB",
    )
