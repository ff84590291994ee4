"""Forecasts with bands, and their update from a period that is partly seen."""

import json
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr

from ... import InputError
from ...ops.curves.transforms import TRANSFORMS
from ...ops.forecast import bands
from ...ops.types import Array
from ..calendar.future import Future, Timeline, future_of
from ..config.keywords import Unchecked, checked
from ..config.models import Horizon, Level
from ..config.warnings import warn
from ..config.words import counted, label, listed, some_names
from ..methods.common.plans import Forecaster, Plan, given_plan
from ..methods.common.spec import Form
from ..panel.windows import Block, usable_rows
from ..smooth.space import Space, space_of
from .history import History, form_of, history_of, shown_columns
from .passes import errors_at, over_series, remembered
from .today import seen_today

VARIABLES = ("mean", "lower", "upper", "curve_lower", "curve_upper")
LARGE = 2**23  # coefficients, beyond which the errors behind the bands come from fewer fits
FITS = {False: 6, True: 2}
NO_BANDS = (
    "The bands are NaN, since they come from the model's curves. For them, take the model from a store."
)


@checked
def forecast(
    model: Annotated[xr.Dataset, Unchecked],
    horizon: Horizon = 1,
    level: Level = 0.9,
    *,
    today: Any = None,
    form: str = "factors",
) -> xr.Dataset:
    """Forecast the periods after a model's last, at the observed points, in the data's units.

    Parameters
    ----------
    model : Dataset
        What a method returned, or a store's model. Without its curves at hand, the bands are NaN.
    horizon : int
        The number of periods, up to 1,000.
    level : float
        The share that the bands should hold.
    today : DataArray or array, optional
        The observations (series, point) so far of the first of those periods, NaN or absent where none is
        in yet. The forecast is updated with them.
    form : str
        The method's forecast rule. `unit_root_factors` also has "error-correction".

    Returns
    -------
    Dataset
        `mean`; `lower` and `upper`, which hold a share `level` of the values; and `curve_lower` and
        `curve_upper`, which hold that share of whole curves. All are `(horizon, series, point)`, and
        `time(horizon)` dates them. With `today`, also `seen(series, point)`.

    Examples
    --------
    >>> values = np.random.default_rng(0).normal(size=(80, 4, 12))
    >>> model = cp.predictive_factors(cp.smooth(values, size=5))
    >>> cp.forecast(model, horizon=3)["mean"].shape
    (3, 4, 12)
    """
    way = form_of(model, form)
    try:
        history = history_of(model)
    except InputError:
        curves = _own_curves(model, way, horizon)
        if curves is None or today is not None:
            raise
        return _without_curves(model, curves, level)
    return make_forecast(model, history, horizon, level, today, way)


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


def _without_curves(model: xr.Dataset, curves: Array, level: float) -> xr.Dataset:
    space, timeline = space_of(model), Timeline.from_json(model.attrs["timeline"])
    means = curves @ space.design().T if space else curves
    values = np.concatenate([means[None], np.full((len(VARIABLES) - 1, *means.shape), np.nan)])
    result = _labelled(
        model, values, space, timeline, future_of(timeline, len(curves)), level, "no bands", []
    )
    return _with_warnings(result, [*_unfitted(means, model["series"].values), NO_BANDS])


def make_forecast(
    model: xr.Dataset, history: History, horizon: int, level: float, today: Any, form: Form
) -> xr.Dataset:
    source, forecaster = history.source, form.forecaster(history.keywords)
    rows = usable_rows(source, forecaster.each)
    shown, timeline = shown_columns(model, source, int(rows[-1])), source.timeline(int(rows[-1]))
    columns, first, order = np.unique(shown, return_index=True, return_inverse=True)
    names, target, future = source.series[columns], history.noisy, future_of(timeline, horizon)
    seen = np.full((len(columns), len(history.points)), np.nan)
    if today is not None:
        seen = seen_today(today, history, future, source.series[shown])[first]

    curves = _own_curves(model, form, horizon)
    plans = _plans(forecaster, history, rows, horizon, level, curves is None)
    if curves is not None:
        window = replace(forecaster.window(source, 0, rows[-1:]), columns=columns)
        plans.append(given_plan(window, curves[None, :, first], {}))
    past = sum(len(plan.window.origins) for plan in plans) - 1
    kernel = partial(_forecast_slab, target.design, level)
    slabs = over_series(source, columns, plans, target, rows[len(rows) - past :], 3 * horizon, kernel, seen)
    values = np.concatenate(slabs, axis=2)
    del slabs
    warnings = [*_unfitted(values[0], names), *_weak_bands(values, names, past, level)]
    if today is not None and past < bands.FEWEST_TO_UPDATE:
        warnings.append(f"An update needs {bands.FEWEST_TO_UPDATE} past errors, so the rest is as it was.")
    if not np.array_equal(shown, columns):
        values = values[:, :, order]
    banded, notes = f"{100 * level:g}% bands", _band_notes(history, past)
    result = _labelled(model, values, source.space, timeline, future, level, banded, notes)
    if today is not None:
        result["seen"] = ("series", "point"), ~np.isnan(seen[order])
        count = counted(int(result["seen"].sum()), "value")
        result.attrs["conclusion"] += f" Updated with {count} of {label(future.time[0])}."
    return _with_warnings(result, warnings)


