import json
import warnings

import literal_guo as literal
import numpy as np
import polars as pl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from literal_guo import as_curves, cramped, panels, planted
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

import curvepanel as cp
from curvepanel.ops.stats.portmanteau import portmanteau, wild_portmanteau
from curvepanel.pipelines.methods.lagged_factors import matrix as lagged_matrix

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


def assert_eigenpairs(model, matrix, tolerance=1e-6):
    values = np.linalg.eigvalsh(matrix)[::-1]
    found, rank = model.eigenvalues.values, int(model["rank"])
    assert_allclose(found, values[: len(found)], atol=tolerance * values[0])
    loadings = model.loadings.values.reshape(len(matrix), rank)
    assert_allclose(matrix @ loadings, loadings * values[:rank], atol=tolerance * values[0])
    assert_allclose(loadings.T @ loadings, np.eye(rank), atol=1e-9)


@pytest.mark.parametrize("weight", ["projected", "none", "diagonal"])
@settings(max_examples=14)
@given(panels(), st.integers(1, 3))
def test_matches_the_double_integral(weight, panel, lags):
    values, basis, curves = panel
    with cramped():
        model = cp.functional_factors(curves, lags=lags, weight=weight, directions=3)
    assert_eigenpairs(model, literal.matrix_m(values, basis, lags, weight, model.projection.values))
    assert_allclose(model.factors, model.loadings.values.T @ values, atol=1e-8)
    possible = min(values.shape[1], basis.size * (len(values) - 1))
    possible = min(possible, 3 * lags * basis.size) if weight == "projected" else possible
    searched = model.eigenvalues.values[: 3 * possible // 4 + 1]
    assert model["rank"] == (np.argmin(searched[1:] / searched[:-1]) + 1 if len(searched) > 1 else 1)


@pytest.mark.parametrize("weight", ["projected", "none"])
@settings(max_examples=14)
@given(panels(), st.integers(1, 3))
def test_scalar_factors_match_section_7(weight, panel, lags):
    values, _, curves = panel
    with cramped():
        model = cp.scalar_factors(curves, lags=lags, weight=weight, directions=4)
    x, q = values.reshape(len(values), -1), model.projection.values.reshape(-1, 4)
    middle = literal.weight_matrices(x[None], q)[0] if weight == "projected" else np.eye(len(q))
    lagged = [x[k:].T @ x[:-k] / (len(x) - k) for k in range(1, lags + 1)]
    assert_eigenpairs(model, sum(each @ middle @ each.T for each in lagged))
    assert_allclose(model.factors, x @ model.loadings.values.reshape(len(q), -1), atol=1e-8)


@settings(max_examples=15)
@given(panels())
def test_public_operators_match_their_definitions(panel):
    values, basis, curves = panel
    with cramped():
        gram, lagged = cp.gram(curves), cp.autocovariance(curves, lags=2)
        weighted = cp.weighted_gram(curves, directions=3, seed=5)
    grid, weights = literal.on_grid(values, basis)
    middle = literal.weight_matrices(
        grid, cp.functional_factors(curves, directions=3, seed=5).projection.values
    )
    assert_allclose(gram, np.tensordot(weights, grid @ grid.mT, 1), atol=1e-7)
    assert_allclose(weighted, np.tensordot(weights, grid @ middle @ grid.mT, 1), atol=1e-6)
    for lag in range(3):
        terms = [np.multiply.outer(values[t], values[t - lag]) for t in range(lag, len(values))]
        assert_allclose(lagged.sel(lag=lag), np.mean(terms, axis=0), atol=1e-8)


@pytest.mark.parametrize("shape", [(40, 25, 4), (160, 15, 3)])
@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        (cp.functional_factors, {"varimax": True, "scale": True}),
        (cp.functional_factors, {"sparse": "column", "lags": 1}),
        (cp.scalar_factors, {}),
    ],
)
def test_order_of_series_and_chunks_do_not_matter(shape, method, keywords):
    curves, _ = as_curves(planted(0, *shape)[0])
    curves[3:6, 2] = np.nan
    shuffled = curves.isel(series=np.random.default_rng(0).permutation(shape[1]))
    with cramped():
        other = method(shuffled, rank=2, **keywords)
    assert list(other.series) == list(shuffled.series)
    xr.testing.assert_allclose(other.sortby("series"), method(curves, rank=2, **keywords), atol=1e-7)


