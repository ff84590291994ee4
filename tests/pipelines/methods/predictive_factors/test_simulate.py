import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import curvepanel as cp
from curvepanel.ops.stats.dynamics import fit_var, largest_root

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


@pytest.mark.parametrize("design", ["M1", "M2", "M3", "M4", "M5"])
def test_the_curves_follow_the_planted_truth(design):
    truth = cp.simulate_predictive_factors(10_000, design=design)
    assert largest_root(truth.transition.values) < 1
    assert_allclose(truth.coefficients.dot(truth.loadings, "basis"), truth.factors)
    fitted = fit_var(truth.coefficients.values[:, 0], int(truth.order))
    loadings = truth.loadings.values[0]
    assert_allclose(loadings.T @ fitted.coefficients @ loadings, truth.transition, atol=0.04)
    assert_allclose(fitted.residuals.var(axis=0), 1 / np.arange(1, 21), rtol=0.06)
    model = cp.predictive_factors(truth, lags=3)
    assert (model["rank"], model.order) == (truth["rank"], truth.order)


def test_the_loadings_are_the_papers_fourier_functions():
    points = np.linspace(0, 1, 9)
    values = cp.evaluate(cp.simulate_predictive_factors(design="M4").loadings, points)[0]
    assert_allclose(values / 2**0.5, [np.sin(2 * np.pi * points), np.cos(2 * np.pi * points)], atol=1e-12)


def test_the_seed_fixes_the_draw():
    first, same, other = (cp.simulate_predictive_factors(30, seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(first, same)
    assert not first.coefficients.equals(other.coefficients)
