"""Gao and Tsay, section 2.2.3 and example 3: a VAR(1) of the trends' differences and an AR(1) of each
stationary factor; or each coordinate of the curves in an error-correction model with the trends.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ....ops.forecast.prediction import by_ar, by_differences, by_error_correction
from ....ops.methods.unit_root_factors import Settings, fit_leading, panel_roots
from ....ops.types import Array
from ...config.keywords import settings_from
from ...panel.spanning import Spanning
from ...panel.windows import Block, Window
from ..common.each import each_rule
from ..common.plans import Forecaster
from ..common.spec import Form, Keywords
from ..common.stacked import Method, Prediction, Sample, counting_forecaster

HELD = ("trend_loadings", "trend_factors", "loadings", "factors")


def _forecaster(predict: Callable[[Settings, Sample], Prediction], keywords: Keywords) -> Forecaster:
    settings = settings_from(Settings, keywords)
    count = partial(_count, settings) if settings.fill == "common" else None
    method = Method(partial(_predict, predict, settings), settings.least_periods, counter=count)
    return counting_forecaster(method, keywords)


def _count(settings: Settings, spanning: Spanning) -> tuple[Array, Settings]:
    fit, paths = panel_roots(*spanning[:3], settings)
    return paths, settings.counted_as(fit)


def _predict(
    predict: Callable[[Settings, Sample], Prediction], settings: Settings, sample: Sample
) -> Prediction:
    return predict(sample.counted or settings, sample)


def _by_factors(settings: Settings, sample: Sample) -> Prediction:
    fit = fit_leading(sample.values[: sample.fitted], settings, sample.width)
    held = fit.trend_loadings, sample.values @ fit.trend_loadings, fit.loadings, sample.values @ fit.weights
    counts = {"trends": fit.trend_loadings.shape[1], "rank": fit.loadings.shape[1]}
    return Prediction(_moves(held, sample.fitted, sample.origins, sample.horizon), counts)


def _moves(held: Sequence[Array], fitted: int, origins: Array, horizon: int) -> Array:
    trend_loadings, trends, loadings, factors = held
    walks = np.inner(by_differences(trends, fitted, origins, horizon), trend_loadings)
    return walks + np.inner(by_ar(factors, fitted, origins, horizon), loadings)


def _rule(model: xr.Dataset, horizon: int) -> Array:
    if "status" in model:
        return each_rule(model, horizon, HELD, partial(_series_moves, horizon))
    periods = model.sizes["time"]
    return _moves([model[name].values for name in HELD], periods, np.array([periods - 1]), horizon)[0]


def _series_moves(horizon: int, *padded: Array) -> Array | None:
    """NaN pads a series' fit. After its last curve, its factors stay where they were."""
    span = np.flatnonzero(~np.isnan(np.hstack(padded[1::2])).all(axis=1))
    if not len(span):
        return None
    rows, held = np.pad(span, (0, len(padded[1]) - 1 - span[-1]), "edge"), []
    for loadings, factors in (padded[:2], padded[2:]):
        found = ~np.isnan(loadings[0])
        held += [loadings[:, found], factors[rows][:, found]]
    return _moves(held, len(span), np.array([len(rows) - 1]), horizon)[0]


def _by_correction(each: bool, settings: Settings, sample: Sample) -> Prediction:
    """A whole panel's own coordinates are at hand only in the pass over the series."""
    fit = fit_leading(sample.values[: sample.fitted], replace(settings, rank=0), sample.width)
    trends = sample.values @ fit.trend_loadings
    counts = {"trends": trends.shape[1]}
    if not each:
        return Prediction(partial(_corrected, trends, sample.horizon), counts)
    ahead = by_error_correction(sample.values, trends, sample.fitted, sample.origins, sample.horizon)
    return Prediction(ahead, counts)


def _corrected(trends: Array, horizon: int, block: Block, window: Window) -> Array:
    values, mean, _ = block.centred(window)
    flat = values.reshape(len(values), -1)
    parts = np.array_split(flat, 1 + flat.nbytes * (3 + trends.shape[1]) // 2**23, axis=1)
    when = window.fitted, window.origins, horizon
    ahead = np.concatenate([by_error_correction(part, trends, *when) for part in parts if part.size], axis=2)
    return mean + ahead.reshape(-1, horizon, *mean.shape)


FORMS = {
    "factors": Form(partial(_forecaster, _by_factors), _rule),
    "error-correction": Form(
        lambda keywords: _forecaster(partial(_by_correction, keywords["each"]), keywords)
    ),
}
