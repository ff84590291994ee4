import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import linalg, signal, stats

import curvepanel as cp
from curvepanel.pipelines.calendar.spacing import period_numbers

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")
DIMS = ("time", "series", "basis")


def planted(periods, series, size, seed, trends=2):
    rng = np.random.default_rng(seed)
    walks = rng.normal(size=(periods, trends)).cumsum(axis=0)
    common = np.tensordot(walks, rng.normal(size=(trends, series, size)), 1)
    return common + rng.normal(size=common.shape) + rng.normal(size=(series, size))


def parzen(x):
    return 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * max(0, 1 - x) ** 3


def literal_ckp(z):
    w, n = np.diff(z, axis=0), len(z) - 1
    rho = np.clip([x[1:] @ x[:-1] / (x[:-1] @ x[:-1]) for x in w.T], -0.97, 0.97)
    s4 = np.mean((w[1:] - rho * w[:-1]) ** 2, axis=0) ** 2
    bandwidth = 2.6614 * (n * np.sum(4 * rho**2 * s4 / (1 - rho) ** 8) / np.sum(s4 / (1 - rho) ** 4)) ** 0.2
    omega = w.T @ linalg.toeplitz([parzen(lag / bandwidth) for lag in range(n)]) @ w / n
    return linalg.eigvalsh(z.T @ z, omega)[0] / len(z) ** 2


def literal(x, test, deterministic, seasons, nulls, components=None):
    """Section 3 of the paper: the statistics, the projecting eigenvectors and the residuals."""
    t = np.arange(len(x))
    terms = [t**power for power in range(["none", "intercept", "trend"].index(deterministic))]
    terms += [t % seasons == each for each in range(seasons or 0)]
    if terms:
        x = x - np.transpose(terms) @ np.linalg.lstsq(np.transpose(terms), x)[0]
    if components:
        kept = np.linalg.eigh(x.T @ x)[1][:, -components:]
        x = x @ kept @ kept.T
    y = x.cumsum(axis=0)
    c, k = x.T @ x, y.T @ y
    vectors = np.linalg.eigh(k if test[0] == "K" else c)[1][:, ::-1]
    found = []
    for s in range(1, nulls + 1):
        p = vectors[:, : s + 2 * (test in ("K", "C"))]
        tau = linalg.eigvalsh(p.T @ c @ p, p.T @ k @ p)
        found.append(literal_ckp(x @ p) if test == "CKP" else len(x) ** 2 * tau[:s].sum())
    return found, vectors, x


@settings(max_examples=50)
@given(
    shape=st.tuples(st.integers(30, 100), st.integers(1, 14), st.integers(1, 8)),
    test=st.sampled_from(["K", "C", "K*", "C*", "CKP"]),
    deterministic=st.sampled_from(["none", "intercept", "trend"]),
    seasons=st.sampled_from([None, 4]),
    components=st.sampled_from(["all", 9]),
    chunked=st.booleans(),
)
@example(shape=(40, 14, 8), test="K", deterministic="none", seasons=None, components="all", chunked=True)
@example(shape=(90, 14, 8), test="K", deterministic="trend", seasons=4, components=9, chunked=True)
@example(shape=(90, 1, 8), test="K", deterministic="none", seasons=None, components="all", chunked=False)
def test_agrees_with_the_literal_method(shape, test, deterministic, seasons, components, chunked):
    level = 0 if deterministic == "none" else 1e6
    values = 0.01 * planted(*shape, seed=sum(shape)) + level
    curves = xr.DataArray(values, dims=DIMS)
    model = cp.stochastic_trends(
        curves.chunk(time=13, series=3) if chunked else curves,
        test=test,
        deterministic=deterministic,
        seasons=seasons,
        components=components,
    )
    x, kept = (values - level).reshape(shape[0], -1), None if components == "all" else components
    statistics, vectors, left = literal(x, test, deterministic, seasons, model.sizes["null"], kept)
    np.testing.assert_allclose(model["statistic"], statistics, rtol=1e-6)
    stands = (model["statistic"] > model["critical_value"]) == (test == "CKP")
    trends = max(model["null"].values[stands], default=0)
    assert model["trends"] == trends
    loadings = model["loadings"].values.reshape(x.shape[1], trends)
    np.testing.assert_allclose(loadings @ loadings.T, vectors[:, :trends] @ vectors[:, :trends].T, atol=1e-6)
    np.testing.assert_allclose(model["factors"], left @ loadings, atol=1e-8)


