"""Serving the whole run as a Prefect deployment on a schedule."""

import asyncio
import contextvars
import hashlib
import os
import re
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import psutil

from .. import InputError
from ..pipelines.config.words import redact
from ..pipelines.run import STAGES, Options, load_config
from .launch import connected, quieten

GRACE_SECONDS = 3  # for a run to end by itself. Killing it is safe, but Prefect then records less


def serve(
    path: str,
    cron: str,
    options: Options,
    started: Callable[[dict[str, Any]], Any],
    tell: Callable[[str], Any],
) -> None:
    """Run on schedule, one run at a time, until KeyboardInterrupt.

    Each run has a process of its own, reads the configuration anew, and gives its summary to `tell`.
    """
    config, path = load_config(path), str(Path(path).absolute())
    quieten()
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from .stages import make_flow

    schedule, location = _schedule(cron, config.grid.zone()), redact(config.location)
    # Named after the store's whole path, or two panels on one server could take each other's place.
    name = (
        re.sub(r"[^\w-]+", "-", Path(location).stem) + "-" + hashlib.sha256(location.encode()).hexdigest()[:6]
    )
    with connected(lasting=True) as (url, check):
        runner = Runner(name=name, limit=1)
        runner.add_flow(
            make_flow("run", list(STAGES), tell),
            name=name,
            schedules=[schedule],
            paused=False,
            parameters={"config": path, **asdict(options)},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        facts = {"deployment": f"curvepanel-run/{name}", "cron": cron, "timezone": schedule.timezone}
        _attend(runner, check, lambda: started(facts | {"api": redact(url), "store": location}))


def _schedule(cron: str, zone: str) -> Any:
    from prefect.client.schemas.schedules import CronSchedule

    try:
        return CronSchedule(cron=cron, timezone=zone)
    except ValueError:
        raise InputError(
            f'--cron "{cron}" is no schedule. Give minute, hour, day, month and weekday: "30 16 * * 1-5".'
        ) from None


def _attend(runner: Any, check: Callable[[], None], started: Callable[[], Any]) -> None:
    """The runner has a thread of its own, where it leaves signals to this one."""
    if os.name == "posix":
        resource_tracker.ensure_running()  # now, since it would unblock SIGINT, and is no run to be killed
    ended, faults, others = threading.Event(), [], set(psutil.Process().children(recursive=True))

    def work() -> None:
        if os.name == "posix":  # runs inherit this, so a Ctrl-C reaches them as a cancellation only
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            asyncio.run(runner.start())
        except BaseException as error:
            faults.append(error)
        finally:
            ended.set()

    threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True).start()
    try:
        started()
        while not ended.wait(1):
            check()
        raise OSError(f"Prefect's runner has ended{''.join(f' ({each!r})' for each in faults)}.")
    finally:
        runs = set(psutil.Process().children(recursive=True)) - others
        try:
            if runner.started and not ended.is_set():
                runner.execute_in_background(runner.astop)  # cancels the run, and pauses the schedule
                ended.wait(GRACE_SECONDS)
        finally:
            for process in runs | set(psutil.Process().children(recursive=True)) - others:
                with suppress(psutil.Error):
                    process.kill()
        ended.wait(GRACE_SECONDS * runner.stopping)
