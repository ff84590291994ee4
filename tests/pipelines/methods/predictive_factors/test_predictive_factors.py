import json
import warnings
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import curvepanel as cp
from curvepanel.ops.methods.predictive_factors import Settings, estimate
from curvepanel.pipelines.execution.engine import Engine, using
from curvepanel.pipelines.execution.memory import Budget

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


def literal(values, lags=1, most=(8, 8), criterion="bic", loadings="predictive"):
    """Equations 8 to 13 of the paper, term by term."""
    n = len(values)
    y = (values - values[0]).reshape(n, -1)
    y = y - y.mean(axis=0)
    c = [sum(np.outer(y[t], y[t - lag]) for t in range(lag, n)) / n for lag in range(lags + 1)]
    eigenvalues, psi = np.linalg.eigh(c[0] if loadings == "pca" else sum(each @ each.T for each in c[1:]))
    eigenvalues, psi = eigenvalues[::-1][: most[0]], psi[:, ::-1][:, : most[0]]
    psi = psi * np.sign(psi[np.abs(psi).argmax(axis=0), range(psi.shape[1])])
    mse, fits = np.full((psi.shape[1], most[1]), np.nan), {}
    for j, m in ((j + 1, m + 1) for j, m in np.ndindex(mse.shape)):
        if j * m <= 0.75 * (n - m):
            f = y @ psi[:, :j]
            x = np.array([np.concatenate([f[t - i] for i in range(1, m + 1)]) for t in range(m, n)])
            a = np.linalg.lstsq(x, f[m:])[0].T
            mse[j - 1, m - 1] = np.sum((y[m:] - x @ a.T @ psi[:, :j].T) ** 2) / (n - m)
            rate = np.log(n) if criterion == "bic" else 2 * np.log(np.log(n))
            fits[np.log(mse[j - 1, m - 1]) + j * m * rate / n] = j, m, np.split(a, m, axis=1)
    rank, order, transition = fits[min(fits)]
    psi = psi[:, :rank]
    return SimpleNamespace(**locals(), factors=y @ psi, least=min(fits))


def planted(periods, series, size, seed=0, strength=1.0):
    """Two AR(2) factors in white noise."""
    random = np.random.default_rng(seed)
    factors = lfilter([1], [1, -0.8, 0.4], random.normal(size=(periods, 2)), axis=0)
    common = np.einsum("tf,fjb->tjb", factors, random.normal(size=(2, series, size)))
    return strength * common + random.normal(size=common.shape)


def assert_literal(model, expected):
    assert (model["rank"], model.order) == (expected.rank, expected.order)
    assert_allclose(model.eigenvalues, expected.eigenvalues, rtol=1e-6, atol=1e-12 * expected.eigenvalues[0])
    assert_allclose(model.mse, expected.mse, rtol=1e-6)
    assert_allclose(model.criterion.min(), expected.least, atol=1e-6)
    assert_allclose(model.loadings.values.reshape(expected.psi.shape), expected.psi, atol=1e-6)
    assert_allclose(model.factors, expected.factors, atol=1e-6 * np.abs(expected.factors).max())
    assert_allclose(model.transition, expected.transition, atol=1e-5)


@given(
    shape=st.tuples(st.integers(14, 70), st.integers(1, 9), st.integers(1, 9)),
    lags=st.integers(1, 3),
    criterion=st.sampled_from(["bic", "hqc"]),
    loadings=st.sampled_from(["predictive", "pca"]),
    high=st.booleans(),
    seed=st.integers(0, 999),
)
@example((60, 1, 7), 1, "bic", "predictive", True, 0)
@example((20, 1, 40), 2, "hqc", "predictive", True, 0)
@example((60, 7, 1), 2, "bic", "predictive", False, 0)
@example((30, 1, 1), 1, "bic", "pca", True, 0)
@example((36, 6, 6), 3, "bic", "predictive", False, 0)
def test_agrees_with_the_papers_formulas(shape, lags, criterion, loadings, high, seed):
    values = planted(*shape, seed) * (1e-2 if high else 1) + 1e6 * high
    keywords = {"lags": lags, "criterion": criterion, "loadings": loadings}
    assert_literal(cp.predictive_factors(values, min_rank=1, **keywords), literal(values, **keywords))


