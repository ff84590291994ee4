import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline, make_smoothing_spline

from curvepanel.ops.curves.bases import design, make_basis, raw_design
from curvepanel.ops.curves.blocks import END_GAP, NO_DATA, OK, TOO_FEW, Recipe, smooth_curves
from curvepanel.ops.curves.smoothing import make_smoother

KINDS = ["bspline", "fourier", "natural-spline"]
FINE = np.linspace(0, 1, 4001)


def noisy(seed, curves, points, gaps=0.0):
    random = np.random.default_rng(seed)
    at = np.linspace(0, 1, points)
    values = np.sin(random.uniform(2, 12, (curves, 1)) * at) + 0.2 * random.normal(size=(curves, points))
    values[:, 1:-1][random.random((curves, points - 2)) < gaps] = np.nan
    return values, at


def slow_fit(basis, at, values, penalty):
    """One curve's fitted values on FINE, and its GCV score, from the normal equations."""
    seen = ~np.isnan(values)
    matrix, bends = raw_design(basis, at[seen]), raw_design(basis, FINE, 2)
    rough = np.array([simpson(bends * column[:, None], x=FINE, axis=0) for column in bends.T])
    solver = np.linalg.solve(matrix.T @ matrix + penalty * rough, matrix.T)
    residual = values[seen] - matrix @ solver @ values[seen]
    score = residual @ residual / (seen.sum() - np.trace(matrix @ solver)) ** 2
    return raw_design(basis, FINE) @ solver @ values[seen], score


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [2, 3, 4, 9, 24])
def test_bases_are_orthonormal(kind, size):
    values = design(make_basis(kind, size, np.linspace(0, 1, 50) ** 1.2), FINE)
    products = simpson(values[:, :, None] * values[:, None], x=FINE, axis=0)
    np.testing.assert_allclose(products, np.eye(size), atol=1e-6)


@settings(max_examples=80)
@given(
    st.sampled_from(KINDS),
    st.integers(4, 11),
    st.sampled_from([0, 1e-5, 0.1]),
    st.sampled_from([0, 0.2]),
    st.sampled_from([60, 390]),
    st.sampled_from([0, 1e5]),
)
def test_fits_solve_each_curves_own_normal_equations(kind, size, penalty, gaps, points, level):
    values, at = noisy(size, 3, points, gaps)
    basis = make_basis(kind, size, at)
    fit = smooth_curves(values + level, at, Recipe(basis, penalty))
    for curve, coefficients, error in zip(values, fit.coefficients, fit.error, strict=True):
        expected, _ = slow_fit(basis, at, curve, penalty)
        np.testing.assert_allclose(design(basis, FINE) @ coefficients - level, expected, atol=1e-5)
        residual = curve + level - design(basis, at) @ coefficients
        assert error == pytest.approx(np.sqrt(np.nanmean(residual**2)))
    assert (fit.points == np.isfinite(values).sum(axis=1)).all()


def test_natural_splines_at_the_points_are_scipys():
    at = np.array([1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360.0])
    at, values = (at - 1) / 359, np.random.default_rng(0).normal(size=(1, 11))
    basis = make_basis("natural-spline", 11, at)
    for penalty, spline in (
        (0, CubicSpline(at, values[0], bc_type="natural")),
        (1e-4, make_smoothing_spline(at, values[0], lam=1e-4)),
    ):
        fit = smooth_curves(values, at, Recipe(basis, penalty))
        np.testing.assert_allclose(design(basis, FINE) @ fit.coefficients[0], spline(FINE), atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("gaps", "loss"), [(0, 1e-6), (0.1, 0.01)])
def test_gcv_finds_the_best_score(kind, gaps, loss):
    values, at = noisy(1, 4, 78, gaps)
    basis = make_basis(kind, 11, at)
    fit = smooth_curves(values, at, Recipe(basis, None))
    for curve, penalty in zip(values, fit.penalty, strict=True):
        best = min(slow_fit(basis, at, curve, each)[1] for each in make_smoother(basis, tuple(at)).penalties)
        assert slow_fit(basis, at, curve, penalty)[1] <= best * (1 + loss)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_curve_depends_on_neither_its_neighbours_nor_its_level(gaps):
    values, at = noisy(2, 40, 78, gaps)
    recipe = Recipe(make_basis("bspline", 16, at), None)
    together, alone = smooth_curves(values, at, recipe), smooth_curves(values[7:8] / 100 + 1e6, at, recipe)
    assert alone.penalty[0] == together.penalty[7]
    fitted = design(recipe.basis, at) @ np.stack([together.coefficients[7], alone.coefficients[0]]).T
    np.testing.assert_allclose((fitted[:, 1] - 1e6) * 100, fitted[:, 0], atol=1e-5)


def test_thin_curves_are_marked_and_never_extrapolated():
    values, at = noisy(3, 5, 78)
    values[1], values[2, 2:-1], values[3, 50:], values[4, :20] = np.nan, np.nan, np.nan, np.nan
    fit = smooth_curves(values, at, Recipe(make_basis("bspline", 8, at), None))
    assert fit.status.tolist() == [OK, NO_DATA, TOO_FEW, END_GAP, END_GAP]
    assert np.isfinite(fit.coefficients).all(axis=1).tolist() == [True, False, False, False, False]


def test_the_previous_value_can_be_carried_forward():
    values, at = noisy(4, 1, 40)
    carried, basis = values.copy(), make_basis("bspline", 8, at)
    values[0, 10:15], carried[0, 10:15] = np.nan, values[0, 9]
    fit = smooth_curves(values, at, Recipe(basis, 0.0, carry=True))
    np.testing.assert_allclose(
        design(basis, FINE) @ fit.coefficients[0], slow_fit(basis, at, carried[0], 0)[0]
    )
    assert fit.points[0] == 35