@pytest.mark.parametrize("weight", ["projected", "none", "diagonal"])
@pytest.mark.parametrize("rank", ["ratio", 5])
def test_many_series_give_the_same_leading_pairs(monkeypatch, weight, rank):
    curves, _ = as_curves(planted(1, 60, 400, 4, rank=3)[0])
    whole = cp.functional_factors(curves, weight=weight, rank=rank)
    monkeypatch.setattr(lagged_matrix, "MOST_SERIES", 100)
    iterated = cp.functional_factors(curves, weight=weight, rank=rank)
    assert iterated["rank"] == whole["rank"] == (3 if rank == "ratio" else 5)
    assert_allclose(iterated.loadings, whole.loadings, atol=1e-6)
    assert_allclose(iterated.eigenvalues, whole.eigenvalues[: lagged_matrix.LEADING], rtol=0.03)


@pytest.mark.parametrize("method", [cp.functional_factors, cp.scalar_factors])
@pytest.mark.parametrize("weight", ["projected", "none"])
def test_the_shape_of_m_is_not_taken_for_a_rank(method, weight):
    values, loadings = planted(2, 80, 300, 1, rank=3)
    model = method(values[:, :, 0], weight=weight)
    assert model["rank"] <= 3 < 36 <= model.ratio.count() < (model.eigenvalues > 1e-9).sum()
    assert cp.subspace_distance(method(values, weight=weight, rank=3).loadings.values, loadings) < 0.25


def test_a_ridge_guards_against_eigenvalues_of_zero():
    values = planted(3, 200, 10, 4, memory=0.8)[0]
    values = np.concatenate([values, values], axis=1)
    assert cp.functional_factors(values)["rank"] == 10
    assert cp.functional_factors(values, ridge="auto")["rank"] == 2
    model = cp.functional_factors(values, ridge=7.0)
    eigenvalues = model.eigenvalues.values
    assert_allclose(model.ratio[:-1], (eigenvalues[1:] + 7) / (eigenvalues[:-1] + 7), rtol=1e-6)


@pytest.mark.parametrize("method", [cp.functional_factors, cp.scalar_factors])
@pytest.mark.parametrize("periods", [30, 90])
def test_scale_is_dividing_each_series_by_its_deviation(method, periods):
    values = planted(4, periods, 15, 3)[0] * np.geomspace(1, 1000, 15)[:, None]
    deviations = np.sqrt(values.var(axis=0).sum(axis=1))
    model, plain = method(values, scale=True, rank=2), method(values / deviations[:, None], rank=2)
    assert_allclose(model.scale, deviations)
    xr.testing.assert_allclose(model.drop_vars(["mean", "scale"]), plain.drop_vars(["mean", "scale"]))


def test_varimax_finds_groups_and_keeps_the_common_part():
    groups = np.repeat(np.eye(3), 8, axis=0)
    values = 3 * groups @ planted(5, 150, 3, 4, rank=3)[0] + planted(6, 150, 24, 4, rank=0)[0]
    plain, rotated = (cp.functional_factors(values, rank=3, varimax=flag) for flag in (False, True))
    assert_allclose(*(xr.dot(each.loadings, each.factors) for each in (plain, rotated)), atol=1e-9)
    assert_allclose(np.sort(groups.T @ rotated.loadings.values / 8**0.5), [[0, 0, 1]] * 3, atol=0.05)


@pytest.mark.parametrize("method", [cp.functional_factors, cp.scalar_factors])
@pytest.mark.parametrize("shape", [(150, 60, 4), (400, 40, 2)])
@pytest.mark.parametrize(
    ("test", "p_values"), [("bootstrap", wild_portmanteau), ("portmanteau", portmanteau)]
)
def test_residual_tests_name_the_series_with_dynamics_of_their_own(method, shape, test, p_values):
    values = planted(7, *shape, rank=1)[0]
    values[:, 5] += 1.5 * np.sin(np.arange(shape[0]))[:, None]
    values[:, 9] = 4
    with cramped():
        model = method(values, rank=1 if method is cp.functional_factors else shape[2], test=test, alpha=0.01)
    left = (
        values
        - values.mean(axis=0)
        - xr.dot(model.loadings, model.factors, dim="factor").transpose("time", "series", "basis").values
    )
    expected = np.delete(p_values(left.transpose(1, 0, 2), 4), 9)
    assert_allclose(np.delete(model.residual_p_value.values, 9), expected, atol=1e-9)
    assert np.isnan(model.residual_p_value[9])
    assert list(np.delete(model.residual_dependent.values, 9)) == list(
        false_discovery_control(expected) <= 0.01
    )
    assert list(np.flatnonzero(model.residual_dependent)) == [5]
    assert f"1 of {shape[1] - 1} series" in model.attrs["notes"]


@pytest.mark.parametrize("holes", [0, 5])
def test_a_full_rank_leaves_nothing_to_test(holes):
    values = planted(0, 60, 3, 4)[0]
    values[:holes, 1] = np.nan
    assert cp.functional_factors(values, rank=3).residual_p_value.isnull().all()


