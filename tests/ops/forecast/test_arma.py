import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from curvepanel.ops.forecast.arma import by_arma, by_functional_arma, by_own_arma, fit_arma
from curvepanel.ops.forecast.prediction import by_components


def shocks_of(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(("ar", "ma"), [((), ()), ((0.5, -0.4), ()), ((), (0.6,)), ((0.7,), (0.5,))])
def test_bic_finds_the_orders_and_the_coefficients(ar, ma):
    paths = lfilter([1, *ma], [1, *np.negative(ar)], shocks_of(20, 1000, 1), axis=1)
    model, _ = fit_arma(paths)
    found = np.hstack([model.ar, model.ma]).reshape(20, 6)
    truth = np.concatenate([np.pad(each, (0, 3 - len(each))) for each in (ar, ma)])
    right = ((found != 0) == (truth != 0)).all(axis=1)
    assert right.mean() >= 0.8
    assert_allclose(found[right].mean(axis=0), truth, atol=0.03)


def test_forecasts_follow_the_fitted_recursion():
    path = 3 + lfilter([1, 0.6], [1, -0.7], shocks_of(420))
    intercept, ar, ma = (each.ravel() for each in fit_arma(path[:400, None])[0])
    assert ar.any() and ma.any()
    for origin, ahead in zip((399, 410), by_arma(path[:, None], 400, np.array([399, 410]), 4), strict=True):
        values, errors = list(path[:3]), [0, 0, 0]
        for period in range(3, origin + 5):
            expected = intercept[0] + ar @ values[:-4:-1] + ma @ errors[:-4:-1]
            values.append(path[period] if period <= origin else expected)
            errors.append(values[-1] - expected)
        assert_allclose(ahead[:, 0], values[-4:])


def test_a_moving_average_across_components_beats_an_autoregression():
    shocks = shocks_of(1501, 3) * [1.2, 1, 0.05]
    path = shocks[1:] + shocks[:-1] @ np.array([[0, 0.9, 0], [-0.9, 0, 0], [0, 0, 0]])
    path, origins = path - path[:1000].mean(axis=0), np.arange(999, 1499)
    arma, var = (
        np.mean((rule(path, 1000, origins, 1)[:, 0] - path[1000:]) ** 2)
        for rule in (by_functional_arma, by_components)
    )
    assert arma < min(var, 1.12 * np.mean(shocks[1001:] ** 2))


def test_many_curves_are_forecast_as_each_is_alone():
    curves = lfilter([1], [1, -0.7], shocks_of(80, 5, 4) ** 3, axis=0)
    curves[:, 3] = 0
    together = by_own_arma(curves, 70, np.array([69, 75]), 2)
    for series in range(5):
        assert_allclose(together[:, :, [series]], by_own_arma(curves[:, [series]], 70, np.array([69, 75]), 2))
    assert list(together.any(axis=(0, 1, 3))) == [True, True, True, False, True]


@pytest.mark.parametrize("periods", [3, 4, 7, 12])
def test_a_few_periods_give_tame_forecasts(periods):
    path = shocks_of(periods, 6)
    for rule in (by_arma, by_functional_arma):
        assert np.abs(rule(path, periods, np.array([periods - 1]), 3)).max() < 2 * np.abs(path).max()