@pytest.mark.parametrize("shape", [(300, 30, 10), (300, 500, 10), (300, 1, 1000), (30, 100, 10)])
def test_wide_white_noise_has_no_trends_and_says_so(shape):
    with pytest.warns(cp.ModelWarning, match="no dynamics"):
        assert cp.stochastic_trends(np.random.default_rng(0).normal(size=shape))["trends"] == 0


def test_the_papers_test_is_fooled_by_wide_noise_and_says_so():
    with pytest.warns(cp.ModelWarning, match="finds trends even in noise"):
        model = cp.stochastic_trends(np.random.default_rng(0).normal(size=(300, 30, 10)), components="all")
    assert model["trends"] >= 5


def test_a_short_sample_is_doubted():
    with pytest.warns(cp.ModelWarning, match="seldom reject"):
        assert cp.stochastic_trends(planted(40, 3, 1, seed=0))["trends"] > 0


def test_planted_trends_are_found_in_a_wide_panel():
    model = cp.stochastic_trends(planted(300, 500, 10, seed=0))
    assert (model["trends"], model.attrs["warnings"]) == (2, "[]")


def test_the_sequence_restarts_higher():
    model = cp.stochastic_trends(planted(600, 10, 4, seed=1, trends=7))
    assert (model["trends"], model.sizes["null"]) == (7, 10)
    with pytest.warns(cp.ModelWarning, match="may be more trends"):
        assert cp.stochastic_trends(planted(600, 10, 4, seed=1, trends=30))["trends"] == 20


def test_a_number_replaces_the_tests():
    assert cp.stochastic_trends(planted(100, 10, 4, seed=1), trends=12)["loadings"].shape == (10, 4, 12)


@pytest.mark.parametrize(
    ("labels", "numbers"),
    [
        (np.array(["2001-10", "2001-11", "2002-01", "2002-02"], "M8[ns]"), [0, 1, 3, 4]),
        (np.array(["2001-03-31", "2001-06-30", "2001-12-31", "2002-03-31"], "M8[ns]"), [0, 1, 3, 4]),
        (np.array(["2025-07-02", "2025-07-03", "2025-07-07", "2025-07-08"], "M8[ns]"), [0, 1, 3, 4]),
        (np.array(["2025-07-04", "2025-07-05", "2025-07-07", "2025-07-08"], "M8[ns]"), [0, 1, 3, 4]),
        (np.array([1990, 1995, 2005, 2010]), [0, 1, 3, 4]),
        (np.array([3, 100, 171, 302]), [0, 1, 2, 3]),
        (np.array(list("abcd")), [0, 1, 2, 3]),
    ],
)
def test_seasons_follow_the_calendar(labels, numbers):
    assert period_numbers(labels).tolist() == numbers


@pytest.mark.parametrize(
    "keywords", [{}, {"deterministic": "none"}, {"deterministic": "trend", "seasons": 4}]
)
def test_each_equals_a_loop_and_reports_degenerate_series(keywords):
    values = planted(150, 6, 12, seed=2)
    values[:, 1], values[5:, 2], values[:21, 3], values[50, 5] = 7, np.nan, np.nan, np.nan
    model = cp.stochastic_trends(values, each=True, **keywords)
    assert model["status"].values.tolist() == ["ok", "constant", "too short", "ok", "ok", "ok"]
    for series in (0, 3, 5):
        one = cp.stochastic_trends(values[:, [series]], **keywords)
        for name in ("trends", "statistic", "p_value", "loadings", "factors"):
            found = model[name].sel(series=series).values
            np.testing.assert_allclose(
                found[~np.isnan(found)], one[name].values.ravel(), rtol=1e-6, atol=1e-8
            )


def test_each_has_its_size_and_controls_false_discoveries():
    values = np.random.default_rng(3).normal(size=(300, 600))
    values[:, 10:] = values[:, 10:].cumsum(axis=0)
    model = cp.stochastic_trends(values, each=True)
    assert 0.03 < (model["trends"][10:] == 0).mean() < 0.07
    np.testing.assert_allclose(model["adjusted_p_value"], stats.false_discovery_control(model["p_value"]))
    assert (model["adjusted_trends"][:10] == 0).all()
    assert (model["adjusted_trends"][10:] == 0).sum() <= 3


