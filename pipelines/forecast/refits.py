"""The forecast of a method that is fitted to windows: earlier fits give its bands, and its update."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.forecast import bands
from ...ops.types import Array
from ..calendar.future import Timeline
from ..config.words import some_names
from ..execution.spill import loaded, spilled
from ..methods.common.plans import Forecaster, Plan, given_plan
from ..methods.common.spec import Form
from ..panel.windows import Block
from ..smooth.space import space_of
from .history import History, shown_columns
from .passes import errors_at, over_series, remembered
from .result import VARIABLES, Asked, Made

LARGE = 2**23  # coefficients, beyond which the errors behind the bands come from fewer fits
FITS = {False: 6, True: 2}
NO_BANDS = (
    "The bands are NaN, since they come from the model's curves. For them, take the model from a store."
)


def without_curves(model: xr.Dataset, form: Form, asked: Asked) -> Made | None:
    curves, space = _own_curves(model, form, asked.horizon), space_of(model)
    if curves is None:
        return None
    means = curves @ space.design().T if space else curves
    unknown = np.full((len(VARIABLES) + len(asked.quantiles) - 1, *means.shape), np.nan)
    return Made(np.concatenate([means[None], unknown]), [], [NO_BANDS])


def with_curves(model: xr.Dataset, form: Form, asked: Asked, history: History, seen: Array | None) -> Made:
    source, forecaster, (horizon, level, quantiles) = history.source, form.forecaster(history.keywords), asked
    rows = history.rows(form)
    shown = shown_columns(model, source, int(rows[-1]))
    columns, first, order = np.unique(shown, return_index=True, return_inverse=True)
    target, curves = history.noisy, _own_curves(model, form, horizon)
    plans = _plans(forecaster, history, rows, horizon, level, curves is None)
    if curves is not None:
        window = replace(forecaster.window(source, 0, rows[-1:]), columns=columns)
        plans.append(given_plan(window, curves[None, :, first], {}))
    past = sum(len(plan.window.origins) for plan in plans) - 1
    kernel = partial(_forecast_slab, target.design, level, np.array(quantiles))
    known = np.full((len(columns), len(history.points)), np.nan) if seen is None else seen[first]
    judged, each = rows[len(rows) - past :], (len(VARIABLES) + len(quantiles)) * horizon * known.shape[1]
    slabs = over_series(source, columns, plans, target, judged, 3 * horizon, kernel, known, returned=each)
    values = np.concatenate([spilled(slab, slab.shape[2] / len(columns)) for slab in slabs], axis=2)
    warnings = _weak_bands(values, source.series[columns], past, level)
    if seen is not None and past < bands.FEWEST_TO_UPDATE:
        warnings.append(f"An update needs {bands.FEWEST_TO_UPDATE} past errors, so the rest is as it was.")
    values = values if np.array_equal(shown, columns) else values[:, :, order]
    return Made(values, _band_notes(history, past), warnings, seen)


def _own_curves(model: xr.Dataset, form: Form, horizon: int) -> Array | None:
    """The (horizon, series, basis) forecast from the model alone, if it is whole and ends at its origin."""
    if not form.rule or "timeline" not in model.attrs or model.sizes.get("time") != model.attrs["periods"]:
        return None
    if "series" not in model.dims:  # one was selected
        return None
    timeline = Timeline.from_json(model.attrs["timeline"])
    if model["time"].values[-1] != timeline.labels[timeline.origin]:
        return None
    moves = form.rule(model, horizon)
    return None if moves is None else model["mean"].values + moves


def _plans(
    forecaster: Forecaster, history: History, rows: Array, horizon: int, level: float, last: bool
) -> list[Plan]:
    """A few earlier fits, whose errors over the latest periods give the bands; then, if asked, the `last`."""
    source = history.source
    earlier = rows[max(len(rows) // 2 - 1, len(rows) - horizon - remembered(level)) : -1]
    runs = [
        run for run in np.array_split(earlier, FITS[bool(np.prod(source.data.shape) > LARGE)]) if len(run)
    ]
    windows = []
    for run in [rows[-1:], *runs[::-1]] if last else runs[::-1]:
        try:
            windows.insert(0, forecaster.window(source, 0, run))
        except InputError:
            break
    plans: list[Plan] = []
    for outcome in forecaster.plans(source, windows, horizon)[::-1] if windows else ():
        if isinstance(outcome, InputError):
            if last and not plans:
                raise outcome
            break
        plans.insert(0, outcome)
    return plans


def _forecast_slab(
    design: Array, level: float, quantiles: Array, _: Block, forecasts: Array, actual: Array, seen: Array
) -> Array:
    """(variable, horizon, series, point), on the curves' scale."""
    means = forecasts[-1] @ design.T
    values, known = np.empty((len(VARIABLES) + len(quantiles), *means.shape)), ~np.isnan(seen)
    past = now = None
    if known.any():
        past = bands.surprises(errors_at(1, forecasts[:, 0], actual, design), known)
        now = bands.surprises((seen - means[0])[None], known)
    for step, mean in enumerate(means):
        errors = errors_at(step + 1, forecasts[:, step], actual, design)
        if past is not None and now is not None:
            coefficients, errors = bands.update_rule(past[: len(errors)], errors)
            mean = mean + bands.correction(now, coefficients)[0]
            errors[:, known & (step == 0)] = np.nan
        pointwise, whole, offsets = bands.spread_of(errors, level, quantiles)
        values[:, step] = mean + np.array([0 * mean, -pointwise, pointwise, -whole, whole, *offsets])
    values[:, 0, known] = seen[known]
    return values


def _band_notes(history: History, past: int) -> list[str]:
    target = history.noisy
    against = "the curves" if target.error is None else "the curves and their smoothing error"
    against = against if target.observations is None else "the observations"
    note = f"The bands come from the errors of {past:,} earlier forecasts against {against}."
    return [note] if past >= bands.FEWEST_ERRORS else []


def _weak_bands(values: Array, names: Array, past: int, level: float) -> list[str]:
    if (bare := loaded(np.isnan(values[1]).any(axis=(0, 2)) & ~np.isnan(values[0, 0]).any(axis=1))).any():
        return [
            f"Bands are NaN where past errors are under {bands.FEWEST_ERRORS}, in {bare.sum():,} series: "
            f"{some_names(names[bare])}. More periods or a shorter horizon would give them."
        ]
    if (past - values.shape[1] + 2) * (1 - level) < 1 - 1e-9:
        return [f"{past} past errors are too few for {100 * level:g}%: the bands may be too narrow."]
    return []
