"""Forecasts by a factor model: its factors run ahead, and are multiplied by its loadings.

For bands and backtests the estimator runs on each window. A panel that fits in a task is read once for all.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from ....ops.linalg.loadings import dual
from ....ops.linalg.operators import project, score
from ....ops.types import Array
from ...panel.cache import Cache
from ...panel.source import Source, fetch
from ...panel.usable import Moments, Panel
from ...panel.windows import Block, Window, cut_columns
from .plans import Forecaster, Outcome, Plan, attempt, spread
from .spec import Form, Keywords

HELD_SHARE = 4  # of a task's memory, one part may hold the curves
Dynamics = Callable[[Array, int, Array, int], Array]  # as in `ops.forecast.prediction`


class Factors(NamedTuple):
    loadings: Array  # (series, factor), or (series, basis, factor)
    factors: Array  # (time, factor, basis), or (time, factor)
    moments: Moments | None = None  # of an estimator that centres and scales in its own way


def factor_form(
    estimate: Callable[[Panel, Keywords], Factors],
    dynamics: Dynamics,
    least: Callable[[Keywords], int],
    leftover: Dynamics | None = None,
) -> Form:
    """For a model with `loadings` and `factors` as `estimate` finds them, in `least` periods or more.

    `leftover` also forecasts the (time, series, basis) residuals, for which a model needs its curves.
    """

    def forecaster(keywords: Keywords) -> Forecaster:
        plan = partial(_plan, estimate, dynamics, leftover, least(keywords), keywords)
        return Forecaster(partial(_plans, plan), "mean", bool(keywords.get("scale")))

    def rule(model: xr.Dataset, horizon: int) -> Array:
        factors, loadings = model["factors"].values, model["loadings"].values
        ahead = dynamics(factors, len(factors), np.array([len(factors) - 1]), horizon)
        return _curves(ahead, loadings)[0] * model["scale"].values[:, None]

    return Form(forecaster, None if leftover else rule)


def _plans(
    plan: Callable[..., Plan], source: Source, windows: Sequence[Window], horizon: int
) -> list[Outcome]:
    if 8 * np.prod(source.data.shape) * HELD_SHARE <= source.engine.task_bytes:
        return spread(source, windows, partial(_held_plans, plan, horizon))
    return [attempt(plan, horizon, source, window) for window in windows]


def _held_plans(
    plan: Callable[..., Plan], horizon: int, source: Source, windows: Sequence[Window]
) -> list[Outcome]:
    held = replace(source, data=np.asarray(source.data[:], float))
    return [attempt(plan, horizon, held, window) for window in windows]


def _plan(
    estimate: Callable[[Panel, Keywords], Factors],
    dynamics: Dynamics,
    leftover: Dynamics | None,
    least: int,
    keywords: Keywords,
    horizon: int,
    source: Source,
    window: Window,
) -> Plan:
    window.require(least)
    past = Panel(
        replace(source, reuse=False, cache=Cache()), window.past, window.columns, "mean", window.scaled
    )
    loadings, factors, moments = estimate(past, keywords)
    past = replace(past, own_moments=moments)
    mean, scale, later = past.mean, past.moments.scale, window.rows[window.fitted :]
    factors = np.concatenate([factors, np.zeros((len(later), *factors.shape[1:]))])
    weights = dual(loadings)
    for part in cut_columns(source, window.columns, 24 * mean[0].size * len(later)) if len(later) else ():
        own = np.searchsorted(window.columns, part)
        curves = np.nan_to_num((fetch(source.data, later, part) - mean[own]) / scale[own, None])
        factors[window.fitted :] += (project if loadings.ndim == 2 else score)(curves, weights[own])
    ahead = dynamics(factors, window.fitted, window.origins, horizon)
    sliced = ((loadings.T * scale).T, *([mean] if moments else []))  # a plain mean is found again, not kept
    kernel = partial(_with_leftover, leftover, factors, ahead) if leftover else partial(_lifted, ahead)
    return Plan(window, kernel, sliced, {"rank": loadings.shape[-1]})


def _lifted(ahead: Array, block: Block, window: Window, loadings: Array, mean: Array | None = None) -> Array:
    mean = block.combined(window, np.zeros((0, window.fitted)))[0] if mean is None else mean
    return mean + _curves(ahead, loadings)


def _with_leftover(
    leftover: Dynamics, factors: Array, ahead: Array, block: Block, window: Window, loadings: Array
) -> Array:
    residuals, mean, scale = block.centred(window)
    residuals *= scale[:, None]
    residuals -= _curves(factors[None], loadings)[0]
    residuals[~block.present[window.rows]] = 0
    return mean + _curves(ahead, loadings) + leftover(residuals, window.fitted, window.origins, len(ahead[0]))


def _curves(factors: Array, loadings: Array) -> Array:
    """(origin, horizon, series, basis), from (origin, horizon, factor, …) factors."""
    return loadings @ factors if loadings.ndim == 2 else np.tensordot(factors, loadings, (2, 2))
