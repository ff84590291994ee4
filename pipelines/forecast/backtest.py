"""Forecasting from many past origins, each with only what was known then."""

import json
from functools import partial
from itertools import repeat
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from ... import InputError
from ...ops.types import Array
from ..calendar.future import future_of
from ..config.keywords import Count, Unchecked, checked
from ..config.models import Horizon, Level
from ..config.words import counted, label
from ..methods.common.sequential import Sequential
from ..methods.common.spec import Form
from ..panel.observed import Target
from ..smooth.space import Space
from .history import History, form_of, history_of, shown_columns
from .passes import over_series
from .result import DIMS
from .scores import scores_of, verdicts_of
from .scoring import AVERAGES, Rules, Scores, Sums, baselines_for, score_slab
from .sequential import chosen_variables, score_sequential
from .units import in_units, schedule, units_of

MOST_ORIGINS = 250  # unless `start` says otherwise
DECILES = (np.arange(1, 10) / 10).tolist()
Periods = Annotated[int, Field(ge=3)]


@checked
def backtest(
    model: Annotated[xr.Dataset, Unchecked],
    horizon: Horizon | Annotated[list[Horizon], Field(min_length=1)] = 1,
    level: Level = 0.9,
    *,
    start: Periods | None = None,
    window: Periods | None = None,
    refit: Count = 1,
    seen: Count | Literal["each"] | None = None,
    maturities: Literal["months", "years"] | None = None,
    form: str = "factors",
    observations: Any = None,
    keep: bool = False,
    quantiles: list[Level] | None = None,
) -> xr.Dataset:
    """Fit a model afresh at each past origin, and score its forecasts beside those of simple baselines.

    Parameters
    ----------
    model : Dataset
        A model just fitted, or a store's. Its method, keywords and curves are used, and not its estimates.
    horizon : int or list of int
        The longest horizon, or a list of them.
    level : float
        The share that the bands should hold.
    start : int, optional
        The periods before the first forecast. By default half of them, for at most 250 origins.
    window : int, optional
        Roll a window of this many periods. Without one it expands.
    refit : int
        Estimate only at every `refit`-th origin, and hold the parameters in between. `auto` learns from
        every period whatever this is, and only the start of its `window` is held.
    seen : int or "each", optional
        Also score updating after this many points, or the forecast of each point from all before it.
    maturities : {"months", "years"}, optional
        Says that the points are yields' maturities in this unit, and adds the Nelson-Siegel baselines.
    form : str
        As for `forecast`.
    observations : DataArray or array, optional
        The values (time, series, point) to score against. By default a store's, or else the curves.
    keep : bool
        Return the forecasts too.
    quantiles : list of float, optional
        The probabilities at which the pinball loss is taken. By default the deciles.

    Returns
    -------
    Dataset
        Errors on the curves' scale, after any transform: `rmse`, `mae`, `fe` and `relative_mae` (to the
        random walk's), with the Diebold-Mariano `dm_statistic` and `dm_p_value`, and `mape` in the data's
        units, all `(forecaster, horizon)`; `loss(forecaster, horizon, origin)`;
        `series_rmse(forecaster, horizon, series)`; `pinball(horizon, quantile)`; and the bands' `coverage`
        and `curve_coverage`, both `(horizon)`. With `seen`, also `rest_rmse`, `updated_rmse`, `updated_mape`
        and `updated_coverage`, all `(horizon)`. With `keep`, also `mean` and `actual`, both
        `(origin, horizon, series, point)` and in the data's units, and for `auto` its `lower` and `upper`;
        with `seen="each"` too, `next_point(origin, series, point)`.

    Examples
    --------
    >>> values = np.random.default_rng(0).normal(size=(60, 4, 5))
    >>> scores = cp.backtest(cp.predictive_factors(values), horizon=[1, 3], start=50)
    >>> scores.rmse.sel(forecaster=["model", "random-walk"]).shape
    (2, 2)
    """
    keywords = {key: value for key, value in locals().items() if key not in ("model", "observations", "keep")}
    way, history = form_of(model, form), history_of(model)
    steps = np.unique(horizon) if isinstance(horizon, list) else np.arange(1, horizon + 1)
    source, rows = history.source, history.rows(way)
    target = (history.observed or history.curves) if observations is None else history.given(observations)
    shown = shown_columns(model, source, int(rows[-1]))
    first = start or window or max(3, len(rows) // 2, len(rows) - MOST_ORIGINS)
    _check(history, len(rows), first, steps, window, seen, maturities)

    origins, columns, points = rows[first - 1 : -1], np.unique(shown), len(history.points)
    starts = rows[first - window : len(rows) - window] if window else np.zeros_like(origins)
    months = history.points * {"months": 1, "years": 12}[maturities] if maturities else None
    rules = Rules(
        list(zip(starts.tolist(), (origins + 1).tolist(), strict=True)),
        steps,
        target.design,
        source.space,
        baselines_for(target.design, months),
        level,
        np.array(quantiles or DECILES),
        seen,
        np.full(len(origins), points) if target.lengths is None else target.lengths[rows[first:]],
        keep,
    )
    if isinstance(way, Sequential):
        (totals, own), found = score_sequential(way, history, rules, target, rows, columns, refit)
        chosen = chosen_variables(model, found)
    else:
        (totals, own), chosen = _score_refits(way, history, rules, target, rows, columns, refit)
    if not totals["model"][:, 2].any(axis=1).all():
        raise InputError("No series has both a forecast and a value to score it by. Raise start or window.")
    if not np.array_equal(shown, columns):
        own = {name: each[..., np.searchsorted(columns, shown)] for name, each in own.items()}

    result = scores_of(totals, own, rules).assign(chosen)
    names = np.array(["model", *rules.baselines, AVERAGES], object)
    result = result.assign_coords(
        forecaster=names, origin=source.time.values[origins], series=source.series[shown]
    )
    timeline = source.timeline(int(rows[-1]))
    if keep:
        later = np.append(source.time.values[rows[first:]], future_of(timeline, int(steps[-1])).time)
        time = ("origin", "horizon"), later[np.add.outer(np.arange(len(origins)), steps - 1)]
        result = result.assign(_kept(own, source.space)).assign_coords(point=history.points, time=time)
    held = refit if window or not isinstance(way, Sequential) else 0
    return result.assign_attrs(
        method=history.method,
        level=level,
        units=units_of(source.space),
        calendar=timeline.calendar,
        keywords=json.dumps(keywords),
        conclusion=" ".join(verdicts_of(result)),
        notes=json.dumps(_notes(source.time.values[origins], window, held, target)),
    )


def _kept(own: Sums, space: Space | None) -> dict[str, Any]:
    """Overwrites the values."""
    kept = {}
    for name, values in own.items():
        if name not in ("model", "baselines", "usual"):
            for each in values:
                each[...] = in_units(each, space)
            kept[name] = ("origin", *DIMS[4 - values.ndim :]), values.mT
    if space and space.kind == "volume":
        (dims, means), usual = kept["mean"], own["usual"].mT if "usual" in own else repeat(None)
        kept["share"] = dims, np.stack(list(map(schedule, means, usual)))
    return kept


def _notes(origins: Array, window: int | None, refit: int, target: Target) -> list[str]:
    """A `refit` of 0 stands for a method that learns from every period."""
    reach = f"a window of {window:,} periods" if window else "an expanding window"
    fits = {0: ", learning from every period", 1: ""}.get(refit, f", fitted again every {refit:,} periods")
    against = "curves" if target.observations is None else "observations"
    scale = "" if target.transform == "none" else f', after the transform "{target.transform}"'
    span = f"from {label(origins[0])} to {label(origins[-1])}"
    return [
        f"{counted(len(origins), 'origin')} {span}, with {reach}{fits}.",
        f"Errors are against the {against}{scale}.",
    ]


def _check(
    history: History, periods: int, first: int, steps: Array, window: int | None, seen: Any, unit: Any
) -> None:
    if first + (longest := int(steps[-1])) > periods:
        raise InputError(
            f"{periods:,} periods are usable, too few for a first window of {first:,} and a horizon of "
            f"{longest}. Lower start, window or horizon."
        )
    if window and window > first:
        raise InputError(f"start is {first}, before a window of {window} is full. Raise start, or remove it.")
    if seen == "each" and steps[0] != 1:
        raise InputError('seen = "each" updates the period after each origin. Add 1 to the horizons.')
    if seen and ((1 if seen == "each" else seen) >= len(history.points) or history.transform.sample):
        raise InputError(
            f"seen is {seen}, and it must leave some of a curve's {len(history.points)} points to forecast. "
            "Lower it; for scalars and densities, remove it."
        )
    if unit and len(history.source.space.positions if history.source.space else ()) < 3:
        raise InputError("maturities needs curves whose points are three or more maturities. Remove it.")


def _score_refits(
    form: Form, history: History, rules: Rules, target: Target, rows: Array, columns: Array, refit: int
) -> tuple[Scores, dict[str, Any]]:
    """The scores for the series at rising `columns`, and the counts that each origin's window chose."""
    source, forecaster, longest = history.source, form.forecaster(history.keywords), int(rules.steps[-1])
    starts, stops = np.array(rules.spans).T
    fits = range(0, len(starts), refit)
    windows = [forecaster.window(source, int(starts[at]), stops[at : at + refit] - 1) for at in fits]
    plans = []
    for at, outcome in zip(fits, forecaster.plans(source, windows, longest), strict=True):
        if isinstance(outcome, InputError):
            origin = label(source.time.values[stops[at] - 1])
            raise InputError(f"At the origin {origin}: {outcome} Or raise start or window.")
        plans.append(outcome)
    paths = 3 * longest + 2 * len(rules.steps) * len(rules.baselines)
    slabs = list(over_series(source, columns, plans, target, rows, paths, partial(score_slab, rules)))
    totals = {name: np.sum([total[name] for total, _ in slabs], axis=0) for name in slabs[0][0]}
    own = {name: np.concatenate([each[name] for _, each in slabs], -1) for name in slabs[0][1]}
    counts = {name: np.repeat([plan.counts[name] for plan in plans], refit) for name in plans[0].counts}
    return (totals, own), {name: ("origin", each[: len(starts)]) for name, each in counts.items()}
