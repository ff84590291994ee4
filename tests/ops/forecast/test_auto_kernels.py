"""The mathematics of `auto`, against the same things computed the slow way."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from curvepanel.ops.forecast import bands, baselines
from curvepanel.ops.forecast.auto import lagged, pooling, spread


def test_the_sums_give_weighted_ridge_regressions():
    rng = np.random.default_rng(0)
    inputs, outputs, weights = (
        rng.normal(size=(3, 4, 500)),
        rng.normal(size=(3, 1, 500)),
        rng.random((3, 500)),
    )
    sums = sum(
        pooling.products(*(each[..., cut] for each in (inputs, outputs, weights)))
        for cut in np.split(np.arange(500), 2)
    )
    rows, values = inputs.mT * np.sqrt(weights)[..., None], outputs[:, 0] * np.sqrt(weights)
    every, unit = rows.reshape(-1, 4) / np.sqrt(3), np.eye(4)
    padded = np.r_[values.ravel() / np.sqrt(3), np.zeros(4)]
    shared = np.linalg.lstsq(np.vstack([every, np.sqrt(pooling.RIDGE) * unit]), padded)[0]
    prior = np.vstack([every, np.sqrt(pooling.TIE) * unit])
    for point, found in enumerate(pooling.solve(sums)):
        expected = np.linalg.lstsq(np.vstack([rows[point], prior]), np.r_[values[point], prior @ shared])[0]
        np.testing.assert_allclose(found[:, 0], expected)


def test_the_blend_is_the_best_on_the_simplex():
    errors = np.random.default_rng(1).normal(size=(200, 3)) @ [[1, 1, 3, 1], [0, 1, 0, -1], [1, 0, 2, 0.5]]
    products, adds_up = errors.T @ errors, {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    best = minimize(
        lambda w: w @ products @ w / 200, np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=adds_up
    )
    np.testing.assert_allclose(pooling.blend(products), best.x, atol=2e-3)
    assert pooling.blend(products)[2] == 0


def test_one_factor_holds_the_kernel_regression_of_every_origin():
    rng = np.random.default_rng(2)
    rows = lagged.rows_of(rng.normal(size=(90, 28, 5)), rng.normal(size=(90, 1, 3, 5)), np.ones((90, 1)))
    outputs, inputs = rng.normal(size=(90, 5)), lagged._flat(rows)
    predict, weights = lagged.kernel_ridge(rows, outputs, np.ones(90))
    found, width = predict(rows, np.arange(90)), 2 * inputs[: lagged.FEWEST].var(axis=0).sum() + 1
    distances = ((inputs[:, None] - inputs) ** 2).sum(axis=2)
    gram = 1 + inputs @ inputs.T / width + np.exp(-distances / (2 * width))
    for row in (60, 89):
        fit = np.linalg.solve(gram[:row, :row] + np.diag(lagged.NOISE / weights[:row]), outputs[:row])
        np.testing.assert_allclose(found[row], gram[row, :row] @ fit)


def test_lagged_forecasts_use_their_past_alone_across_epochs(monkeypatch):
    monkeypatch.setattr(lagged, "EPOCH", 30)
    rng = np.random.default_rng(3)
    values, known, flags = rng.normal(size=(190, 3)), rng.normal(size=(193, 1, 3)), np.ones((193, 1))
    values[:4] = values[100] = values[50, 1] = known[70] = np.nan
    whole, _ = lagged.paths(values, known, flags, 7, 2, 3)
    assert np.isnan(whole[:87]).all() and np.isfinite(whole[87:]).all()
    for stop in (88, 121, 122, 123, 152, 170):
        _, last = lagged.paths(values[:stop], known[: stop + 3], flags, 7, 1, 3)
        np.testing.assert_allclose(last[:2], whole[stop - 1])


def test_tallies_give_the_errors_quantiles():
    errors = np.random.default_rng(4).gamma(2, size=(20, 30, 50)) - 2
    law = sum(spread.tally(3 * each, np.full(each.shape, 3.0)) for each in errors)
    probabilities = np.array([0.02, 0.3, 0.5, 0.95])
    np.testing.assert_allclose(
        spread.quantiles(law[0], probabilities), np.quantile(errors, probabilities), atol=0.02
    )
    largest = np.quantile(np.abs(errors).max(axis=1), 0.9)
    assert spread.widest(law[:, None], 1, 0.9) == pytest.approx(largest, rel=0.02)


def test_the_two_averages_are_those_of_pandas():
    values = np.random.default_rng(5).normal(size=(40, 1, 6))
    values[:2, 0, 1] = values[9] = values[20, 0, 3] = np.nan
    table = pd.DataFrame(values[:, 0])
    level, keys = table.mean(axis=1), {"adjust": False, "ignore_na": True}
    shape = table.sub(level, axis=0).ewm(halflife=20, **keys).mean().fillna(0)
    expected = shape.add(level.ewm(halflife=3, **keys).mean(), axis=0)
    np.testing.assert_allclose(baselines.two_averages(values)[:, 0], expected)


def test_nelson_siegel_with_a_var_is_least_squares_on_the_factors():
    loadings = baselines.nelson_siegel_loadings(np.array([3.0, 12, 36, 60, 120]))
    values = np.random.default_rng(6).normal(size=(50, 1, 5)).cumsum(axis=0)
    factors = np.linalg.lstsq(loadings, values[:, 0].T)[0].T
    fit = np.linalg.lstsq(np.insert(factors[:-1], 0, 1, axis=1), factors[1:])[0]
    past = next(baselines.moving_past(values, np.ones((50, 1), bool), [(0, 50)]))
    found = baselines.nelson_siegel(past, 2, np.linalg.pinv(loadings).T, joint=True)
    np.testing.assert_allclose(found[1, 0], np.r_[1, np.r_[1, factors[-1]] @ fit] @ fit)


def test_the_pinball_loss():
    losses = bands.pinball(np.array([[2, -1, np.nan], [2, -1, 0]]), np.array([0.1, 0.8]))
    np.testing.assert_allclose(losses, [[0.2 + 0.9, 1.6 + 0.2], [2, 3]])
