"""A rule as the variables of a model, and the forecasts of a model."""

import json
from collections import deque
from typing import Any

import numpy as np
import xarray as xr

from .... import InputError
from ....ops.forecast.auto.averages import Averages
from ....ops.forecast.auto.learner import Period, Rule
from ....ops.types import Array
from ...calendar.future import Timeline, future_of
from ...panel.observed import as_observed, firsts_of
from ...panel.source import Source
from ..common.sequential import Outlook
from .dates import Cycle, flags_of
from .walk import Walk, outlook

CELLS = ("point", "series")
# The variables that hold the fields of `Averages`, and then the others of `Rule`.
VARIABLES = {
    "counts": CELLS,
    "periods": ("series",),
    "levels": ("level_speed", "series"),
    "shapes": ("shape_speed", *CELLS),
    "mean": CELLS,
    "last": CELLS,
    "change": CELLS,
    "moves": ("series",),
    "seasonal": ("place", *CELLS),
    "effect": ("flag", "point"),
    "transition": ("wave", "wave_2"),
    "slopes": ("point", "input"),
    "weight": ("candidate",),
    "lagged": ("lagged_step", "regression", *CELLS),
    "variance": ("series",),
    "scale": CELLS,
    "laws": ("law", "law_step", "bin"),
    "persistence": ("series",),
    "update_slopes": ("point", "update_input", "lead"),
    "remaining": ("point", "lead"),
    "usual_share": CELLS,
}
DRIVERS = ("known_step", "driver", *CELLS)
NO_CURVES = (
    "After the first period the bands are NaN, since they come from the model's curves. "
    "For them, take the model from a store."
)


def variables_of(rule: Rule, known: list[Period], columns: Array) -> dict[str, Any]:
    """For some of the series. What is empty is left out, since a file cannot hold it."""
    arrays = dict(zip(VARIABLES, map(np.asarray, (*rule.past, *rule[1:])), strict=True))
    found = {name: (VARIABLES[name], each) for name, each in arrays.items()}
    found["drivers"] = DRIVERS, np.array([each.drivers for each in known])
    return {
        name: (dims, each[..., columns] if "series" in dims else each)
        for name, (dims, each) in found.items()
        if each.size
    }


def usual_horizon(model: xr.Dataset) -> int:
    """The periods whose covariates are known."""
    return model.sizes.get(DRIVERS[0], 1)


def ahead(model: xr.Dataset, source: Source | None, horizon: int, seen: Array | None) -> Outlook:
    """From the model alone; but from its curves for a selection of series, and for later periods' bands."""
    state = json.loads(model.attrs["state"])
    if state["lacking"] and horizon > model.sizes.get(DRIVERS[0], 0):
        raise InputError(
            f"{state['lacking']} Add its values for the periods to forecast"
            + (", or lower horizon." if DRIVERS[0] in model.dims else ", or remove it from covariates.")
        )
    if model.sizes.get("point") != state["points"]:
        raise InputError("This model has lost some of its points. Forecast the whole model, and then select.")
    whole = model.sizes.get("series") == state["series"] and model.get_index("series").is_unique
    if source is not None and (horizon > 1 or not whole):
        found = _from_curves(model, source, horizon, seen)
    elif whole:
        found = outlook(_rule(model), _periods(model, state, horizon), seen)
    else:
        raise InputError(
            "Each series' forecast draws on the others, and this model has lost some, and its curves too. "
            "Forecast the whole model, and then select."
        )
    alone = [NO_CURVES] if source is None and horizon > 1 else []
    return found._replace(warnings=(*state["holes"], *alone))


def _rule(model: xr.Dataset) -> Rule:
    held = (model[name].transpose(*dims).values if name in model else () for name, dims in VARIABLES.items())
    arrays: list[Any] = list(map(np.ascontiguousarray, held))
    return Rule(Averages(*arrays[: len(Averages._fields)]), *arrays[len(Averages._fields) :])


def _periods(model: xr.Dataset, state: dict[str, Any], horizon: int) -> list[Period]:
    timeline, points = Timeline.from_json(model.attrs["timeline"]), model.sizes["point"]
    future = future_of(timeline, horizon)
    lengths = future.lengths if future.lengths is not None and state["observed"] else np.full(horizon, points)
    time, numbers = (
        np.append(timeline.labels[timeline.origin], future.time),
        state["row"] + np.arange(horizon + 1),
    )
    places, flags = flags_of(
        Cycle(*state["cycle"]), time, numbers, np.r_[1, lengths / points], timeline.calendar
    )
    drivers = (
        model["drivers"].transpose(*DRIVERS).values if "drivers" in model else np.zeros((horizon, 0, 1, 1))
    )
    firsts = [firsts_of(length, points) for length in lengths]
    return list(map(Period, flags[1:], places[1:], firsts, drivers))


def _from_curves(model: xr.Dataset, source: Source, horizon: int, seen: Array | None) -> Outlook:
    source = as_observed(source, json.loads(model.attrs["keywords"])["covariates"])
    rule, periods, *_ = deque(Walk(source, 0, None, horizon), 1)[0]
    place = {name: column for column, name in enumerate(source.series)}
    shown, whole = [place[name] for name in np.atleast_1d(model["series"].values)], None
    if seen is not None:
        whole = np.full((len(place), seen.shape[1]), np.nan)
        whole[shown] = seen
    return outlook(rule, periods[:horizon], whole).of(shown)