@pytest.mark.parametrize("loadings", ["predictive", "pca"])
@pytest.mark.parametrize("shape", [(230, 30, 9), (260, 30, 7)], ids=["wide", "tall"])
def test_iteration_on_large_panels_agrees_too(shape, loadings):
    values = planted(*shape)
    expected = literal(values, lags=2, loadings=loadings)
    assert_literal(cp.predictive_factors(values, lags=2, loadings=loadings), expected)
    fit = estimate(expected.y, Settings(lags=2, loadings=loadings))
    assert_allclose(np.abs(expected.psi.T @ fit.directions[:, : fit.rank]), np.eye(fit.rank), atol=1e-6)


@pytest.mark.parametrize("shape", [(230, 30, 9), (260, 30, 7), (60, 3, 4)])
def test_small_eigenvalues_survive_beside_huge_ones(shape):
    values = planted(*shape, strength=1000)
    y = (values - values.mean(axis=0)).reshape(shape[0], -1)
    expected = np.linalg.svd(y[1:].T @ y[:-1] / shape[0], compute_uv=False)[:8] ** 2
    assert expected[-1] < 1e-15 * expected[0]
    assert_allclose(cp.predictive_factors(values).eigenvalues, expected, rtol=1e-4)


@pytest.mark.parametrize("shape", [(230, 30, 9), (260, 30, 7), (60, 3, 4)])
def test_curves_of_two_dimensions_have_no_third_factor(shape):
    values = planted(*shape) - planted(*shape, strength=0)
    model = cp.predictive_factors(values)
    assert (model.eigenvalues > 0).sum() == 2
    common = model["mean"] + model.factors.dot(model.loadings, "factor")
    assert_allclose(common.transpose("time", ...), values, atol=1e-8)
    with pytest.raises(cp.InputError, match="2 directions"):
        cp.predictive_factors(values, rank=3)


@pytest.mark.parametrize("shape", [(40, 11, 5), (90, 11, 5)], ids=["wide", "tall"])
def test_chunks_and_the_order_of_series_change_nothing(shape):
    values = planted(*shape) * 1e-2 + 1e6
    lazy = da.from_array(values, ((7, 1, shape[0] - 8), (2, 6, 3), (2, 3)))
    with using(Engine(Budget(total=20_000_000, lanes=2000, overhead=0))):
        assert_literal(cp.predictive_factors(lazy, lags=2), literal(values, lags=2))
    model, backwards = (cp.predictive_factors(each) for each in (values, values[:, ::-1]))
    assert_allclose(backwards.loadings[::-1], model.loadings, atol=1e-9)


def test_a_given_rank_or_order_replaces_its_selector():
    values = planted(120, 3, 5)
    free = cp.predictive_factors(values)
    assert (free["rank"], free.order) == (2, 2)
    model = cp.predictive_factors(values, rank=4)
    assert (model["rank"], model.order) == (4, free.criterion.sel(rank_tried=4).idxmin())
    model = cp.predictive_factors(values, order=5)
    assert (model["rank"], model.order) == (free.criterion.sel(order_tried=5).idxmin(), 5)
    model = cp.predictive_factors(values, rank=3, order=4, max_rank=1, max_order=1)
    assert model.transition.shape == (4, 3, 3)
    assert "as given" in model.conclusion
    assert "larger max_rank" in cp.predictive_factors(values, max_rank=1).notes


def test_ar_dynamics_regress_each_factor_on_its_own_past():
    model = cp.predictive_factors(planted(120, 3, 5), dynamics="ar", rank=2, order=2)
    for index, f in enumerate(model.factors.values.T):
        own = np.linalg.lstsq(np.column_stack([f[1:-1], f[:-2]]), f[2:])[0]
        assert_allclose(model.transition[:, index], own[:, None] * np.eye(2)[index], atol=1e-12)


def test_predictive_loadings_find_a_factor_that_is_smaller_than_the_noise():
    truth = cp.simulate_predictive_factors(3000, design="M3")
    fits = [cp.predictive_factors(truth, rank=1, loadings=each) for each in ("predictive", "pca")]
    predictive, principal = (abs(fit.loadings.dot(truth.loadings)) for fit in fits)
    assert predictive > 0.98
    assert principal < 0.2


def test_wide_white_noise_warns_and_planted_factors_do_not():
    with pytest.warns(cp.ModelWarning, match="no serial dependence"):
        cp.predictive_factors(planted(300, 250, 20, strength=0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = cp.predictive_factors(planted(300, 250, 20))
    assert (model["rank"], model.order) == (2, 2)


def test_trending_curves_warn():
    with pytest.warns(cp.ModelWarning, match="trend"):
        model = cp.predictive_factors(planted(400, 3, 4).cumsum(axis=0))
    assert len(json.loads(model.warnings)) == 1


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (np.full((30, 2, 3), 0.1), {}, "same in every period"),
        (np.full((5, 2, 3), 0.1), {}, "same in every period"),
        (planted(2, 2, 3), {}, "needs 3 periods"),
        (planted(20, 2, 3), {"rank": 4, "order": 4}, "needs 26 periods"),
        (planted(20, 2, 3), {"criterion": "aic"}, "criterion cannot be"),
    ],
)
def test_bad_input(values, keywords, message):
    with pytest.raises(cp.InputError, match=message):
        cp.predictive_factors(values, **keywords)


