"""Run a panel on three hosts, with its files and store on S3, and hold it against a run on one.

Two hosts join once the reading has been cut up. One is cut off while it writes, and restored when the
scheduler has given it up. It needs Linux, root, iproute2 and the "dev" extra, and takes a few minutes.
"""

import os
import socket
import sys
import warnings

import s3fs
from distributed import Client
from testbed import (
    HEAD,
    compare,
    ip,
    logs_on_failure,
    on_a_network,
    start,
    tasks_done,
    until,
    write_config,
    write_files,
)

import curvepanel as cp
from curvepanel.pipelines.execution.engine import watching

SCHEDULER, LAST = f"tcp://{HEAD}:8786", "tcp://10.77.0.4:"
FLAGS = ["--interface", "lan", "--no-dashboard"]


def start_worker(hosts: list[str], index: int) -> None:
    """Again and again, as a service manager would: a worker that its scheduler has given up exits."""
    again = ["sh", "-c", 'while :; do "$@"; sleep 1; done', "sh"]
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", SCHEDULER, "--nthreads", "1"]
    start(f"host{index + 1}", "ip", "netns", "exec", hosts[index], *again, *worker, *FLAGS)


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HEAD, port)) == 0


@logs_on_failure()
def check(hosts: list[str]) -> None:
    warnings.simplefilter("ignore", cp.ModelWarning)
    os.environ["DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL"] = "20s"  # five minutes by default
    start("s3", sys.executable, "-m", "moto.server", "-H", HEAD, "-p", "9000")
    start("scheduler", sys.executable, "-m", "distributed.cli.dask_scheduler", *FLAGS)
    start_worker(hosts, 0)
    write_files()
    until(lambda: listens(9000))
    s3fs.S3FileSystem().mkdir("desk")
    s3fs.S3FileSystem().put("raw", "desk/raw", recursive=True)
    alone, store = write_config("alone", "s3://desk"), write_config("panel", "s3://desk")
    cp.run("alone.toml")
    lost, counts, before = [], {}, {}

    def interfere(what: str, done: int, total: int) -> None:
        if (what, done) == ("reading", 0):
            start_worker(hosts, 1)
            start_worker(hosts, 2)
            client.wait_for_workers(3, timeout=180)
            print(f"Hosts 2 and 3 joined, with {total} tasks of reading cut up before.")
        elif what in ("merging", "smoothing") and 0 < done < total and not lost:
            for address, tasks in client.processing().items():
                if address.startswith(LAST) and tasks:
                    cut_off(address, f"{len(tasks)} of the {total} tasks of {what}")
        elif done == total:
            counts.update(tasks_done(client))

    def cut_off(address: str, holding: str) -> None:
        before.update(tasks_done(client))
        ip("link set to3 down")
        lost.append(address)
        print(f"Host 3 was cut off with {holding}.")
        until(lambda: address not in client.nthreads())
        ip("link set to3 up")
        client.wait_for_workers(3, timeout=90)
        print("The scheduler gave it up. With its link restored, it joined again.")

    with Client(SCHEDULER, timeout=180, set_as_default=False) as client:
        watching.set(interfere)
        cp.run("panel.toml", scheduler=SCHEDULER)
        watching.set(None)
    counts = before | counts
    for address, count in sorted(counts.items()):
        print(f"{address} did {count} tasks{', and was lost' if address in lost else ''}.")
    assert lost and len(counts) == 4 and all(counts.values())
    compare(store, alone)


if __name__ == "__main__":
    on_a_network(check, hosts=3)
