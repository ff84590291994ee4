import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from curvepanel.ops.stats.dynamics import fit_ar, fit_var, iterate, largest_root


@given(st.integers(0, 3), st.integers(1, 4), st.booleans(), st.integers(0, 99))
def test_a_batch_of_vars_is_least_squares_and_its_residuals_give_the_values_back(
    order, size, intercept, seed
):
    values = 3 + np.random.default_rng(seed).normal(size=(2, 3, 40, size))
    fitted = fit_var(values, order, intercept)
    for at in np.ndindex(2, 3):
        x = values[at]
        design = np.array([[intercept, *x[t - order : t][::-1].ravel()] for t in range(order, 40)], float)
        slopes = np.linalg.lstsq(design, x[order:])[0]
        assert_allclose(fitted.intercept[at], slopes[0], atol=1e-9)
        assert_allclose(fitted.coefficients[at].mT.reshape(-1, size), slopes[1:], atol=1e-9)
    shifts = fitted.intercept[..., None, :] + fitted.residuals
    assert_allclose(
        iterate(fitted.coefficients, values[..., :order, :], 40 - order, shifts), values[..., order:, :]
    )


def test_ar_fits_each_series_alone():
    values = np.random.default_rng(0).normal(size=(2, 50, 3))
    fitted = fit_ar(values, 2, intercept=True)
    for index in range(3):
        alone = fit_var(values[..., [index]], 2, intercept=True)
        assert_allclose(fitted.coefficients[..., index, :], alone.coefficients[..., 0] * np.eye(3)[index])
        assert_allclose(fitted.residuals[..., [index]], alone.residuals)
        assert_allclose(fitted.intercept[..., [index]], alone.intercept)


def test_zero_repeated_and_tiny_series_do_no_harm():
    pair = np.random.default_rng(0).normal(size=(50, 2))
    mix = np.array([[1, 0, 1, 0], [0, 1e-12, 0, 0]])
    assert_allclose(fit_var(pair @ mix, 2).residuals, fit_var(pair, 2).residuals @ mix, rtol=1e-8)


def test_largest_root():
    assert largest_root(np.array([[[0.4]], [[0.4]]])) == pytest.approx(np.roots([1, -0.4, -0.4]).max())
    assert_allclose(largest_root(np.array([[np.eye(2)], [np.diag([0.2, -0.5])]])), [1, 0.5])
