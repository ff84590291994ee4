"""Forecasts by the rule of `ops.forecast.trends`, which a model holds in its `forecast_…` variables."""

from functools import partial

import numpy as np
import xarray as xr

from ....ops.forecast.trends import Past, Rule, fit_rule, follow, terms_at
from ....ops.linalg.eigen import signs
from ....ops.methods.stochastic_trends import JUDGED_LAGS, PanelTrends, Settings, panel_trends, regressors
from ....ops.stats.diagnostics import is_white
from ....ops.types import Array
from ...config.keywords import settings_from
from ...panel.spanning import Spanning
from ..common.each import each_rule
from ..common.plans import Forecaster
from ..common.registry import keywords_of
from ..common.spec import Form, Keywords
from ..common.stacked import Method, Prediction, Sample, counting_forecaster

RULE_DIMS = {
    "forecast_curves": ("basis", "term"),  # the slopes, the last level, and the directions
    "forecast_state": ("rest_lag", "rest_factor"),  # the latest first
    "forecast_transition": ("rest_lag", "rest_factor", "rest_factor_2"),
}


def count_trends(settings: Settings, spanning: Spanning) -> tuple[Array, PanelTrends]:
    """The paths that fill a panel's holes, and the trends among them."""
    terms = regressors(settings, spanning.steps, spanning.numbers)
    found = panel_trends(spanning.block, spanning.present, terms[: spanning.fitted], settings)
    return np.hstack([terms, found.paths]), found


def terms_until(settings: Settings, steps: Array, numbers: Array) -> Array:
    """The terms of a rule that a model holds, which counts periods from its last."""
    return terms_at(settings, steps - steps[-1], numbers - numbers[-1])


def held_rule(rule: Rule) -> dict[str, Array]:
    """The arrays of `RULE_DIMS`, for forecasts from the last period."""
    flips = signs(rule.factors)[0]  # which, unlike the directions', do not depend on the coordinates
    return {
        "forecast_curves": np.vstack([rule.slopes, rule.levels[-1], rule.directions * flips[:, None]]).T,
        "forecast_state": rule.factors[::-1][: len(rule.transition)] * flips,
        "forecast_transition": rule.transition * np.outer(flips, flips),
    }


def _rule(model: xr.Dataset, horizon: int) -> Array | None:
    if "forecast_curves" not in model:
        return None
    ahead = np.arange(1, horizon + 1)[None]
    terms = terms_at(settings_from(Settings, keywords_of(model)), ahead, ahead)
    if "status" in model:
        return each_rule(model, horizon, list(RULE_DIMS), partial(_moves, terms))
    return _moves(terms, *(model[name].values for name in RULE_DIMS))


def _moves(terms: Array, *padded: Array) -> Array:
    curves, state, transition = map(np.nan_to_num, padded)
    count, flat = terms.shape[2], curves.reshape(-1, curves.shape[-1]).T
    factors = np.pad(state[::-1], ((1, 0), (0, 0)))
    levels = np.broadcast_to(flat[count], (len(factors), flat.shape[1]))
    rule = Rule(flat[:count], levels, flat[count + 1 :], factors, transition, 0)
    return follow(rule, terms, np.array([len(state)])).reshape(-1, *curves.shape[:-1])


def _forecaster(keywords: Keywords) -> Forecaster:
    settings = settings_from(Settings, keywords)
    count = partial(count_trends, settings) if settings.reduces or settings.fill == "common" else None
    predict, levels = partial(_predict, settings), settings.limit == "none"
    method = Method(predict, settings.least_periods, levels=levels, counter=count, always=settings.reduces)
    return counting_forecaster(method, keywords)


def _predict(settings: Settings, sample: Sample) -> Prediction:
    settings = settings.alone(sample.width, sample.fitted) if sample.alone else settings
    if sample.counted is None and (settings.reduces or settings.gated):
        settings = settings.given(is_white(sample.values[: sample.fitted], JUDGED_LAGS, sample.width))
    when, ahead = (sample.steps - sample.steps[-1], sample.numbers), np.arange(1, sample.horizon + 1)
    paths = None if sample.counted is None else sample.counted.paths
    past = Past(sample.values, sample.level, sample.fitted, sample.width, paths)
    rule = fit_rule(past, terms_at(settings, *when), settings)
    terms = terms_at(settings, *(each[sample.origins, None] + ahead for each in when))
    counts = {"trends": rule.trends, "rank": rule.factors.shape[1], "order": len(rule.transition)}
    return Prediction(follow(rule, terms, sample.origins), counts)


FORM = Form(_forecaster, _rule)
