"""Forecasting from many past origins, each with only what was known then."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from ... import InputError
from ...ops.stats.accuracy import diebold_mariano
from ...ops.types import Array
from ..config.keywords import Count, Unchecked, checked
from ..config.models import Horizon, Level
from ..config.words import counted, label
from ..methods.common.plans import Forecaster, Plan
from ..panel.windows import usable_rows
from .history import History, form_of, history_of, shown_columns
from .passes import over_series
from .scoring import Rules, Sums, baselines_for, score_slab

MOST_ORIGINS = 250  # unless `start` says otherwise
SIGNIFICANCE = 0.05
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
    seen: Count | None = None,
    maturities: Literal["months", "years"] | None = None,
    form: str = "factors",
    observations: Any = None,
    keep: bool = False,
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
        Estimate only at every `refit`-th origin, and hold the parameters in between.
    seen : int, optional
        Also score updating after this many points.
    maturities : {"months", "years"}, optional
        Says that the points are yields' maturities in this unit, and adds the Nelson-Siegel baseline.
    form : str
        As for `forecast`.
    observations : DataArray or array, optional
        The values (time, series, point) to score against. By default a store's, or else the curves.
    keep : bool
        Return the forecasts too.

    Returns
    -------
    Dataset
        Errors on the curves' scale, after any transform: `rmse`, `mae` and `fe`, with the Diebold-Mariano
        `dm_statistic` and `dm_p_value`, all `(forecaster, horizon)`; `loss(forecaster, horizon, origin)`;
        `series_rmse(forecaster, horizon, series)`; and the bands' `coverage` and `curve_coverage`, both
        `(horizon)`. With `seen`, also `rest_rmse`, `updated_rmse` and `updated_coverage`, all `(horizon)`.
        With `keep`, also `mean(origin, horizon, series, point)`, in the data's units.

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
    source, forecaster = history.source, way.forecaster(history.keywords)
    target = (history.observed or history.curves) if observations is None else history.given(observations)
    rows = usable_rows(source, forecaster.each)
    shown = shown_columns(model, source, int(rows[-1]))
    first = start or window or max(3, len(rows) // 2, len(rows) - MOST_ORIGINS)
    _check(history, len(rows), first, int(steps[-1]), window, seen, maturities)

    origins = rows[first - 1 : -1]
    starts = rows[first - window : len(rows) - window] if window else np.zeros_like(origins)
    plans = _plans(forecaster, history, starts, origins, refit, int(steps[-1]))
    months = history.points * {"months": 1, "years": 12}[maturities] if maturities else None
    spans = list(zip(starts.tolist(), (origins + 1).tolist(), strict=True))
    rules = Rules(spans, steps, target.design, baselines_for(target.design, months), level, seen, keep)
    columns, paths = np.unique(shown), 3 * int(steps[-1]) + 2 * len(steps) * len(rules.baselines)
    slabs = over_series(source, columns, plans, target, rows[first:], paths, partial(score_slab, rules))
    totals = {name: np.sum([total[name] for total, _ in slabs], axis=0) for name in slabs[0][0]}
    order = np.searchsorted(columns, shown)
    own = {name: np.concatenate([each[name] for _, each in slabs], -1)[..., order] for name in slabs[0][1]}
    if not totals["squares"][:, -1].any(axis=1).all():
        raise InputError("No series has both a forecast and a value to score it by. Raise start or window.")

    result = _scores(totals, own, steps).assign_coords(
        forecaster=np.array(["model", *rules.baselines], object),
        horizon=steps,
        origin=source.time.values[origins],
        series=source.series[shown],
    )
    for name in plans[0].counts:
        result[name] = "origin", np.repeat([plan.counts[name] for plan in plans], refit)[: len(origins)]
    if keep:
        values = (history.transform.undo or np.asarray)(own["mean"].transpose(1, 0, 3, 2))
        result["mean"] = ("origin", "horizon", "series", "point"), values
        result = result.assign_coords(point=history.points)
    time = [label(each) for each in source.time.values[origins[[0, -1]]]]
    notes = [
        f"{counted(len(origins), 'origin')} from {time[0]} to {time[1]}, "
        + (f"with a window of {window:,} periods" if window else "with an expanding window")
        + f", fitted again every {refit:,} periods" * (refit > 1)
        + ".",
        f"Errors are against the {'curves' if target.observations is None else 'observations'}"
        + f', after the transform "{target.transform}"' * (target.transform != "none")
        + ".",
    ]
    return result.assign_attrs(
        method=history.method,
        level=level,
        keywords=json.dumps(keywords),
        conclusion=" ".join(_verdicts(result)),
        notes=json.dumps(notes),
    )


def _check(
    history: History, periods: int, first: int, longest: int, window: int | None, seen: int | None, unit: Any
) -> None:
    if first + longest > periods:
        raise InputError(
            f"{periods:,} periods are usable, too few for a first window of {first:,} and a horizon of "
            f"{longest}. Lower start, window or horizon."
        )
    if window and window > first:
        raise InputError(f"start is {first}, before a window of {window} is full. Raise start, or remove it.")
    if seen and (seen >= len(history.points) or history.transform.sample):
        raise InputError(
            f"seen is {seen}, and it must leave some of a curve's {len(history.points)} points to forecast. "
            "Lower it; for scalars and densities, remove it."
        )
    if unit and len(history.source.space.positions if history.source.space else ()) < 3:
        raise InputError("maturities needs curves whose points are three or more maturities. Remove it.")


def _plans(
    forecaster: Forecaster, history: History, starts: Array, origins: Array, refit: int, horizon: int
) -> list[Plan]:
    source, fits = history.source, range(0, len(origins), refit)
    windows = [forecaster.window(source, int(starts[at]), origins[at : at + refit]) for at in fits]
    plans = []
    for at, outcome in zip(fits, forecaster.plans(source, windows, horizon), strict=True):
        if isinstance(outcome, InputError):
            origin = label(source.time.values[origins[at]])
            raise InputError(f"At the origin {origin}: {outcome} Or raise start or window.")
        plans.append(outcome)
    return plans


def _scores(totals: Sums, own: Sums, steps: Array) -> xr.Dataset:
    squares, counts = totals["squares"][:, :-1].swapaxes(0, 1), totals["squares"][:, -1]
    loss, both = _share(squares, counts), ("forecaster", "horizon")
    tests = np.array(
        [[diebold_mariano(*pair) for pair in zip(loss[0] - each, steps, strict=True)] for each in loss]
    )
    by_series = _share(own["squares"][:, :-1].swapaxes(0, 1), own["squares"][:, -1])
    variables = {
        "rmse": (both, np.sqrt(squares.sum(axis=2) / counts.sum(axis=1))),
        "mae": (both, totals["absolute"].T / counts.sum(axis=1)),
        "fe": (both, np.nanmean(np.sqrt(loss), axis=2)),
        "dm_statistic": (both, tests[..., 0]),
        "dm_p_value": (both, tests[..., 1]),
        "loss": ((*both, "origin"), loss),
        "series_rmse": ((*both, "series"), np.sqrt(by_series)),
        "coverage": ("horizon", _share(*totals["covered"].T[:2])),
        "curve_coverage": ("horizon", _share(*totals["covered"].T[2:])),
    }
    if "updated" in totals:
        before, after, count, inside, judged = totals["updated"].T[:5]
        variables["rest_rmse"] = "horizon", np.sqrt(_share(before, count))
        variables["updated_rmse"] = "horizon", np.sqrt(_share(after, count))
        variables["updated_coverage"] = "horizon", _share(inside, judged)
    return xr.Dataset(variables)


def _share(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0, whole, np.nan)


def _verdicts(scores: xr.Dataset) -> Iterator[str]:
    """The model against the best baseline; horizons with the same verdict share a sentence."""
    rmse, names, verdicts = scores["rmse"].values, scores["forecaster"].values, {}
    for index, step in enumerate(scores["horizon"].values):
        best = 1 + int(rmse[1:, index].argmin())
        won, p_value = rmse[0, index] < rmse[best, index], scores["dm_p_value"].values[best, index]
        verdict = (
            f"the model beats the best baseline, {names[best]}" if won else f"the baseline {names[best]} wins"
        )
        if np.isnan(p_value):
            verdict += ", untested"
        elif p_value >= SIGNIFICANCE:
            verdict += ", though not significantly"
        verdicts.setdefault(verdict, []).append(str(step))
    for verdict, steps in verdicts.items():
        yield f"At horizon{'s' * (len(steps) > 1)} {', '.join(steps)} {verdict}."