def test_curves_that_are_only_a_line():
    values = planted(60, 2, 3, seed=4)
    values[:, 0] = np.arange(60)[:, None]
    model = cp.stochastic_trends(values, deterministic="trend", each=True)
    assert model["status"].values.tolist() == ["deterministic", "ok"]
    with pytest.raises(cp.InputError, match="deterministic terms"):
        cp.stochastic_trends(values[:, :1], deterministic="trend")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_trends": 21}, "20"),
        ({"components": 3}, "too few"),
        ({"directions": 3}, "Raise it to 5"),
        ({"directions": 6, "test": "CKP"}, "Remove directions"),
        ({"trends": 5}, "4 or less"),
        ({"seasons": 40}, "80"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(cp.InputError, match=message):
        cp.stochastic_trends(planted(60, 2, 2, seed=0), **keywords)


def padded(rows, time):
    """One series of periods that differ in length."""
    lengths = [len(row) for row in rows]
    values = [np.pad(row, (0, max(lengths) - len(row)), constant_values=np.nan) for row in rows]
    return xr.DataArray(values, {"time": time, "length": ("time", lengths)}, ("time", "point"))


def australia(data, station):
    table = pl.read_csv(data / f"australia/{station}.csv.gz", schema_overrides={"tmin": pl.Float64})
    years = table.group_by("year", maintain_order=True).agg("tmin").filter(pl.col("tmin").list.len() >= 365)
    years = years.filter(pl.col("tmin").list.drop_nulls().list.len() >= 330)
    # The direct figures put day k of n at k / n: a gap for the next New Year's Day does the same here.
    values = padded([np.append(row.to_numpy(), np.nan) for row in years["tmin"]], years["year"].to_numpy())
    return cp.stochastic_trends(cp.smooth(values, basis="fourier", size=23, penalty=0))


@pytest.mark.parametrize(
    ("station", "direct"), [("Sydney", [16.64, 232, 915]), ("Melbourne", [15.05]), ("Gayndah", [16.16])]
)
def test_australia(data, station, direct):
    np.testing.assert_allclose(australia(data, station)["statistic"][: len(direct)], direct, rtol=0.002)


def ontario(data):
    days = pl.read_csv(data / "ontario/demand_daily_by_hour.csv.gz").filter(pl.col("date") < "2018-12")
    months = days.with_columns(pl.col("date").str.head(7)).partition_by("date")
    rows = [month.drop("date").to_numpy().astype(float).ravel() for month in months]
    return cp.smooth(padded(rows, pd.to_datetime([month["date"][0] for month in months])), size=31, penalty=0)


def test_ontario(data):
    model = cp.stochastic_trends(ontario(data), seasons=12)
    np.testing.assert_allclose(model["statistic"][:2], [50.34, 656], rtol=0.001)
    assert model["trends"] == 1
    printed = [0.0188, 0.0187, 0.0190]  # table 8, from a sample that has December 2001
    found = cp.stochastic_trends(ontario(data), seasons=12, test="CKP")["statistic"][:3]
    np.testing.assert_allclose(found, printed, rtol=0.06)


def test_a_fixed_number_of_directions_serves_every_null():
    values = planted(120, 1, 12, seed=5)
    model = cp.stochastic_trends(values, directions=6)
    _, vectors, x = literal(values[:, 0], "K", "intercept", None, 1)
    z = x @ vectors[:, :6]
    tau = linalg.eigvalsh(z.T @ z, z.cumsum(axis=0).T @ z.cumsum(axis=0))
    np.testing.assert_allclose(model["statistic"], 120**2 * tau[:5].cumsum())


def test_a_panel_is_tested_in_the_principal_directions_of_its_scaled_differences():
    values = np.random.default_rng(6).normal(size=(150, 50, 4)) * np.arange(1, 51)[:, None]
    scaled = values / np.sqrt((np.diff(values, axis=0) ** 2).sum(axis=2).mean(axis=0))[:, None]
    x = scaled.reshape(150, -1)
    scores = x @ np.linalg.svd(np.diff(x, axis=0))[2][:10].T
    expected = literal(scores, "K", "intercept", None, 5)[0]
    np.testing.assert_allclose(cp.stochastic_trends(values)["statistic"], expected, rtol=1e-6)


def test_a_null_that_stands_for_want_of_power_is_passed_over():
    noise = np.random.default_rng(1).normal(size=(10, 300, 12, 2))
    models = [cp.stochastic_trends(values) for values in signal.lfilter([1], [1, -0.7], noise, axis=1)]
    passed = [max(each["null"].values[each["p_value"] > 0.05], default=0) > each["trends"] for each in models]
    assert any(passed)
    assert passed == ["for want of power" in each.notes for each in models]
