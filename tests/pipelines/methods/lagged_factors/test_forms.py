import numpy as np
import pytest
from literal_guo import planted
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import curvepanel as cp
from curvepanel.ops.forecast.prediction import by_own_components

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


@pytest.mark.parametrize(
    ("method", "form"),
    [(cp.functional_factors, "arma"), (cp.scalar_factors, "arma"), (cp.scalar_factors, "idiosyncratic")],
)
def test_a_form_is_its_own_and_never_looks_ahead(method, form):
    values = planted(0, 62, 8, 3)[0] * np.arange(1, 9)[:, None]
    values[:9, 2] = values[58, 4] = np.nan
    past = method(values[:60].copy(), rank=2, scale=True)
    values[60:] += 50
    test = cp.backtest(method(values, rank=2, scale=True), 2, start=60, form=form, keep=True)
    assert_allclose(test["mean"][0], cp.forecast(past, 2, form=form)["mean"], rtol=1e-7)
    assert not np.allclose(test["mean"][0], cp.forecast(past, 2)["mean"])


def test_the_idiosyncratic_form_forecasts_what_the_factors_leave():
    shocks = np.random.default_rng(1).normal(size=(240, 20, 2))
    values = 3 * planted(1, 240, 40, 1, rank=1)[0].reshape(shocks.shape) + lfilter([5], [1, -0.7], shocks, 0)
    model = cp.scalar_factors(values, rank=1)
    common, both = (
        cp.backtest(model, 1, start=200, refit=40, form=form).rmse.sel(forecaster="model").item()
        for form in ("arma", "idiosyncratic")
    )
    assert both < 0.88 * common


def test_later_periods_are_fitted_by_least_squares_on_column_sparse_loadings():
    values = cp.simulate_functional_factors(series=30, sparse="column").coefficients.values[:, :, :3]
    asked = {"rank": 4, "sparse": "column", "threshold": 0, "nonzero": 6}
    loadings = cp.functional_factors(values[:90], **asked).loadings.values
    assert np.abs(loadings.T @ loadings - np.eye(4)).max() > 0.05
    mean = values[:90].mean(axis=0)
    ahead = by_own_components(np.linalg.pinv(loadings) @ (values - mean), 90, np.arange(89, 99), 1)
    test = cp.backtest(cp.functional_factors(values, **asked), 1, start=90, refit=10, keep=True)
    assert_allclose(test["mean"], mean + loadings @ ahead, atol=1e-6)
