"""What the checks of clusters share: hosts in network namespaces, a panel, and the one-host result."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr
from distributed import Client

import curvepanel as cp

HEAD = "10.77.0.1"  # host n is at 10.77.0.{n + 1}
DAYS, SERIES, POINTS = 64, 128, 96
METHODS = ["principal-factors", "functional-factors", "predictive-factors", "unit-root-factors"]


def ip(command: str) -> str:
    return subprocess.run(["ip", *command.split()], check=True, stdout=subprocess.PIPE, text=True).stdout


def on_a_network(check: Callable[[list[str]], None], hosts: int) -> None:
    """Run the script again on a head node, in a new folder, and there call `check` with the hosts' names.

    The head and the hosts are namespaces on one bridge. None has a link or a route to anything else.
    """
    if sys.argv[1:2] == ["--inside"]:
        return check(sys.argv[2:])
    if os.geteuid():
        sys.exit("Network namespaces need root.")
    head, *others = names = [f"curvepanel-{os.getpid()}-{index}" for index in range(hosts + 1)]
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        for name in names:
            ip(f"netns add {name}")
            stack.callback(_remove, name)
        ip(f"-n {head} link add lan type bridge")
        for index, name in enumerate(others, 1):
            ip(f"-n {head} link add to{index} up master lan type veth peer name lan netns {name}")
        for index, name in enumerate(names, 1):
            for command in (f"address add 10.77.0.{index}/24 dev lan", "link set lan up", "link set lo up"):
                ip(f"-n {name} {command}")
            assert [route.split()[0] for route in ip(f"-n {name} route").splitlines()] == ["10.77.0.0/24"]
        own = {key: each for key, each in os.environ.items() if not key.startswith(("AWS_", "PREFECT_"))}
        own |= {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "AWS_REGION": "us-east-1"}
        own |= {"AWS_ENDPOINT_URL": f"http://{HEAD}:9000", "AWS_EC2_METADATA_DISABLED": "true"}
        script = [sys.executable, os.path.abspath(sys.argv[0]), "--inside", *others]
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that all is taken down
        sys.exit(subprocess.run(["ip", "netns", "exec", head, *script], cwd=folder, env=own).returncode)


def _remove(namespace: str) -> None:
    """It holds only the processes that the check started."""
    for pid in ip(f"netns pids {namespace}").split():
        with suppress(ProcessLookupError):
            os.kill(int(pid), signal.SIGKILL)
    ip(f"netns delete {namespace}")


def start(name: str, *command: str) -> None:
    """A server, which ends with its namespace."""
    with open(f"{name}.log", "ab") as log:
        subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)


@contextmanager
def logs_on_failure() -> Iterator[None]:
    try:
        yield
    except BaseException:
        for log in sorted([*Path().glob("*.log"), *Path().glob("*.out")]):
            print(f"--- {log}", *log.read_text().splitlines()[-15:], sep="\n", file=sys.stderr)
        raise


def until(condition: Callable[[], object], seconds: float = 180) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s.")
        time.sleep(0.2)


def write_files() -> None:
    """A Parquet file a day in raw/, with one persistent factor."""
    Path("raw").mkdir()
    random = np.random.default_rng(0)
    level, loadings = 0, random.normal(size=(SERIES, 1))
    for day in np.datetime64("2025-01-01") + np.arange(DAYS):
        level = 0.7 * level + random.normal(size=POINTS).cumsum()
        rows = {
            "symbol": np.repeat([f"S{index}" for index in range(SERIES)], POINTS),
            "time": np.tile(day + np.arange(POINTS) * np.timedelta64(900_000, "ms"), SERIES),
            "price": (loadings * level + random.normal(size=(SERIES, POINTS))).ravel(),
        }
        pl.DataFrame(rows).write_parquet(f"raw/{day}.parquet")


def write_config(name: str, place: str) -> str:
    """`name`.toml, for the files and a store of that name under `place`. Returns the store."""
    models = "".join(f'[models.{method}]\nmethod = "{method}"\nhorizon = 1\n' for method in METHODS)
    Path(f"{name}.toml").write_text(
        f'store = "{place}/{name}.store"\n'
        f'[source]\nfiles = "{place}/raw/*.parquet"\nseries = "symbol"\nsettle = 0\n'
        "[smooth]\nsize = 80\n"  # enough coefficients for the models' passes to be cut up
        f'[curves]\nperiod = "day"\nstep = "15min"\nchunks = [16, 32]\n{models}'
    )
    return f"{place}/{name}.store"


def tasks_done(client: Client) -> dict[str, int]:
    """By each worker that is there."""
    counts: Any = client.run(lambda dask_worker: dask_worker.state.executed_count, on_error="ignore")
    return counts


def compare(store: str, alone: str) -> None:
    ours, theirs = cp.open(store), cp.open(alone)
    xr.testing.assert_equal(ours.observations(), theirs.observations())
    pairs = [(ours.curves().coefficients, theirs.curves().coefficients)]
    for name in METHODS:
        assert ours.model(name).attrs["conclusion"] == theirs.model(name).attrs["conclusion"]
        pairs.append((ours.model(name).loadings, theirs.model(name).loadings))
        pairs.append((ours.forecast(name)["mean"], theirs.forecast(name)["mean"]))
    gap = np.max([float(abs(left - right).max(skipna=False)) for left, right in pairs if left.size])
    assert gap < 1e-8, gap
    print(f"The observations equal those of one host. Curves, loadings and forecasts are within {gap:.0e}.")
    subprocess.run([Path(sys.executable).with_name("curvepanel"), "verify", store], check=True)
