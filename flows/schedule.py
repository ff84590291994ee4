"""Serving the whole run as a Prefect deployment on a schedule."""

import asyncio
import contextvars
import hashlib
import os
import re
import signal
import threading
import time
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import asdict
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, Literal

import httpx
import psutil

from .. import InputError
from ..pipelines.config.words import redact
from ..pipelines.lineage.upkeep import Unavailable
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
    Prefect's runner gives up after three failed polls, so a new one follows once the server is back.
    """
    config, path = load_config(path), str(Path(path).absolute())
    quieten()
    from prefect.runner import Runner
    from prefect.settings import PREFECT_RUNNER_POLL_FREQUENCY
    from prefect.types.entrypoint import EntrypointType

    from .stages import make_flow

    schedule, location = _schedule(cron, config.grid.zone()), redact(config.location)
    # Named after the store's whole path, or two panels on one server could take each other's place.
    name = (
        re.sub(r"[^\w-]+", "-", Path(location).stem) + "-" + hashlib.sha256(location.encode()).hexdigest()[:6]
    )
    facts = {"deployment": f"curvepanel-run/{name}", "cron": cron, "timezone": schedule.timezone}
    state: Literal["starting", "serving", "waiting"] = "starting"

    def begin(url: str) -> None:
        nonlocal state
        if state == "starting":
            started(facts | {"api": redact(url), "store": location})
        else:
            tell(f"The Prefect server answers at {redact(url)}, and the schedule goes on.")
        state = "serving"

    while True:
        try:
            with connected(lasting=True) as (url, check):
                runner = Runner(name=name, limit=1, pause_on_shutdown=False)
                runner.add_flow(
                    make_flow("run", list(STAGES), tell),
                    name=name,
                    schedules=[schedule],
                    paused=False,
                    parameters={"config": path, **asdict(options)},
                    entrypoint_type=EntrypointType.MODULE_PATH,
                )
                _attend(runner, check, partial(begin, url))
        except (Unavailable, OSError, httpx.HTTPError) as error:
            if state == "starting":
                raise
            if state == "serving":
                tell(f"{redact(str(error))} No run starts until Prefect is back.")
            state = "waiting"
            time.sleep(PREFECT_RUNNER_POLL_FREQUENCY.value())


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

    async def stop() -> None:
        """Cancels the run and pauses the schedule. A pause after an outage would drop the runs now due."""
        runner.pause_on_shutdown = True
        await runner.stop()

    threading.Thread(target=contextvars.copy_context().run, args=(work,), daemon=True).start()
    try:
        started()
        with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):  # failed polls print tracebacks
            while not ended.wait(1):
                check()
        raise OSError(f"Prefect's runner has ended{''.join(f' ({_root(each)})' for each in faults)}.")
    finally:
        runs = set(psutil.Process().children(recursive=True)) - others
        try:
            if runner.started and not ended.is_set():
                runner.execute_in_background(stop)
                ended.wait(GRACE_SECONDS)
        finally:
            for process in runs | set(psutil.Process().children(recursive=True)) - others:
                with suppress(psutil.Error):
                    process.kill()
        ended.wait(GRACE_SECONDS * runner.stopping)


def _root(error: BaseException) -> str:
    return _root(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else str(error).rstrip(".")
