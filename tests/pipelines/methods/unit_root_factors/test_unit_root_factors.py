import json

import numpy as np
import polars as pl
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import signal, stats

import curvepanel as cp
from curvepanel.ops.methods.unit_root_factors import Settings, fit_unit_roots
from curvepanel.ops.stats.white_noise import tsay_critical_value
from curvepanel.pipelines.methods.unit_root_factors import fit as fitting

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


def planted(periods, series, size, seed, trends=1, rank=2):
    rng = np.random.default_rng(seed)
    walks = rng.normal(size=(periods, trends)).cumsum(axis=0)
    factors = signal.lfilter([1], [1, -0.6], rng.normal(size=(periods, rank)), axis=0)
    common = np.tensordot(np.hstack([2 * walks, factors]), rng.normal(size=(trends + rank, series, size)), 1)
    return common + rng.normal(size=common.shape)


def flat(variable):
    return variable.values.reshape(-1, variable.shape[-1]) if variable.size else np.zeros((0, 0))


def part(model, prefix=""):
    """The trends' or the stationary factors' share of the curves, as (time, dimension)."""
    product = model[f"{prefix}factors"].values @ np.moveaxis(model[f"{prefix}loadings"].values, -1, 1)
    return np.hstack(list(product))


def covariance(x, lag):
    return sum(np.outer(x[t], x[t - lag]) for t in range(lag, len(x))) / len(x)


def acf(x, lag):
    return x[lag:] @ x[:-lag] / (x @ x)


def descending(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1], vectors[:, ::-1]


def is_white(x):
    n, d = x.shape
    r = stats.rankdata(x @ descending(x.T @ x)[1], axis=0) - (n + 1) / 2
    for lag in range(1, 11):
        matrix = 12 / (n * (n**2 - 1)) * r[lag:].T @ r[:-lag] + (n - lag) / (n * (n - 1)) * np.eye(d)
        if np.sqrt(5 * n**2 / (5 * (n - lag) - 4)) * np.abs(matrix).max() >= tsay_critical_value(d, 10, 0.05):
            return False
    return True


def literal(y, lags, signed, reorder):
    """Section 2 of the paper, step by step, with K = 1 for a large dimension."""
    y = y - y.mean(axis=0)
    n, p = y.shape
    values, a = descending(sum(covariance(y, k) @ covariance(y, k).T for k in range(lags + 1)))
    r1 = 0
    while r1 < p:
        each = np.array([acf(y @ a[:, r1], 1 + 3 * j) for j in range(10)])
        if np.mean(each if signed else abs(each)) < 0.3:
            break
        r1 += 1
    trend = y @ a[:, :r1] @ a[:, :r1].T
    if r1 == p:
        return values, r1, 0, trend, 0 * y
    x2 = y @ a[:, r1:]
    w = descending(sum(covariance(x2, j) @ covariance(x2, j).T for j in range(1, lags + 1)))[1]
    d = p - r1 if p - r1 < n else int(0.75 * n)
    q = np.array([n * (n + 2) * sum(acf(x, k) ** 2 / (n - k) for k in range(1, 11)) for x in (x2 @ w).T[:d]])
    if reorder:
        w[:, :d], q = w[:, np.argsort(-q)], -np.sort(-q)
    if p < 10:
        r2 = d
        while r2 and stats.chi2.sf(q[r2 - 1], 10) > 0.05:
            r2 -= 1
    else:
        r2 = 0
        while r2 < d and not is_white(x2 @ w[:, r2:d]):
            r2 += 1
    u1, v1 = w[:, :r2], w[:, r2:]
    s = descending(covariance(x2, 0) @ v1 @ v1.T @ covariance(x2, 0))[1]
    if p < 10 or r2 == p - r1:
        v2 = s[:, p - r1 - r2 :]
    else:
        v2 = s[:, 1:] @ descending(s[:, 1:].T @ u1 @ u1.T @ s[:, 1:])[1][:, :r2]
    z = np.linalg.solve(v2.T @ u1, v2.T @ x2.T)
    return values, r1, r2, trend, (a[:, r1:] @ u1 @ z).T


