"""Dask clusters: starting a local one, joining one that exists, and checking that it can do the work."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Set
from contextlib import ExitStack, contextmanager
from dataclasses import replace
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
from .meter import Throttle

WAIT_SECONDS = 300  # for a cluster's first worker, which may sit in a batch queue
LEAST_EXPECTED = 8  # lanes that a step is cut up for, so that there is work for those who join during it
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
    return _budget_now(client, memory)


def revised_budget(client: Client, memory: str | int | None, before: Budget) -> Budget:
    """A run goes on as it was if its workers are all away, or have become more than `memory` allows for."""
    try:
        return _budget_now(client, memory)
    except InputError:
        return before


def _budget_now(client: Client, memory: str | int | None) -> Budget:
    workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
    if not workers:
        raise InputError("The Dask cluster has lost its workers. Start one.")
    lanes = sum(worker["nthreads"] for worker in workers)
    if memory is None and all(worker["memory_limit"] for worker in workers):
        share = min(worker["memory_limit"] // worker["nthreads"] for worker in workers)
        budget = Budget(PROCESS_BYTES + int(0.6 * share) * lanes, lanes, PROCESS_BYTES)
    else:
        budget = make_budget(memory, lanes, len(workers))
    asked = len(getattr(client.cluster, "plan", ()))  # of a batch queue, say; a bare scheduler cannot tell
    return replace(budget, expected=asked * lanes // len(workers) if asked else LEAST_EXPECTED)


def gather(
    client: Client, leaves: list[Any], outputs: list[Any], tick: Callable[[], None], throttle: Throttle
) -> list[Any]:
    """Compute `outputs`, and call `tick` as each of the leaves that they stem from ends."""
    futures: list[Any] = []
    ending = as_completed(loop=client.loop)

    def submit() -> None:
        """The outputs go with the last of the leaves."""
        if count := throttle.start(len(leaves) - len(futures)):
            batch = leaves[len(futures) : len(futures) + count]
            rest = outputs if len(futures) + count == len(leaves) else []
            more: Any = client.compute([*batch, *rest], optimize_graph=False)
            futures.extend(more)
            ending.update(more[:count])

    try:
        submit()
        for future in ending:
            if future.status == "error":
                future.result()
            tick()
            throttle.end()
            if len(futures) < len(leaves):
                submit()
        return list(client.gather(futures[len(leaves) :]))  # pyright: ignore[reportArgumentType]
    except Exception as error:
        client.cancel(futures)
        if isinstance(error, KilledWorker):
            raise RuntimeError(
                "One task was running on several Dask workers as they died, most likely for lack of memory. "
                "Give them more, or pass a smaller --memory. A worker also dies if it lacks curvepanel."
            ) from error
        raise


def check_workers(client: Client, snapshot: Snapshot | None, known: Set[str] = frozenset()) -> Set[str]:
    """Refuse a cluster with a worker that lacks this version of the package, or cannot see the snapshot.

    Returns the workers' addresses. Those that are `known` are not asked.
    """

    def probe(place: tuple[str, str] | None) -> str:  # local, so that it travels without the package
        from importlib import import_module

        try:
            found = import_module("curvepanel").__version__
            repository = import_module("curvepanel.storage.store.repository")
        except (ImportError, AttributeError) as error:
            return f"cannot import curvepanel ({error}). Install it on every worker"
        if found != __version__:
            return f"has curvepanel {found}, not {__version__}. Install the same version everywhere"
        try:
            if place:
                repository.Snapshot(*place).attrs("")
        except Exception:
            return "cannot open the store. Put it on S3 or a shared disk, and give the workers access"
        return ""

    new = list(set(client.scheduler_info(n_workers=-1)["workers"]) - known)
    place = (snapshot.location, snapshot.id) if snapshot else None
    replies: Any = client.run(probe, place, workers=new, on_error="return") if new else {}
    for address, fault in replies.items():
        if isinstance(fault, Exception):
            if not isinstance(fault, OSError):  # else it has left
                raise fault
        elif fault:
            store = f"{redact(snapshot.location)}: the" if snapshot else "The"
            raise InputError(f"{store} Dask worker at {address} {fault}.")
    return known | set(new)
