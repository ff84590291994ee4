"""Running the stages of a configuration in turn."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..storage.store.writer import Writer
from ..storage.urls import redact
from .config.file import Config, ConfigLike, read_config
from .execution.engine import start_engine
from .execution.memory import make_budget
from .execution.plan import Plan
from .execution.session import Options, updating
from .forecast.stage import backtest_stage, forecast_stage
from .ingest.stage import ingest
from .methods.common.registry import fit_functions
from .methods.stage import fit_stage
from .plan import make_plan
from .smooth.stage import smooth_stage

Summary = dict[str, Any]


STAGES: dict[str, Callable[[Writer, Config, Options], Summary]] = {
    "ingest": lambda writer, config, options: ingest(writer, config, rebuild=options.rebuild),
    "smooth": lambda writer, config, options: smooth_stage(writer, config),
    "fit": lambda writer, config, options: fit_stage(writer, config),
    "forecast": lambda writer, config, options: forecast_stage(writer, config),
}


def run(
    config: ConfigLike,
    *,
    workers: int | None = None,
    memory: str | int | None = None,
    scheduler: str | None = None,
    wait: float = 0,
    rebuild: bool = False,
) -> Summary:
    """Do every stage that is out of date: ingest, smooth, fit and forecast.

    Parameters
    ----------
    config : path or mapping
        A `panel.toml`, or its keys.
    workers : int, optional
        Use this many worker processes. With neither this nor `scheduler`, an active Dask client is used,
        or else threads.
    memory : str or int, optional
        The most for all processes together, as in "2GB", or in bytes.
    scheduler : str, optional
        The address of a running Dask cluster.
    wait : float
        The seconds to wait for another writer of the store.
    rebuild : bool
        Make the panel anew from the files that are there now.

    Returns
    -------
    dict
        What `curvepanel run --json` prints: `store`, `snapshot`, `changed`, and a summary under the name of
        each stage.

    Examples
    --------
    >>> cp.run("panel.toml")["fit"]["models"]["market"]["rank"]
    3
    """
    return run_stages(load_config(config), list(STAGES), Options(workers, memory, scheduler, wait, rebuild))


def load_config(given: ConfigLike) -> Config:
    return read_config(given, fit_functions())


def stages_of(command: str) -> list[str]:
    return list(STAGES) if command == "run" else [command]


def plan_stages(config: Config, stages: Sequence[str], options: Options) -> Plan:
    """What `run_stages` would do. No worker is started."""
    if options.workers is not None and options.scheduler is None:
        budget = make_budget(options.memory, options.workers, options.workers)
        return make_plan(config, stages, budget, rebuild=options.rebuild)
    with start_engine(None, options.memory, options.scheduler) as engine:
        return make_plan(config, stages, engine.budget, rebuild=options.rebuild)


def run_stages(
    config: Config,
    stages: Sequence[str],
    options: Options,
    around: Callable[[str, Callable[[], Summary]], Summary] = lambda name, stage: stage(),
) -> Summary:
    """`around` is handed each stage to call, so that a flow can make a task of it."""
    summary: Summary = {}
    with updating(config.location, options, create="ingest" in stages) as (writer, engine):
        limited = options.memory is not None and config.models and {"fit", "forecast"} & {*stages}
        for at, name in enumerate(stages):
            # A plan refuses too small a budget. Until the files are read, the panel's shape is a guess.
            if limited and (not at or (stages[at - 1] == "ingest" and summary["ingest"]["changed"])):
                make_plan(
                    config, stages[at:], engine.budget, rebuild=options.rebuild and not at, head=writer.head
                )
            summary[name] = around(name, lambda name=name: STAGES[name](writer, config, options))
    return _summarise(config, writer, summary)


def run_backtests(config: Config, only: str | None, keywords: Mapping[str, Any], options: Options) -> Summary:
    """What `curvepanel backtest` does. It is no part of the nightly run."""
    with updating(config.location, options) as (writer, _):
        found = backtest_stage(writer, config, only, keywords)
    return _summarise(config, writer, {"backtest": found})


def _summarise(config: Config, writer: Writer, summary: Summary) -> Summary:
    changed = any(stage["changed"] for stage in summary.values())
    return {"store": redact(config.location), "snapshot": writer.head.id, "changed": changed, **summary}
