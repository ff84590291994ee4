"""The method's function, and what it says of its choices."""

import json
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr

from ....ops.forecast.auto.learner import CANDIDATES, MOST_JUDGED
from ....ops.types import Array
from ...config.keywords import Unchecked, checked
from ...config.models import Offer
from ...config.warnings import warn
from ...config.words import counted, listed, some_names
from ...panel.labels import label_with
from ...panel.observed import as_observed
from ...panel.source import Curves
from ...panel.usable import Panel, omissions
from ..common.results import FittedTo
from ..common.sequential import Sequential
from ..common.spec import Chart, Cost, MethodSpec
from .dates import FEWEST
from .saved import ahead, usual_horizon, variables_of
from .simulate import simulate_volumes
from .walk import Walk, turns

SHOWN = 0.005  # the least weight that is named
HELD = 600  # numbers for each coefficient of a period, at about five points to a coefficient
STATE = 135  # and for each point, with the slab of periods that is being read


@checked
def auto(
    curves: Curves, *, covariates: list[str] | Mapping[str, Annotated[Any, Unchecked]] | None = None
) -> xr.Dataset:
    """The forecast to take without knowing the methods: a few candidates, combined on their past errors.

    It goes through the periods in turn, and forecasts each at the observed points before it learns from it.
    The candidates are three naive rules, predictive factors, a regression pooled over the panel and, where
    there are few series and many periods, two regressions on each series' lagged curves.

    Parameters
    ----------
    curves : Dataset, DataArray or array
        Curves of a store or from `smooth`, whose observations it finds; or bare values (time, series, point).
    covariates : list of str, or mapping, optional
        Fields of the store that are known ahead, or such arrays (time, series, point) by name. The periods
        that have them and no curve yet are the ones that `forecast` gives.

    Returns
    -------
    Dataset
        Each candidate's `weight(candidate)` and `relative_error(candidate)`, to the combination's;
        the calendar's `effect(flag, point)` on the curves' scale; and what `forecast` needs.

    References
    ----------
    Lago, Marcjasz, De Schutter and Weron (2021), "Forecasting day-ahead electricity prices: a review of
    state-of-the-art algorithms, best practices and an open-access benchmark".

    Examples
    --------
    >>> volumes = cp.simulate_volumes(periods=60, seed=0)
    >>> model = cp.auto(volumes)
    >>> round(float(model.weight.sum()), 6)
    1.0
    >>> cp.forecast(model)["share"].shape
    (1, 20, 26)
    """
    source = as_observed(curves, covariates)
    walk = Walk(source, 0, None, 1)
    rule, periods, *_ = deque(walk, 1)[0]
    count, present = len(walk.rows), source.present[walk.rows]
    panel = Panel(source, walk.rows, np.flatnonzero(present.any(axis=0)), "none", False)
    variables = variables_of(rule, periods[: walk.known], panel.columns)
    variables["relative_error"] = "candidate", walk.learner.relative_errors()
    coords = {
        "time": panel.time,
        "point": source.space.observed if source.space else np.arange(walk.points),
        "basis": np.arange(panel.shape[2]),
        "candidate": np.array(CANDIDATES, object),
        "flag": np.array(walk.cycle.flags, object),
    }
    missing = np.array(walk.missing[: count + walk.known])
    missing[:count] *= present[:, None]
    missing[count:] *= present.any(axis=0)
    holes, observed = list(walk.covariates.holes(missing, 0)), source.target.observations is not None
    state = {
        "series": len(panel.columns),
        "points": walk.points,
        "row": int(walk.rows[-1]),
        "cycle": walk.cycle,
        "observed": source.target.lengths is not None,
        "lacking": walk.lacking,
        "holes": list(walk.covariates.holes(missing[count:], count)),
    }
    model, left_out = label_with(panel, variables, coords), _left_out(panel, walk.known)
    notes = [*left_out, *_calendar_note(walk.cycle.flags, rule.effects, rule.scale)]
    if (wild := walk.learner.wild).any():
        names = some_names(source.series[wild > 0])
        notes.append(f"Bounded the pull of {counted(int(wild.sum()), 'wild value')}, in {names}.")
    if source.space and not observed:
        notes.append("These curves have no observations at hand, so it forecasts the curves themselves.")
    model.attrs = {
        "method": SPEC.name,
        "keywords": json.dumps({"covariates": list(source.covariates)}),
        "conclusion": _conclusion(rule.weights),
        "evidence": json.dumps([["weight", "relative_error"]]),
        "notes": json.dumps(notes),
        "warnings": json.dumps(holes),
        "periods": count,
        "timeline": walk.timeline.to_json(),
        "state": json.dumps(state),
    }
    model.encoding["curves"] = FittedTo(source)
    warn([" ".join(left_out), *holes])
    return model


def _left_out(panel: Panel, known: int) -> list[str]:
    """The periods to forecast, which have covariates alone, are no omission."""
    rows = np.append(panel.rows, panel.rows[-1] + 1 + np.arange(known))
    return omissions(Panel(panel.source, rows[rows < len(panel.source.time)], panel.columns, "none", False))


def _conclusion(weights: Array) -> str:
    order = [index for index in np.argsort(-weights.round(6), kind="stable") if weights[index] >= SHOWN]
    shares = ", ".join(f"{CANDIDATES[index]} {weights[index]:.0%}" for index in order)
    return f"By their past errors, the forecast weighs {shares}."


def _calendar_note(flags: list[str], effects: Array, scale: Array) -> Iterator[str]:
    """The flags that move some point by a good part of a usual error, the largest first."""
    sizes, known = np.abs(effects).max(axis=1), scale[scale > 0]
    found = [
        flags[at] for at in np.argsort(-sizes).tolist() if len(known) and sizes[at] > np.median(known) / 2
    ]
    if found:
        yield f"Past errors show calendar effects: {listed(found, 6)}."


def _held_ahead(horizon: int) -> int:
    """Each forecast is kept until its period comes, and its error is known."""
    return STATE + min(horizon, MOST_JUDGED) ** 2 // 2 + 6 * horizon


def _figures(model: xr.Dataset) -> Iterator[Chart]:
    tried = model[["weight", "relative_error"]].dropna("candidate")
    names, weights, errors = (tried[name].values for name in ("candidate", "weight", "relative_error"))

    def draw(axes: Any) -> None:
        bars = axes.barh(range(len(names)), weights, 0.65, tick_label=names)
        axes.bar_label(
            bars, [f"{a:.0%}, error {b:.2f}" for a, b in zip(weights, errors, strict=True)], padding=3
        )
        axes.set(xlabel="Weight", xlim=(0, 1.6), xticks=[0, 0.5, 1], ylim=(len(names) - 0.4, -0.6))
        axes.grid(False)

    caption = "Each candidate's weight, and its error out of sample as a multiple of the combination's."
    if len(names):
        yield Chart("weights", "What the forecast is made of", caption, model.attrs["conclusion"], draw)


SPEC = MethodSpec(
    name="auto",
    fit=auto,
    simulate=simulate_volumes,
    counts={},
    forms={"factors": Sequential(ahead, turns, usual_horizon)},
    cost=Cost(held=lambda periods, series, size, keywords: HELD * series * size, ahead=_held_ahead),
    stationary=False,
    figures=_figures,
    offer=Offer("curves", 1, 2 * FEWEST, "volume", "flow", (("horizon", 1),)),
)