def _labelled(
    model: xr.Dataset,
    values: Array,
    space: Space | None,
    timeline: Timeline,
    future: Future,
    level: float,
    banded: str,
    notes: list[str],
) -> xr.Dataset:
    """From the (variable, horizon, series, point) values on the curves' scale, which it overwrites."""
    horizon, series, points = values.shape[1:]
    transform = space.transform if space else "none"
    if undo := TRANSFORMS[transform].undo:
        for each in values:
            with np.errstate(over="ignore"):
                each[...] = undo(each)
    else:
        notes = [*notes, f'The transform "{transform}" cannot be undone, so the values are on its scale.']
    coords = {
        "horizon": np.arange(1, horizon + 1),
        "time": ("horizon", future.time),
        "series": np.atleast_1d(model["series"].values),
        "point": space.observed if space else np.arange(points),
    }
    if future.lengths is not None:
        coords["length"] = "horizon", future.lengths
        if (short := future.time[future.lengths < points]).size:
            notes = [
                *notes,
                f"Short periods, stretched over all the points: {listed(list(map(label, short)))}.",
            ]
    span = label(future.time[0]) + (f" to {label(future.time[-1])}" if horizon > 1 else "")
    attrs = {
        "method": model.attrs["method"],
        "level": level,
        "origin": label(timeline.labels[timeline.origin]),
        "units": "data" if undo else transform,
        "conclusion": f"{span} for {series:,} series, with {banded}.",
        "notes": json.dumps([*notes, *future.notes]),
    }
    dims = ("horizon", "series", "point")
    return xr.Dataset(
        {name: (dims, each) for name, each in zip(VARIABLES, values, strict=True)}, coords, attrs
    )


def _with_warnings(result: xr.Dataset, warnings: list[str]) -> xr.Dataset:
    warn(warnings)
    return result.assign_attrs(warnings=json.dumps(warnings))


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
    design: Array, level: float, _: Block, forecasts: Array, actual: Array, seen: Array
) -> Array:
    """(variable, horizon, series, point), on the curves' scale."""
    means = forecasts[-1] @ design.T
    values, known = np.empty((len(VARIABLES), *means.shape)), ~np.isnan(seen)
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
        pointwise, whole = bands.half_widths(errors, level)
        values[:, step] = mean, mean - pointwise, mean + pointwise, mean - whole, mean + whole
    values[:, 0, known] = seen[known]
    return values


def _band_notes(history: History, past: int) -> list[str]:
    target = history.noisy
    against = "the curves" if target.error is None else "the curves and their smoothing error"
    against = against if target.observations is None else "the observations"
    note = f"The bands come from the errors of {past:,} earlier forecasts against {against}."
    return [note] if past >= bands.FEWEST_ERRORS else []


def _unfitted(means: Array, names: Array) -> list[str]:
    unfitted = names[np.isnan(means[0]).any(axis=1)]
    warning = f"No forecast for {len(unfitted):,} series without a fit: {some_names(unfitted)}."
    return [warning] if len(unfitted) else []


def _weak_bands(values: Array, names: Array, past: int, level: float) -> list[str]:
    if (bare := np.isnan(values[1]).any(axis=(0, 2)) & ~np.isnan(values[0, 0]).any(axis=1)).any():
        return [
            f"Bands are NaN where past errors are under {bands.FEWEST_ERRORS}, in {bare.sum():,} series: "
            f"{some_names(names[bare])}. More periods or a shorter horizon would give them."
        ]
    if (past - values.shape[1] + 2) * (1 - level) < 1 - 1e-9:
        return [f"{past} past errors are too few for {100 * level:g}%: the bands may be too narrow."]
    return []