def yields(path, start=None):
    table = pd.read_csv(path, index_col=0, parse_dates=True).loc[start:]
    values = xr.DataArray(table.values, {"time": table.index.values, "point": table.columns.astype(float)})
    return values, cp.smooth(values, basis="natural-spline", penalty=0)


@pytest.mark.parametrize(
    ("name", "start", "months", "by_bic", "by_hqc"),
    [
        ("fed_h15_monthly.csv", None, 270, (4, 1), (5, 1)),
        ("fed_h15_monthly.csv", None, 120, (4, 1), (4, 1)),
        ("liu_wu_monthly.csv.gz", "1986-01", 456, (5, 1), (5, 2)),
        ("liu_wu_monthly.csv.gz", "1986-01", 120, (2, 2), (4, 2)),
    ],
)
def test_table_3(data, name, start, months, by_bic, by_hqc):
    curves = yields(data / "yields" / name, start)[1].isel(time=slice(months))
    assert curves.sizes["time"] == months
    for criterion, printed in (("bic", by_bic), ("hqc", by_hqc)):
        model = cp.predictive_factors(curves, criterion=criterion)
        assert (model["rank"], model.order) == printed


@pytest.mark.parametrize(
    ("keywords", "printed"),
    [
        ({}, 0.236),
        ({"criterion": "hqc"}, 0.232),
        ({"dynamics": "ar", "criterion": "hqc"}, 0.241),
        ({"dynamics": "ar", "rank": 3, "order": 1}, 0.245),
        ({"dynamics": "ar", "rank": 8, "order": 1}, 0.240),
    ],
)
def test_table_5_in_sample(data, keywords, printed):
    values, curves = yields(data / "yields" / "fed_h15_monthly.csv")
    model = cp.predictive_factors(curves, **keywords)
    step = model.factors.values[:-1] @ model.transition.values[0].T
    predicted = cp.evaluate(model["mean"]).values + step @ cp.evaluate(model.loadings).values[0]
    assert np.sqrt(np.mean((predicted - values.values[1:]) ** 2)) == pytest.approx(printed, abs=5e-4)


def test_ffpe_follows_its_formula():
    values = planted(90, 3, 4)
    model, n = cp.predictive_factors(values, criterion="ffpe", max_rank=4, max_order=3), 90
    y = (values - values.mean(axis=0)).reshape(n, -1)
    psi = np.linalg.svd(y[1:].T @ y[:-1])[0]
    for j, m in ((j + 1, m + 1) for j, m in np.ndindex(4, 3)):
        f = y @ psi[:, :j]
        squares = np.linalg.lstsq(np.hstack([f[m - i : n - i] for i in range(1, m + 1)]), f[m:])[1].sum()
        expected = (n + j * m) / (n - j * m) * squares + np.sum((y[m:] @ psi[:, j:]) ** 2)
        assert model.criterion[j - 1, m - 1] == pytest.approx(expected / (n - m))
    assert model.criterion.sel(rank_tried=model["rank"], order_tried=model.order) == model.criterion.min()


def test_rank_0_is_given_or_chosen_by_the_criterion():
    given = cp.predictive_factors(planted(120, 3, 5), rank=0)
    assert given.conclusion == "No factor, as given: the forecast is the mean."
    assert given.transition.shape == (0, 0, 0)
    thin = lfilter([1], [1, -0.3], np.random.default_rng(0).normal(size=(200, 100, 4)), axis=0)
    chosen = cp.predictive_factors(thin)
    assert chosen.conclusion.startswith("No factor, by BIC")
    assert chosen.mean_criterion < chosen.criterion.min()
    assert cp.predictive_factors(thin, min_rank=1)["rank"] == 1


@pytest.mark.parametrize("each", [False, True])
def test_dynamics_beyond_the_lags_keep_their_factor(each):
    values = lfilter([1], [1, 0, 0, -0.7], np.random.default_rng(1).normal(size=(2000, 1)), axis=0)
    model = cp.predictive_factors(values, each=each)
    assert (model["rank"], model.order) == (1, 3)
