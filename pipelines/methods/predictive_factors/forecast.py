"""Otto and Salish, section 3.4: a VAR or ARs of the factors, with the rank and order of each window."""

from functools import partial

import numpy as np
import xarray as xr

from ....ops.forecast.prediction import run_ahead
from ....ops.methods.predictive_factors import Settings, estimate
from ....ops.types import Array
from ...config.keywords import settings_from
from ..common.each import each_rule
from ..common.plans import Forecaster
from ..common.spec import Form, Keywords
from ..common.stacked import Method, Prediction, Sample, stacked_forecaster

HELD = ("loadings", "factors", "transition")


def _forecaster(keywords: Keywords) -> Forecaster:
    settings = settings_from(Settings, keywords)
    return stacked_forecaster(Method(partial(_predict, settings), settings.least, True), "mean", keywords)


def _predict(settings: Settings, sample: Sample) -> Prediction:
    fit = estimate(sample.values[..., : sample.fitted, :], settings, sample.width)
    directions = fit.directions[..., : fit.coefficients.shape[-1]]
    ahead = run_ahead(sample.values @ directions, sample.origins, sample.horizon, fit.coefficients)
    counts = {"rank": int(fit.rank.max()), "order": int(fit.order.max())}
    return Prediction(ahead @ directions.mT[..., None, :, :], counts)


def _rule(model: xr.Dataset, horizon: int) -> Array:
    if "status" in model:
        return each_rule(model, horizon, HELD, partial(_moves, horizon))
    return _moves(horizon, *(model[name].values for name in HELD))


def _moves(horizon: int, *held: Array) -> Array:
    """NaN pads a series' fit. After its last curve, its factors are at their mean."""
    loadings, factors, transition = map(np.nan_to_num, held)
    return np.inner(run_ahead(factors, np.array([len(factors) - 1]), horizon, transition)[0], loadings)


FORM = Form(_forecaster, _rule)
