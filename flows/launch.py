"""Running a flow from the command line, where the summary is the output and Prefect's log is not."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from .. import InputError
from ..pipelines.config.words import redact
from ..pipelines.lineage.upkeep import Unavailable
from ..pipelines.run import Options, Summary
from .server import HOST, local_server

DRAIN_SECONDS = 5


def quieten() -> None:
    """Call before Prefect is imported. A level that the user has set is kept."""
    if "PREFECT_LOGGING_LEVEL" not in os.environ:
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
        os.environ.setdefault("PREFECT_SERVER_LOGGING_LEVEL", "CRITICAL")
        os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")


@contextmanager
def connected(*, lasting: bool = False) -> Iterator[tuple[str, Callable[[], None]]]:
    """Use the user's Prefect server, or else start one. Yields as `local_server` does."""
    quieten()
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    if url := get_current_settings().api.url:
        _require_server(redact(url))
        yield url, lambda: None
        return
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ["no_proxy"] = f"{direct},{HOST}" if direct and direct != "*" else direct or HOST
    with local_server(lasting=lasting) as (url, check), temporary_settings({PREFECT_API_URL: url}):
        try:
            yield url, check
        finally:
            for worker in (APILogWorker, EventsWorker):  # or they would call on a server that has gone
                worker.drain_all(timeout=DRAIN_SECONDS)


def _require_server(name: str) -> None:
    """Asks for a record, since a server tells its health to anyone."""
    import httpx
    from prefect import get_client

    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except (httpx.HTTPError, ValueError) as error:  # the latter, if the answer is a web page
        if isinstance(error, httpx.HTTPStatusError) and error.response.status_code in (401, 403):
            raise InputError(
                f"The Prefect server at {name} refuses the login. Set PREFECT_API_AUTH_STRING to its "
                "user:password, or PREFECT_API_KEY for Prefect Cloud."
            ) from None
        raise Unavailable(
            f"No Prefect server answers at {name}. Start it, or unset PREFECT_API_URL."
        ) from None


def launch(name: str, config: str, options: Options) -> Summary:
    return call_flow(name, config, **asdict(options))


def call_flow(name: str, *arguments: Any, **keywords: Any) -> Summary:
    with connected():
        from prefect.exceptions import TerminationSignal

        from . import stages

        try:
            return getattr(stages, name)(*arguments, **keywords)
        except TerminationSignal:  # what Prefect makes of SIGTERM while a flow runs
            raise KeyboardInterrupt from None