@pytest.mark.parametrize(
    ("method", "test"),
    [
        (cp.functional_factors, "bootstrap"),
        (cp.scalar_factors, "bootstrap"),
        (cp.functional_factors, "zhang"),
    ],
)
def test_neither_late_listings_nor_clusters_of_volatility_count_as_dependence(method, test):
    noise, variance = np.random.default_rng(0).normal(size=(220, 60 if test == "zhang" else 300, 3)), 1
    for row in noise:
        row *= np.sqrt(variance)
        variance = 0.01 + 0.2 * row**2 + 0.79 * variance
    values, loadings = planted(0, 120, noise.shape[1], 3, rank=1)
    values = 5 * loadings * (np.linalg.pinv(loadings) @ values) + noise[100:]
    values[:, 1] += 5 * np.sin(np.arange(120))[:, None]
    values[:45, 1::4] = np.nan
    rank = 1 if method is cp.functional_factors else 3
    model = method(values, rank=rank, test=test)
    assert model.residual_dependent[1]
    assert model.residual_dependent.sum() <= 3
    assert (model.residual_p_value < 0.05).mean() < 0.1
    assert method(values, rank=rank, test="portmanteau").residual_dependent.mean() > 0.3


@pytest.mark.parametrize("method", [cp.functional_factors, cp.scalar_factors])
def test_wide_noise_warns_and_factors_planted_in_it_are_found(method):
    random = np.random.default_rng(8)
    noise = random.normal(size=(150, 400, 6))
    with pytest.warns(cp.ModelWarning, match="no serial dependence"):
        assert json.loads(method(noise).attrs["warnings"])
    with pytest.warns(cp.ModelWarning, match="unit_root_factors or stochastic_trends"):
        method(noise + planted(8, 150, 400, 6, memory=1)[0])
    values, loadings = (
        planted(8, 150, 400, 6) if method is cp.functional_factors else planted(8, 150, 2400, 1)
    )
    with warnings.catch_warnings(action="error"):
        model = method(values.reshape(noise.shape))
    assert model["rank"] == 2
    assert cp.subspace_distance(model.loadings.values, loadings) < 0.15


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rank": 7}, "6 or less"),
        ({"nonzero": 3}, "Set sparse"),
        ({"sparse": "row", "weight": "none"}, "projected weight"),
        ({"sparse": "column", "varimax": True}, "undo the zeros"),
        ({"sparse": "row", "rank": 3, "nonzero": 2}, "from the rank, 3"),
        ({"sparse": "row", "folds": 9}, "54 periods"),
        ({"ridge": -1}, "ridge cannot be"),
    ],
)
def test_bad_keywords_are_refused(keywords, message):
    with pytest.raises(cp.InputError, match=message):
        cp.functional_factors(planted(0, 40, 6, 3)[0], **keywords)


@pytest.mark.parametrize("method", [cp.functional_factors, cp.scalar_factors])
@pytest.mark.parametrize("weight", ["projected", "none"])
@pytest.mark.parametrize("periods", [10, 40])
def test_constant_curves_are_refused(method, weight, periods):
    with pytest.raises(cp.InputError, match="same in every period"):
        method(np.full((periods, 5, 3), 0.1), weight=weight)


@pytest.mark.parametrize("method", [cp.functional_factors, cp.scalar_factors])
def test_a_lone_dependent_series_in_noise_is_named_and_no_factor_is_announced(method):
    values = np.random.default_rng(0).normal(size=(100, 200, 3))
    values[:, 7] = 0.1 * np.sin(np.arange(100))[:, None]
    model = method(values, rank=1)
    assert "factor" not in model.conclusion
    assert json.loads(model.notes)[-1].endswith("5%: 7.")


def test_uk_temperatures_have_one_factor(data):
    table = pl.read_csv(data / "uk" / "tmean_22.csv", infer_schema_length=None).sort("year", "station")
    labels = {"time": table["year"].unique().sort(), "series": table["station"].unique().sort()}
    values = table.drop("year", "station").to_numpy().reshape(62, 22, 12)
    curves = cp.smooth(
        xr.DataArray(values, labels, ("time", "series", "point")), basis="fourier", size=10, penalty=0
    )
    for seed in range(4):
        model = cp.functional_factors(curves, lags=2, seed=seed)
        assert model["rank"] == 1
        assert (model.loadings > 0).all()
        assert model.attrs["warnings"] == "[]"
    assert cp.functional_factors(curves, lags=2, test="zhang", alpha=0.1).residual_dependent.sum() == 4