@given(
    shape=st.tuples(st.integers(40, 120), st.integers(1, 12), st.integers(1, 8)),
    lags=st.integers(1, 3),
    signed=st.booleans(),
    reorder=st.booleans(),
    level=st.sampled_from([0, 1e6]),
    chunked=st.booleans(),
)
@example(shape=(50, 12, 8), lags=2, signed=False, reorder=True, level=1e6, chunked=True)
@example(shape=(120, 1, 6), lags=2, signed=False, reorder=True, level=1e6, chunked=False)
@example(shape=(120, 12, 1), lags=2, signed=False, reorder=True, level=0, chunked=True)
def test_agrees_with_the_literal_method(shape, lags, signed, reorder, level, chunked):
    values = 0.01 * planted(*shape, seed=sum(shape)) + level
    curves = xr.DataArray(values, dims=("time", "series", "basis"))
    model = cp.unit_root_factors(
        curves.chunk(time=17, series=5) if chunked else curves,
        lags=lags,
        trends="signed" if signed else None,
        reorder=reorder,
        prominent=1 if values[0].size >= 10 else None,
    )
    eigenvalues, trends, rank, trend, common = literal(
        (values - level).reshape(shape[0], -1), lags, signed, reorder
    )
    assert (model["trends"], model["rank"]) == (trends, rank)
    found = model["eigenvalues"].values
    np.testing.assert_allclose(found, eigenvalues[: len(found)], rtol=1e-6, atol=1e-13 * found[0])
    np.testing.assert_allclose(part(model, "trend_"), trend, atol=1e-7)
    np.testing.assert_allclose(part(model), common, atol=1e-6)


@pytest.mark.parametrize("shape", [(60, 3, 4), (60, 30, 4)])
def test_the_estimator_on_arrays_needs_no_scores(shape):
    values = planted(*shape, seed=1) + 50
    model = cp.unit_root_factors(values, trends=1, rank=2)
    fit = fit_unit_roots(values.reshape(60, -1), Settings(trends=1, rank=2))
    np.testing.assert_allclose(fit.loadings, flat(model["loadings"]), atol=1e-8)
    np.testing.assert_allclose((values.reshape(60, -1) - fit.mean) @ fit.weights, model["factors"], atol=1e-7)


def test_the_cointegrating_space_completes_the_trends():
    values = planted(50, 10, 8, seed=2)
    model = cp.unit_root_factors(values, trends=1)
    frame = np.hstack([flat(model["trend_loadings"]), flat(model["cointegrating"])])
    np.testing.assert_allclose(frame @ frame.T, np.eye(80), atol=1e-9)
    assert model["noise"].shape == (50, 49 - 1 - int(model["rank"]))
    assert "cointegrating" not in cp.unit_root_factors(planted(50, 100, 8, seed=2))


def test_large_loadings_are_lifted_in_parts(monkeypatch):
    values = planted(60, 100, 8, seed=3)
    whole = cp.unit_root_factors(values, trends=1, rank=9)
    monkeypatch.setattr(fitting, "LIFT_BYTES", 3 * 800 * 8)
    parts = cp.unit_root_factors(values, trends=1, rank=9)
    assert parts["loadings"].dtype == np.float32
    xr.testing.assert_allclose(parts, whole, atol=1e-7)


def test_wide_white_noise_has_nothing_and_says_so():
    with pytest.warns(cp.ModelWarning, match="no dynamics"):
        model = cp.unit_root_factors(np.random.default_rng(0).normal(size=(300, 500, 10)))
    assert (model["trends"], model["rank"]) == (0, 0)


def test_planted_trends_and_factors_are_found_in_a_wide_panel():
    model = cp.unit_root_factors(planted(300, 500, 10, seed=0, trends=2, rank=3))
    assert (model["trends"], model["rank"], model.attrs["warnings"]) == (2, 3, "[]")


def test_projected_pca_takes_prominent_noise_out_of_the_factors():
    panel = cp.simulate_unit_root_factors(2000, series=50, trends=4, rank=6, prominent=2)
    truth = part(panel) - part(panel).mean(axis=0)
    chosen, plain = (cp.unit_root_factors(panel, trends=4, rank=6, prominent=k) for k in (None, 0))
    assert chosen["prominent"] == 2
    assert np.linalg.norm(part(chosen) - truth) < np.linalg.norm(part(plain) - truth)


