"""Quantiles, updating after each point and the scores of a factor method, against its kept forecasts."""

import numpy as np
import pytest

import curvepanel as cp

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


@pytest.fixture(scope="module")
def curves():
    return cp.simulate_volumes(periods=90, series=3, points=6)


@pytest.mark.parametrize("method", [cp.predictive_factors, cp.auto])
def test_the_scores_are_those_of_the_kept_forecasts(curves, method):
    keywords = {"refit": 45, "seen": "each", "keep": True, "observations": curves.volume}
    test = cp.backtest(method(curves), quantiles=[0.05, 0.5], **keywords).isel(horizon=0)
    own, actual = test.sel(forecaster="model"), curves.volume.values[45:]
    errors = np.log1p(actual) - np.log1p(test["mean"].values)
    np.testing.assert_allclose(test.actual, actual)
    assert own.mape == pytest.approx(np.abs(test["mean"].values / actual - 1).mean())
    assert own.relative_mae == pytest.approx(
        np.abs(errors).mean() / test.mae.sel(forecaster="random-walk").item()
    )
    judged = slice(0 if "lower" in test else 10, None)  # a factor method's first origins only calibrate
    by_point = np.log1p(actual) - np.log1p(test.next_point.values)
    assert test.updated_rmse == pytest.approx(np.sqrt(np.mean(by_point[judged] ** 2)))
    assert test.updated_rmse < test.rest_rmse
    if "lower" in test:
        below = np.log1p(actual) - np.log1p(test.lower.values)
        assert test.pinball[0] == pytest.approx(np.maximum(0.05 * below, -0.95 * below).mean())
    else:
        assert test.pinball[1] == pytest.approx(np.abs(errors[judged]).mean() / 2)


def test_a_factor_methods_quantiles_are_the_ends_of_its_bands(curves):
    ahead = cp.forecast(cp.predictive_factors(curves), 2, 0.8, quantiles=[0.1, 0.5, 0.9])
    np.testing.assert_allclose(ahead.quantiles, [ahead.lower, ahead["mean"], ahead.upper])


def test_points_without_times_are_series_of_a_long_table(curves):
    model = cp.predictive_factors(curves)
    ahead = cp.forecast(model, 2)
    table = cp.long_table(ahead).set_index(["unique_id", "ds"])
    assert table.loc[("2/5", ahead.time.values[1]), "predictive-factors"] == ahead["mean"][1, 2, 5]
    with pytest.raises(cp.InputError, match="keep=True"):
        cp.long_table(cp.backtest(model, start=88))
    with pytest.raises(cp.InputError, match="Add 1 to the horizons"):
        cp.backtest(model, [2], seen="each")
