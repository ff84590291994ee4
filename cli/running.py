"""Commands that bring a store up to date."""

import os
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from .options import DEFAULT, Compute, ConfigPath, Json, Wait
from .output import emit, progress_bars, table

Rebuild = Annotated[bool, Parameter(help="Make the panel anew from the files that are there now.")]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Flags(Compute):
    prefect: Annotated[bool, Parameter(help="Run as a Prefect flow; implied by PREFECT_API_URL.")] = False
    wait: Wait = 0
    json: Json = False


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class StageFlags(Flags):
    dry_run: Annotated[bool, Parameter(help="Print the plan and its projected memory; write nothing.")] = (
        False
    )


PLAIN = StageFlags()


def execute(stage: str, config: str, flags: Flags, rebuild: bool = False) -> dict[str, Any]:
    """Do one stage, or all for "run", directly or as a flow."""
    from ..pipelines.execution.memory import reuse_memory
    from ..pipelines.run import Options, load_config, run_stages, stages_of

    loaded = load_config(config)  # before any server starts
    options = Options(flags.workers, flags.memory, flags.scheduler, flags.wait, rebuild)
    if flags.memory is None:
        reuse_memory()
    with progress_bars(flags.json):
        if not flags.prefect and not os.environ.get("PREFECT_API_URL"):
            return run_stages(loaded, stages_of(stage), options)
        from ..flows.launch import launch

        return launch(stage, str(Path(config).absolute()), options)


def execute_and_print(stage: str, config: str, flags: StageFlags, rebuild: bool = False) -> None:
    from ..pipelines.execution.plan import plan_lines
    from ..pipelines.report.summary import summary_lines
    from ..pipelines.run import Options, load_config, plan_stages, stages_of

    if flags.dry_run:
        options = Options(flags.workers, flags.memory, flags.scheduler, rebuild=rebuild)
        plan = plan_stages(load_config(config), stages_of(stage), options)
        emit(plan, plan_lines(plan), flags.json)
    else:
        summary = execute(stage, config, flags, rebuild)
        emit(summary, summary_lines(summary), flags.json)


def run(config: ConfigPath = "panel.toml", /, *, rebuild: Rebuild = False, flags: StageFlags = PLAIN) -> None:
    """Do every stage that is out of date."""
    execute_and_print("run", config, flags, rebuild)


def ingest(
    config: ConfigPath = "panel.toml", /, *, rebuild: Rebuild = False, flags: StageFlags = PLAIN
) -> None:
    """Read new and changed raw files into the store."""
    execute_and_print("ingest", config, flags, rebuild)


def smooth(config: ConfigPath = "panel.toml", /, *, flags: StageFlags = PLAIN) -> None:
    """Turn the stored observations into curves."""
    execute_and_print("smooth", config, flags)


def fit(config: ConfigPath = "panel.toml", /, *, flags: StageFlags = PLAIN) -> None:
    """Fit the models to the stored curves."""
    execute_and_print("fit", config, flags)


def demo(
    folder: Annotated[Path, Parameter(help="Where to put the files.")] = Path("curvepanel-demo"),
    /,
    *,
    seed: Annotated[int, Parameter(help="Of the simulation.")] = 0,
    compute: Compute = DEFAULT,
    json: Json = False,
) -> None:
    """Simulate tick files with known factors, and find the factors again through the Prefect flow."""
    from ..pipelines.demo import DAYS, SERIES, compare, tomorrow_lines, write_demo
    from ..pipelines.report.summary import summary_lines
    from ..pipelines.reporting import report

    seed = abs(seed)
    config = write_demo(folder, seed)
    print(f"Wrote simulated ticks of {SERIES} series over {DAYS} days to {folder}.", file=sys.stderr)
    print("Running the Prefect flow; its server takes a while to start.", file=sys.stderr)
    summary = execute("run", str(config), Flags(**asdict(compute), prefect=True, json=json))
    found, page = compare(folder, seed), report(folder / "demo.store", folder / "report.html")
    rows = [
        ["factors", str(found["planted_factors"]), str(found["found_factors"])],
        ["share of the loadings' span", "100%", f"{found['loadings_recovered']:.1%}"],
    ]
    lines = [*summary_lines(summary), "", *table(["Simulated data", "planted", "found"], rows, 0)]
    emit(
        summary | found | {"report": page},
        [*lines, "", *tomorrow_lines(folder), "", f"Open {page} in a browser."],
        json,
    )


COMMANDS = (demo, run, ingest, smooth, fit)
