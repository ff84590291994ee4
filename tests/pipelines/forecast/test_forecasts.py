"""`forecast`, held against the papers' formulas on the models' own variables."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import curvepanel as cp
from curvepanel.ops.forecast.prediction import by_components

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


def simulate(periods, series, points, roots=(0.8, -0.5), seed=0):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(periods, len(roots)))
    for t in range(1, periods):
        factors[t] += factors[t - 1] * roots
    shapes = np.cos(np.outer(np.arange(3), np.linspace(0, 3, points)))
    values = np.tensordot(factors, rng.normal(size=(len(roots), series, 3)) @ shapes, 1)
    values += rng.normal(size=(periods, series, 3)) @ shapes + 0.7 * rng.normal(size=values.shape)
    coords = {
        "time": pd.bdate_range("2021-01-04", periods=periods),
        "series": [f"s{j}" for j in range(series)],
    }
    return xr.DataArray(values + 30, coords, ("time", "series", "point"))


def coordinates(series, roots=(1, 0.8, -0.5)):
    values = simulate(70, series, 4, roots).rename(point="basis")
    values[[5, 40], 1] = np.nan
    return values


def step(path):
    """One step of a VAR(1) with an intercept."""
    inputs = np.column_stack([np.ones(len(path)), path])
    return inputs[-1] @ np.linalg.lstsq(inputs[:-1], path[1:])[0]


@pytest.mark.parametrize("series", [3, 30])
def test_predictive_factors_follow_their_var(series):
    model = cp.predictive_factors(coordinates(series), rank=3, order=2)
    path, (first, second) = list(model.factors.values), model.transition.values
    for _ in range(3):
        path.append(first @ path[-1] + second @ path[-2])
    expected = model["mean"].values + np.moveaxis(model.loadings.values @ np.array(path[-3:]).T, 2, 0)
    np.testing.assert_allclose(cp.forecast(model, 3)["mean"], expected)


def test_each_series_follows_its_own_var():
    curves = coordinates(4)
    curves[:12, 2] = np.nan
    curves[:-2, 3] = np.nan
    with pytest.warns(cp.ModelWarning, match="No forecast for 1 series without a fit: s3"):
        found = cp.forecast(cp.predictive_factors(curves, each=True), 2)["mean"]
    for name in ("s0", "s1", "s2"):
        own = curves.sel(series=[name])[12 * (name == "s2") :]
        model = cp.predictive_factors(own.fillna(own.mean("time")))
        np.testing.assert_allclose(found.sel(series=[name]), cp.forecast(model, 2)["mean"])


@pytest.mark.parametrize("series, components", [(3, 512), (30, 512), (30, 10)])
def test_unit_root_factors_follow_gao_and_tsay(series, components):
    model = cp.unit_root_factors(coordinates(series), trends=2, rank=3, components=components)
    trends = model.trend_factors.values
    expected = model["mean"].values + model.trend_loadings.values @ (
        trends[-1] + step(np.diff(trends, axis=0))
    )
    expected += model.loadings.values @ [step(path) for path in model.factors.values.T]
    np.testing.assert_allclose(cp.forecast(model)["mean"][0], expected)


@pytest.mark.parametrize("series", [3, 30])
def test_stochastic_trends_are_random_walks_beside_a_predicted_rest(series):
    curves = coordinates(series).dropna("time")
    model = cp.stochastic_trends(curves, trends=1)
    walk = xr.dot(model.loadings, model.factors, dim="factor")
    expected = walk.isel(time=-1).values + cp.forecast(cp.predictive_factors(curves - walk), 2)["mean"]
    np.testing.assert_allclose(cp.forecast(model, 2)["mean"], expected)


def test_seasons_and_a_linear_trend_are_carried_on():
    steps = np.arange(76)[:, None, None]
    values = 0.5 * steps + np.array([3, -1, 0, 7])[steps % 4] * np.arange(6).reshape(2, 3)
    noisy = values + 0.01 * np.random.default_rng(0).normal(size=values.shape)
    model = cp.stochastic_trends(noisy[:70], deterministic="trend", seasons=4)
    np.testing.assert_allclose(cp.forecast(model, 6)["mean"], values[70:], atol=0.05)


@pytest.mark.parametrize("scale", [False, True])
def test_functional_and_scalar_factors_lift_their_forecasts(scale):
    curves, ahead = coordinates(12), (70, np.array([69]), 1)
    model = cp.functional_factors(curves, rank=2, scale=scale)
    factors = [by_components(path, *ahead)[0, 0] for path in model.factors.values.swapaxes(0, 1)]
    expected = model["mean"] + model["scale"] * (
        xr.zeros_like(model["mean"]) + model.loadings.values @ factors
    )
    np.testing.assert_allclose(cp.forecast(model)["mean"][0], expected)
    model = cp.scalar_factors(curves, rank=2, scale=scale)
    moves = model.loadings.values @ by_components(model.factors.values, *ahead)[0, 0]
    expected = model["mean"].values + model["scale"].values[:, None] * moves
    np.testing.assert_allclose(cp.forecast(model)["mean"][0], expected)


@pytest.mark.parametrize(
    "method, roots",
    [
        (cp.predictive_factors, (0.8, -0.5)),
        (cp.functional_factors, (0.8, -0.5)),
        (cp.scalar_factors, (0.8, -0.5)),
        (cp.unit_root_factors, (1, 0.6)),
        (cp.stochastic_trends, (1, 0.6)),
    ],
)
def test_bands_cover_nine_tenths_out_of_sample(method, roots):
    values = simulate(400, 12, 16, roots)
    model = method(cp.smooth(values, size=5))
    found = cp.backtest(model, [1, 3], start=150, refit=50, observations=values)
    for share in (*found.coverage.values, *found.curve_coverage.values):
        assert 0.86 < share < 0.94
    assert found.rmse[0, 0] < found.rmse.sel(forecaster=["mean", "random-walk"])[:, 0].min()


def test_bands_from_curves_alone_cover_the_observations_before_and_after_an_update():
    values = xr.concat([simulate(101, 1, 24, seed=seed) for seed in range(150)], "series")
    values = np.exp(0.1 * values.assign_coords(series=np.arange(150)))
    model = cp.predictive_factors(cp.smooth(values[:100], size=6, transform="log"), each=True, max_order=2)
    actual = values[100].values
    plain, updated = (
        cp.forecast(model, today=today).isel(horizon=0) for today in (None, values[100, :, :12])
    )
    for found, rest in ((plain, 0), (updated, 12)):
        assert 0.86 < ((found.lower <= actual) & (actual <= found.upper))[:, rest:].mean() < 0.94
        inside = (found.curve_lower <= actual) & (actual <= found.curve_upper)
        assert 0.83 < inside[:, rest:].all("point").mean() < 0.97
    before, after = (np.log(found["mean"] / actual)[:, 12:].std() for found in (plain, updated))
    assert after < 0.8 * before
    np.testing.assert_allclose(updated.upper[:, :12], actual[:, :12])
    assert updated.seen.sum() == 150 * 12 and plain.attrs["units"] == "data"


@pytest.fixture(scope="module")
def model():
    return cp.predictive_factors(cp.smooth(simulate(60, 3, 10), size=4, transform="log"))


def test_today_is_matched_by_its_labels(model):
    today = simulate(61, 3, 10)[60].assign_coords(point=np.arange(10))
    today[1], today[:, 6:] = np.nan, np.nan
    expected = cp.forecast(model, 2, today=today.values)
    xr.testing.assert_allclose(cp.forecast(model, 2, today=today[[2, 0], 5::-1].T), expected)
    xr.testing.assert_allclose(expected["mean"][:, 1], cp.forecast(model, 2)["mean"][:, 1])
    for bad, message in [
        (simulate(61, 3, 10)[59], "today must be 2021-03-29"),
        (np.ones((2, 4)), r"shape \(2, 4\)"),
        (np.zeros((3, 4)), "s0, point 0 is 0"),
        (today.assign_coords(series=list("xyz")), "must name series"),
        ("noon", "must hold numbers"),
    ]:
        with pytest.raises(cp.InputError, match=message):
            cp.forecast(model, today=bad)


def test_a_model_keeps_its_curves_through_copies_and_selections_but_not_in_a_pickle(model):
    expected = cp.forecast(model)
    assert copy.deepcopy(model).encoding["curves"] is model.encoding["curves"]
    xr.testing.assert_allclose(cp.forecast(model.sel(series=["s2", "s0"])), expected.sel(series=["s2", "s0"]))
    for bad, message in [
        (model.isel(time=slice(30)), "cut short"),
        (model.assign_attrs(method="astrology"), '"astrology" makes no forecasts'),
        (expected, "no model"),
    ]:
        with pytest.raises(cp.InputError, match=message):
            cp.forecast(bad)
    alone = pickle.loads(pickle.dumps(model))
    for needs_curves in (lambda: cp.backtest(alone), lambda: cp.forecast(alone, today=expected["mean"][0])):
        with pytest.raises(cp.InputError, match="needs the model's curves"):
            needs_curves()
    for arguments in ((0,), (1, 90)):
        with pytest.raises(cp.InputError, match="cannot be"):
            cp.forecast(model, *arguments)


@pytest.mark.parametrize(
    "time, expected",
    [
        (np.arange(1950, 2010, 5), [2010, 2015]),
        (pd.date_range("2020-01-31", periods=12, freq="ME"), ["2021-01-31", "2021-02-28"]),
        (pd.date_range("2020-01-01", periods=12, freq="h"), ["2020-01-01 12:00", "2020-01-01 13:00"]),
        (pd.bdate_range("2025-06-25", "2025-07-11").drop(["2025-07-04"]), ["2025-07-14", "2025-07-15"]),
        (pd.date_range("2020-01-01", periods=13, freq="MS").delete(9), ["2021-02-01", "2021-03-01"]),
    ],
)
def test_periods_ahead_follow_the_spacing(time, expected):
    values = xr.DataArray(np.random.default_rng(0).normal(size=(12, 2)), {"time": time}, ("time", "series"))
    found = cp.forecast(cp.predictive_factors(values), 2)
    np.testing.assert_array_equal(found.time, np.array(expected, found.time.dtype))


def test_too_short_a_past_gives_a_mean_and_says_why_there_are_no_bands():
    model = cp.unit_root_factors(coordinates(3)[:31])
    with pytest.warns(cp.ModelWarning, match="Bands are NaN"):
        found = cp.forecast(model)
    assert (
        found["mean"].notnull().all() and found.lower.isnull().all() and json.loads(found.attrs["warnings"])
    )
