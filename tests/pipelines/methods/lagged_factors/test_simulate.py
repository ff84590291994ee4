import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import curvepanel as cp


def noise_of(truth):
    return truth.coefficients.values - truth.loadings.values @ truth.factors.values


def test_is_seeded():
    first, same, other = (cp.simulate_functional_factors(series=8, seed=seed) for seed in (1, 1, 2))
    assert first.identical(same)
    assert not np.allclose(first.coefficients, other.coefficients)


def test_factors_follow_the_papers_var():
    factors = cp.simulate_functional_factors(periods=3000, series=4, strength=2).factors.values
    standard = (factors / 2 * np.arange(1, 51) ** 0.75).transpose(0, 2, 1)
    matrix, squares, *_ = np.linalg.lstsq(standard[:-1].reshape(-1, 4), standard[1:].reshape(-1, 4))
    assert_allclose(matrix, 0.45 ** (1 + np.abs(np.subtract.outer(range(4), range(4)))), atol=0.01)
    assert_allclose(squares / 150_000, 1, atol=0.02)


def test_the_noises():
    white, unequal, lasting = (
        noise_of(cp.simulate_functional_factors(periods=1000, series=30, scenario=scenario, strength=3))
        for scenario in (1, 2, 4)
    )
    assert_allclose(white.std(axis=(0, 1)), [2.0 ** -(i + 1) * (i <= 20) for i in range(1, 51)], 0.02, 1e-12)
    levels = 20 * unequal[:, :, 0].std(axis=0)
    assert 0.9 < levels.min() < 3 and 8 < levels.max() < 11
    assert np.corrcoef(lasting[1:, :, 0].ravel(), lasting[:-1, :, 0].ravel())[0, 1] == pytest.approx(
        0.5, abs=0.02
    )


def test_scenario_5_mixes_the_noises_of_scenario_4():
    apart, mixed = (noise_of(cp.simulate_functional_factors(series=9, scenario=each)) for each in (4, 5))
    assert_allclose(mixed, 0.5 ** np.abs(np.subtract.outer(range(9), range(9))) @ apart, atol=1e-12)


def test_scenario_3_adds_a_white_factor():
    truth = cp.simulate_functional_factors(periods=1000, series=8, scenario=3, strength=3)
    assert truth["rank"] == 5
    assert (truth.loadings[:, -1] == 1).all()
    assert_allclose(truth.factors[:, -1, :5].std("time"), [3, 3, 3, 3, 0], atol=0.2)
    assert noise_of(truth)[:, :, 0].std() == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize("kind", ["row", "column"])
def test_sparse_and_weak_loadings(kind):
    loadings = cp.simulate_functional_factors(sparse=kind, weakness=0.5).loadings
    assert ((loadings != 0).sum("series") == 20).all()
    assert (loadings.any("factor").sum() == 20) == (kind == "row")
    assert 0.9 < abs(loadings).max() / (3**0.5 * 100**-0.25) <= 1


def test_an_explosive_design_is_refused():
    with pytest.raises(cp.InputError, match="6 or less"):
        cp.simulate_functional_factors(rank=7)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 4))
def test_distance_is_the_papers(seed, first, second):
    left, right = np.split(np.random.default_rng(seed).normal(size=(9, first + second)), [first], axis=1)
    trace = np.trace(left @ np.linalg.pinv(left) @ right @ np.linalg.pinv(right))
    assert cp.subspace_distance(left, right) == pytest.approx(np.sqrt(1 - trace / max(first, second)))
    assert cp.subspace_distance(left, left[:, ::-1] * np.geomspace(1, 1e20, first)) < 1e-14


def test_distance_matches_labels_and_takes_empty_spaces():
    values = np.random.default_rng(0).normal(size=(3, 4, 2))
    curves = xr.DataArray(values, {"series": list("abc")}, ("series", "basis", "factor"))
    assert cp.subspace_distance(curves, curves[::-1].transpose()) < 1e-14
    assert cp.subspace_distance(curves, curves[:, :, 0]) == pytest.approx(0.5**0.5)
    assert cp.subspace_distance(curves, curves[:, :, :0]) == pytest.approx(1)
    with pytest.raises(cp.InputError, match="different series"):
        cp.subspace_distance(curves, curves[:2])
    with pytest.raises(cp.InputError, match="12 and 3"):
        cp.subspace_distance(values, values[:, 0])
