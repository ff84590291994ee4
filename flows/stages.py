"""A flow for each stage and for the whole run. The store knows what is done, so Prefect caches nothing."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from prefect import Flow, flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE

from .. import InputError
from ..pipelines.config.words import redact
from ..pipelines.lineage.upkeep import Unavailable, cause_of
from ..pipelines.report.summary import summary_lines
from ..pipelines.run import STAGES, Options, Summary, load_config, run_backtests, run_stages

RETRY_SECONDS: list[float] = [2, 10, 30]
Around = Callable[[str, Callable[[], Summary]], Summary]


def _is_passing(error: BaseException) -> bool:
    """Bad input would fail again."""
    return isinstance(error, Unavailable) or not isinstance(error, InputError)


@contextmanager
def _without_credentials() -> Iterator[None]:
    """Prefect keeps an error's text, and that of each error behind it."""
    try:
        yield
    except InputError as error:
        error.__cause__, error.__suppress_context__ = None, True
        raise
    except Exception as error:
        behind: BaseException | None = error
        while behind is not None and redact(str(behind)) == str(behind):
            behind = behind.__cause__ or behind.__context__
        if behind is None:
            raise
        raise RuntimeError(f"{type(error).__name__}: {cause_of(error)}") from None


def _as_task(name: str, stage: Callable[[], Summary]) -> Summary:
    @task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=lambda task, task_run, state: _is_passing(state.data),  # pyright: ignore
    )
    def call() -> Summary:
        with _without_credentials():
            return stage()

    return call()


def _with_retries(work: Callable[[Around], Summary]) -> Summary:
    """A task retries its own stage. Opening the store and publishing lie outside the tasks."""
    delays, spent = list(RETRY_SECONDS), []

    def around(name: str, stage: Callable[[], Summary]) -> Summary:
        spent.append(name)
        summary = _as_task(name, stage)
        spent.clear()
        return summary

    while True:
        try:
            with _without_credentials():
                return work(around)
        except Exception as error:
            if spent or not delays or not _is_passing(error):
                raise
            get_run_logger().warning("Trying again in %g s: %s", delays[0], cause_of(error))
            time.sleep(delays.pop(0))


def _leave_artifact(text: str) -> None:
    """In a fence longer than any in the text, so that a name in a file is never read as Markdown."""
    fence = "`" * max(3, 1 + max(map(len, re.findall("`*", text))))
    try:
        create_markdown_artifact(f"{fence}\n{text}\n{fence}", key="curvepanel-summary")
    except Exception as error:  # the run's outcome is in the store, and stands
        get_run_logger().warning("The summary could not be kept: %s", cause_of(error))


def _reported(work: Callable[[Around], Summary], tell: Callable[[str], Any] | None = None) -> Summary:
    def report(text: str) -> None:
        if tell:
            tell(text)
        _leave_artifact(text)

    try:
        summary = _with_retries(work)
    except Exception as error:
        report(f"Error: {cause_of(error)}")
        raise
    report("\n".join(summary_lines(summary)))
    return summary


def make_flow(
    name: str, stages: Sequence[str], tell: Callable[[str], Any] | None = None
) -> Flow[..., Summary]:
    """`tell` is also given each run's summary, or its error."""

    def stage_flow(
        config: str,
        workers: int | None = None,
        memory: str | int | None = None,
        scheduler: str | None = None,
        wait: float = 0,
        rebuild: bool = False,
    ) -> Summary:
        options = Options(workers, memory, scheduler, wait, rebuild)
        return _reported(lambda around: run_stages(load_config(config), stages, options, around), tell)

    stage_flow.__name__ = stage_flow.__qualname__ = name  # a deployment finds its flow by this name
    stage_flow.__doc__ = f"Bring {', '.join(stages)} up to date for the panel.toml at `config`."
    return flow(name=f"curvepanel-{name}", persist_result=False)(stage_flow)


@flow(name="curvepanel-backtest", persist_result=False)
def backtest(
    config: str,
    model: str | None = None,
    keywords: dict[str, Any] | None = None,
    workers: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
    wait: float = 0,
) -> Summary:
    """Backtest one model of the panel.toml at `config`, or all. `keywords` are such as start and refit."""
    options = Options(workers, memory, scheduler, wait)

    def stage() -> Summary:
        return run_backtests(load_config(config), model, keywords or {}, options)

    return _reported(lambda around: around("backtest", stage))


ingest = make_flow("ingest", ["ingest"])
smooth = make_flow("smooth", ["smooth"])
fit = make_flow("fit", ["fit"])
forecast = make_flow("forecast", ["forecast"])
run = make_flow("run", list(STAGES))
