"""Dask clusters: starting a local one, joining one that exists, and checking that it can do the work."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, Security, as_completed, default_client
from distributed.comm.core import FatalCommClosedError

from ... import InputError, __version__
from ...storage.store.repository import Snapshot
from ...storage.urls import redact
from .memory import PROCESS_BYTES, Budget, make_budget

WAIT_SECONDS = 300  # for a cluster's first worker, which may sit in a batch queue
CERTIFICATES = (
    "Name their files in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT "
    "and DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
)


def active_client() -> Client | None:
    try:
        client = default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Worker processes of one thread each, on loopback."""
    threads = str(max(1, CPU_COUNT // workers))
    environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), threads)
    settings = {
        "distributed.worker.multiprocessing-method": "spawn",
        "distributed.worker.profile.enabled": False,
        "distributed.admin.large-graph-warning-threshold": "1GB",
        "distributed.nanny.pre-spawn-environ": environment | {"POLARS_MAX_THREADS": threads},
    }
    with dask.config.set(settings), _spawning(), ExitStack() as stack:
        with _deaf_to_interrupts():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=0,  # the plan bounds memory; spilling and pausing would only slow it
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Those started here are left to be stopped in order."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # its first start would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _spawning() -> Iterator[None]:
    """A spawned process runs the user's script again unless it cannot find it; so hide where it is."""
    environment, main = dict(os.environ), vars(sys.modules["__main__"])
    hidden = {key: main[key] for key in ("__file__", "__spec__") if key in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
        for key in os.environ.keys() - environment.keys():  # Dask sets the workers' variables here too
            del os.environ[key]
        os.environ.update(environment)


@contextmanager
def connect(address: str) -> Iterator[Client]:
    name = redact(address)
    try:
        security = Security()
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise InputError(f"Dask's certificates cannot be loaded ({error.strerror}). {CERTIFICATES}") from None
    if address.startswith("tls://") and context is None:
        raise InputError(f"{name} needs certificates, and Dask has none. {CERTIFICATES}")
    try:
        client = Client(address, timeout=10, set_as_default=False, security=security)
    except FatalCommClosedError:
        raise InputError(f"The Dask scheduler at {name} has other certificates. {CERTIFICATES}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {name}. Check --scheduler.") from error
    with client:
        yield client


def budget_of(client: Client, memory: str | int | None) -> Budget:
    """The budget on a cluster: by default, what its workers say that they have."""
    try:
        client.wait_for_workers(1, timeout=WAIT_SECONDS)
    except TimeoutError:
        raise InputError(f"The Dask cluster had no worker for {WAIT_SECONDS} s. Start one.") from None
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    lanes = sum(worker["nthreads"] for worker in workers)
    if memory is None and all(worker["memory_limit"] for worker in workers):
        share = min(worker["memory_limit"] // worker["nthreads"] for worker in workers)
        return Budget(PROCESS_BYTES + int(0.6 * share) * lanes, lanes, PROCESS_BYTES)
    return make_budget(memory, lanes, len(workers))


def gather(client: Client, leaves: list[Any], outputs: list[Any], tick: Callable[[], None]) -> list[Any]:
    """Compute `outputs`, and call `tick` as each of the leaves that they stem from ends."""
    futures: Any = client.compute([*leaves, *outputs], optimize_graph=False)
    try:
        for future in as_completed(futures[: len(leaves)], loop=client.loop):
            if future.status == "error":
                future.result()
            tick()
        return list(client.gather(futures[len(leaves) :]))  # pyright: ignore[reportArgumentType]
    except Exception as error:
        client.cancel(futures)
        if isinstance(error, KilledWorker):
            raise RuntimeError(
                "One task was running on several Dask workers as they died, most likely for lack of memory. "
                "Give them more, or pass a smaller --memory."
            ) from error
        raise


def check_workers(client: Client, snapshot: Snapshot) -> None:
    """Refuse a cluster with a worker that lacks this version of the package, or cannot see the store."""

    def probe(location: str, snapshot_id: str) -> str:  # local, so that it travels without the package
        from importlib import import_module

        try:
            found = import_module("curvepanel").__version__
            repository = import_module("curvepanel.storage.store.repository")
        except (ImportError, AttributeError) as error:
            return f"cannot import curvepanel ({error}). Install it on every worker"
        if found != __version__:
            return f"has curvepanel {found}, not {__version__}. Install the same version everywhere"
        try:
            repository.Snapshot(location, snapshot_id).attrs("")
        except Exception:
            return "cannot open the store. Put it on S3 or a shared disk, and give the workers access"
        return ""

    replies: Any = client.run(probe, snapshot.location, snapshot.id)
    for address, fault in replies.items():
        if fault:
            raise InputError(f"{redact(snapshot.location)}: the Dask worker at {address} {fault}.")
