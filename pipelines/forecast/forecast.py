"""Forecasts with bands, and their update from a period that is partly seen."""

from typing import Annotated, Any

import xarray as xr

from ... import InputError
from ..calendar.future import Timeline
from ..config.keywords import Unchecked, checked
from ..config.models import Horizon, Level
from ..methods.common.sequential import Sequential
from ..methods.common.spec import Form
from ..smooth.space import space_of
from .history import History, form_of, history_of, shown_columns
from .refits import with_curves, without_curves
from .result import Asked, Made, labelled
from .sequential import from_outlook
from .today import seen_today


@checked
def forecast(
    model: Annotated[xr.Dataset, Unchecked],
    horizon: Horizon | None = None,
    level: Level = 0.9,
    *,
    today: Any = None,
    form: str = "factors",
    quantiles: list[Level] | None = None,
) -> xr.Dataset:
    """Forecast the periods after a model's last, at the observed points, in the data's units.

    Parameters
    ----------
    model : Dataset
        What a method returned, or a store's model. Without its curves at hand, most bands are NaN.
    horizon : int, optional
        The number of periods, up to 1,000. By default one; with covariates, all the periods that have them.
    level : float
        The share that the bands should hold.
    today : DataArray or array, optional
        The observations (series, point) so far of the first of those periods, NaN or absent where none is
        in yet. The forecast is updated with them.
    form : str
        The method's forecast rule. `unit_root_factors` also has "error-correction", and `functional_factors`
        and `scalar_factors` have "arma", the latter "idiosyncratic" too.
    quantiles : list of float, optional
        Probabilities whose quantiles are wanted too.

    Returns
    -------
    Dataset
        `mean`; `lower` and `upper`, which hold a share `level` of the values; and `curve_lower` and
        `curve_upper`, which hold that share of whole curves. All are `(horizon, series, point)`, and
        `time(horizon)` dates them. For a volume also `share`, which adds up to 1 over the points. With
        `today`, also `seen(series, point)`; with `quantiles`, `quantiles(quantile, horizon, series, point)`.

    Examples
    --------
    >>> values = np.random.default_rng(0).normal(size=(80, 4, 12))
    >>> model = cp.predictive_factors(cp.smooth(values, size=5))
    >>> cp.forecast(model, horizon=3)["mean"].shape
    (3, 4, 12)
    """
    way = form_of(model, form)
    asked = Asked(
        horizon or (way.horizon(model) if isinstance(way, Sequential) else 1), level, quantiles or ()
    )
    try:
        history = history_of(model)
    except InputError:
        made = _alone(model, way, asked, today)
        if made is None:
            raise
        return labelled(model, made, asked, space_of(model), Timeline.from_json(model.attrs["timeline"]))
    return make_forecast(model, history, asked, today, way)


def _alone(model: xr.Dataset, form: Form | Sequential, asked: Asked, today: Any) -> Made | None:
    """From a model that no longer knows its curves, if it holds enough."""
    if not isinstance(form, Sequential):
        return without_curves(model, form, asked) if today is None else None
    timeline, space = Timeline.from_json(model.attrs["timeline"]), space_of(model)
    seen = seen_today(today, space, model["point"].values, timeline, model["series"].values)
    return from_outlook(form.ahead(model, None, asked.horizon, seen), asked, seen)


def make_forecast(
    model: xr.Dataset, history: History, asked: Asked, today: Any, form: Form | Sequential
) -> xr.Dataset:
    source, last = history.source, int(history.rows(form)[-1])
    names, timeline = source.series[shown_columns(model, source, last)], source.timeline(last)
    seen = seen_today(today, source.space, history.points, timeline, names)
    if isinstance(form, Sequential):
        made = from_outlook(form.ahead(model, source, asked.horizon, seen), asked, seen)
    else:
        made = with_curves(model, form, asked, history, seen)
    return labelled(model, made, asked, source.space, timeline)
