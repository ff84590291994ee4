"""Commands that forecast."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from .options import DEFAULT, Compute, ConfigPath, Json, Wait
from .output import emit, progress_bars
from .running import PLAIN, Flags, execute

NOTHING_ASKED = "No model asks for a forecast. Add a key such as horizon = 5 to its table."
Horizons = Annotated[
    list[int] | None,
    Parameter(
        help="Periods ahead to score, as in 1 3 6. By default, up to the model's.",
        consume_multiple=True,
        negative=(),
    ),
]


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Trial:
    horizon: Horizons = None
    start: Annotated[int | None, Parameter(help="Periods before the first origin.")] = None
    window: Annotated[int | None, Parameter(help="Roll a window of this many periods.")] = None
    refit: Annotated[int | None, Parameter(help="Fit again only at every so many origins.")] = None
    seen: Annotated[
        int | Literal["each"] | None,
        Parameter(help="Also score updating after this many points, or after each."),
    ] = None
    maturities: Annotated[
        Literal["months", "years"] | None, Parameter(help="The unit of yields' points; adds Nelson-Siegel.")
    ] = None


USUAL = Trial()


def forecast(config: ConfigPath = "panel.toml", /, *, flags: Flags = PLAIN) -> None:
    """Store forecasts with bands for the models that have a horizon."""
    from ..pipelines.report.summary import summary_lines

    summary = execute("forecast", config, flags)
    opening = [] if summary["forecast"]["models"] else [NOTHING_ASKED]
    emit(summary, [*opening, *summary_lines(summary)], flags.json)


def backtest(
    config: ConfigPath = "panel.toml",
    /,
    *,
    model: Annotated[str | None, Parameter(help="Only this model.")] = None,
    trial: Trial = USUAL,
    compute: Compute = DEFAULT,
    prefect: Annotated[bool, Parameter(help="Run as a Prefect flow; implied by PREFECT_API_URL.")] = False,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Score the models' forecasts from past origins, beside simple baselines."""
    from ..pipelines.report.summary import summary_lines
    from ..pipelines.run import Options, load_config, run_backtests

    keywords = {key: value for key, value in asdict(trial).items() if value is not None}
    loaded, options = load_config(config), Options(**asdict(compute), wait=wait)  # before any server starts
    with progress_bars(json):
        if prefect or os.environ.get("PREFECT_API_URL"):
            from ..flows.launch import call_flow

            summary = call_flow(
                "backtest", str(Path(config).absolute()), model, keywords, **asdict(compute), wait=wait
            )
        else:
            summary = run_backtests(loaded, model, keywords, options)
    emit(summary, summary_lines(summary), json)


COMMANDS = (forecast, backtest)