def test_the_other_selectors_follow_their_formulas():
    values = planted(200, 30, 2, seed=4, trends=2, rank=3)
    n, p, y = 200, 60, (values - values.mean(axis=0)).reshape(200, -1)
    left = np.array([np.mean((y @ descending(y.T @ y)[1][:, k:]) ** 2) * (p - k) / p for k in range(21)])
    k, share = np.arange(21), (n + p) / (n * p)
    ipc = left + k * left[20] * n / (4 * np.log(np.log(n))) * share * np.log(1 / share)
    model = cp.unit_root_factors(values, trends="bai", rank="ratio", components=45)
    np.testing.assert_allclose(model["trend_criterion"], ipc)
    assert model["trends"] == ipc.argmin()
    model = cp.unit_root_factors(values, trends=0, rank="bai-ng", components=45)
    np.testing.assert_allclose(model["criterion"], np.log(left) + k * share * np.log(p))
    assert model["rank"] == 5
    model = cp.unit_root_factors(values, trends=2, rank="ratio")
    second = model["stationary_eigenvalues"].values
    np.testing.assert_allclose(model["criterion"], second[1:30] / second[:29])
    assert model["rank"] == model["criterion"].idxmin() == 3


def test_a_rank_that_components_cap_is_doubted():
    values = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 40)), axis=0)
    with pytest.warns(cp.ModelWarning, match="lower bound"):
        assert cp.unit_root_factors(values, components=12)["rank"] == 12


def test_a_hole_can_take_the_previous_curve():
    values = planted(80, 4, 3, seed=5)
    holed = values.copy()
    holed[30, 2], values[30, 2] = np.nan, values[29, 2]
    xr.testing.assert_allclose(cp.unit_root_factors(holed, fill="previous"), cp.unit_root_factors(values))


@pytest.mark.parametrize("keywords", [{}, {"components": 5}, {"trends": "bai", "rank": "bai-ng"}])
def test_each_equals_a_loop_and_reports_degenerate_series(keywords):
    values = planted(120, 6, 12, seed=6)
    values[:, 1], values[10:, 2], values[:20, 3], values[50:55, 5] = 7, np.nan, np.nan, np.nan
    model = cp.unit_root_factors(values, each=True, **keywords)
    assert model["status"].values.tolist() == ["ok", "constant", "too short", "ok", "ok", "ok"]
    for series in (0, 3, 5):
        one = cp.unit_root_factors(values[:, [series]], **keywords)
        for name in ("trends", "rank", "eigenvalues", "trend_loadings", "loadings", "factors"):
            found = model[name].sel(series=series).values
            np.testing.assert_allclose(found[~np.isnan(found)], one[name].values.ravel(), atol=1e-7)


def test_each_controls_false_discoveries():
    values = np.random.default_rng(7).normal(size=(200, 100, 4))
    values[:, :5, 0] = signal.lfilter([1], [1, -0.6], values[:, :5, 0], axis=0)
    model = cp.unit_root_factors(values, each=True)
    assert (model["adjusted_rank"][:5] > 0).all()
    assert (model["adjusted_rank"][5:] > 0).sum() <= 2 < 10 < (model["rank"][5:] > 0).sum()


@pytest.mark.parametrize(
    ("periods", "keywords", "message"),
    [(20, {}, "30 periods"), (60, {"trends": 3, "rank": 2}, "4 principal"), (60, {"rank": "best"}, "ratio")],
)
def test_bad_input(periods, keywords, message):
    with pytest.raises(cp.InputError, match=message):
        cp.unit_root_factors(planted(periods, 2, 2, seed=0), **keywords)


def test_airbox(data):
    table = pl.read_csv(data / "airbox/airbox_508.csv.gz", infer_schema_length=None)
    curves = cp.smooth(table.drop("hour").to_numpy())
    model = cp.unit_root_factors(curves, threshold=0.2, terms=15)
    assert (model["trends"], model["rank"], model["prominent"]) == (3, 279, 1)
    assert ["statistic", "critical_value", "p_value"] in json.loads(model.attrs["evidence"])
    model = cp.unit_root_factors(curves, terms=30, rank="bai-ng")
    assert (model["trends"], model["rank"]) == (0, 20)
    assert model["autocorrelation"][0] == pytest.approx(0.195, abs=5e-4)


def test_the_other_white_noise_test_finds_the_planted_factors():
    model = cp.unit_root_factors(planted(400, 5, 3, seed=8), rank="chang-yao-zhou", test_lags=2)
    assert (model["trends"], model["rank"]) == (1, 2)
    assert (model["p_value"] < 0.05).values.tolist() == [True, True, False]
