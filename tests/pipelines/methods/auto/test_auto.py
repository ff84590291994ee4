"""`auto` on arrays: what it finds, and that it never looks ahead."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import curvepanel as cp
from curvepanel.pipelines.methods.auto import walk

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

ORIGIN = 100  # periods; enough for the regressions on lagged curves


def fit(values, **keywords):
    return cp.auto(cp.smooth(values, transform="log1p", size=5), **keywords)


@pytest.fixture(scope="module")
def volume():
    """One series lists late, and one has a hole and gaps."""
    values = cp.simulate_volumes(periods=110, series=4, points=10).volume
    values[:30, 1] = values[95, 2] = values[90:, 2, 4] = np.nan
    return values


@pytest.fixture(scope="module")
def model(volume):
    return fit(volume[:ORIGIN])


def trial(values):
    return cp.backtest(fit(values), 2, start=ORIGIN - 3, refit=3, seen="each", keep=True).isel(origin=3)


@pytest.fixture(scope="module")
def tried(volume):
    return trial(volume)


def test_a_backtest_is_the_live_forecast_whatever_follows(volume, model, tried):
    spoilt = volume.copy()
    spoilt[ORIGIN:] *= np.random.default_rng(0).uniform(0.01, 100, spoilt[ORIGIN:].shape)
    spoilt[ORIGIN:, 3] = np.nan
    late = (spoilt[:, :1] * 3).where(volume.time > volume.time[ORIGIN]).assign_coords(series=[9])
    other, live = trial(xr.concat([spoilt, late], "series")).isel(series=slice(4)), cp.forecast(model, 2)
    assert model.weight.sel(candidate=["kernel", "pointwise"]).sum() > 0
    for found in (tried, other):
        np.testing.assert_allclose(found.weight, model.weight, atol=1e-9)
        for name in ("mean", "lower", "upper", "share"):
            np.testing.assert_allclose(found[name], live[name], rtol=1e-8)


def test_a_second_thread_changes_nothing(volume, tried, monkeypatch):
    monkeypatch.setattr(walk, "SHARED_VALUES", 0)
    xr.testing.assert_equal(trial(volume), tried)


def test_a_points_update_is_the_live_one_whatever_follows(volume, model, tried):
    spoilt = volume.copy()
    spoilt[ORIGIN, :, 6:] *= 50
    spoilt[ORIGIN + 1 :] *= 3
    other = trial(spoilt)
    np.testing.assert_allclose(other.next_point[:, :7], tried.next_point[:, :7], rtol=1e-9)
    assert (other.next_point[:, 7] > 1.5 * tried.next_point[:, 7]).all()
    for each in (model, pickle.loads(pickle.dumps(model))):
        live = cp.forecast(each, today=volume[ORIGIN, :, :6].values).isel(horizon=0)
        np.testing.assert_allclose(live["mean"][:, 6], tried.next_point[:, 6], rtol=1e-8)
        np.testing.assert_allclose(live.share.sum("point"), 1)
        assert ((live.upper / live.lower)[:, 6] < (tried.upper / tried.lower)[0, :, 6]).all()


def test_the_market_updates_a_series_that_has_not_traded():
    volume = cp.simulate_volumes(periods=60, series=30, points=10).volume
    model = fit(volume)
    usual = cp.forecast(model)["mean"][0]
    today = (2 * usual[1:, :5]).drop_vars(["time", "horizon"])
    assert cp.forecast(model, today=today)["mean"][0, 0, 5] > 1.1 * usual[0, 5]


def test_it_beats_the_baselines_and_keeps_the_auctions():
    curves = cp.simulate_volumes(periods=120)
    test = cp.backtest(cp.auto(curves), seen=8, keep=True).isel(horizon=0)
    assert test.rmse.argmin("forecaster") == 0 and test.updated_rmse < test.rest_rmse
    assert abs(np.log(test["mean"] / test.actual)[..., [0, -1]].mean(["origin", "series"])).max() < 0.1
    for name in ("coverage", "curve_coverage", "updated_coverage"):
        assert 0.87 < test[name] < 0.93


def test_noise_gets_the_mean_and_a_walk_its_last_value():
    noise = np.random.default_rng(1).normal(size=(150, 70, 4))
    rmse = cp.backtest(cp.auto(noise + 10 * noise[0])).rmse
    assert rmse.sel(forecaster="model") < 1.005 * rmse.sel(forecaster="mean")
    rmse = cp.backtest(cp.auto(1e6 + noise.cumsum(axis=0)), [5]).rmse
    assert rmse.sel(forecaster="model") < 1.01 * rmse.sel(forecaster="random-walk")


def test_bands_follow_volatility_and_quantiles_agree_with_them():
    values = np.random.default_rng(2).normal(size=(70, 6, 12))
    values[-10:, 0] *= 5
    ahead = cp.forecast(cp.auto(values), 2, 0.8, quantiles=[0.1, 0.5, 0.9, 0.99])
    width = (ahead.upper - ahead.lower).mean("point")
    assert (width[:, 0] > 2.5 * width[:, 1:].max("series")).all()
    np.testing.assert_allclose(ahead.quantiles[[0, 2]], [ahead.lower, ahead.upper])
    assert (ahead.quantiles.diff("quantile") > 0).all()


def test_it_learns_a_day_of_the_calendar():
    volume = cp.simulate_volumes(periods=161, series=30, points=10).volume  # to Monday 2024-08-12
    expiries = pd.date_range("2024-01-01", periods=9, freq="WOM-3FRI")
    volume[volume.time.isin(expiries).values, :, -1] *= 5
    model = fit(volume)
    close = cp.forecast(model, 5)["mean"][..., -1].mean("series")
    assert close[3] > 3 * close[[0, 1, 2, 4]].max()
    assert "expiry" in json.loads(model.notes)[-1]


def test_the_shares_of_a_thin_stock_are_not_all_at_the_close():
    volume = cp.simulate_volumes(periods=80, series=5, points=20).volume
    volume[:, :, :-1] *= np.random.default_rng(3).random((80, 5, 19)) < 0.4
    share, usual = cp.forecast(fit(volume)).share[0], (volume / volume.sum("point")).mean("time")
    np.testing.assert_allclose(share.sum("point"), 1)
    np.testing.assert_allclose(share[:, -1], usual[:, -1], atol=0.08)


def test_it_finds_the_observations_of_a_selection_but_not_of_changed_curves(volume, model):
    curves = cp.smooth(volume, transform="log1p", size=5)
    xr.testing.assert_allclose(cp.auto(curves.isel(time=slice(ORIGIN))), model)
    xr.testing.assert_allclose(cp.forecast(model.sel(series=[3, 1])), cp.forecast(model).sel(series=[3, 1]))
    assert "no observations" in cp.auto(curves.assign(coefficients=2 * curves.coefficients)).notes
    with pytest.raises(cp.InputError, match="Forecast the whole model"):
        cp.forecast(pickle.loads(pickle.dumps(model)).sel(series=[3]))


def test_a_rolling_window_starts_afresh_at_each_refit(volume):
    test = cp.backtest(fit(volume[:50]), window=30, refit=10, keep=True)
    np.testing.assert_allclose(test["mean"][12], cp.forecast(fit(volume[10:42]))["mean"], rtol=1e-8)


@pytest.mark.parametrize("values", [np.full((30, 2, 3), 7.0), np.arange(130.0), np.zeros((130, 1, 2))])
def test_values_without_noise_are_forecast(values):
    expected = 2 * values[-1] - values[-2]
    np.testing.assert_allclose(cp.forecast(cp.auto(values))["mean"][0], np.atleast_2d(expected), atol=0.05)


def test_a_bad_tick_is_bounded_and_a_jump_is_believed():
    values = 100 + np.random.default_rng(5).normal(size=(60, 3, 8))
    values[50, 0, 3] = 1e6
    model = cp.auto(values)
    assert abs(cp.forecast(model)["mean"] - 100).max() < 2 and "1 wild value, in 0." in model.notes
    values[55:, 1] += 500
    assert cp.auto(values)["last"].sel(series=1).min() > 590


def test_covariates_as_arrays():
    rng = np.random.default_rng(4)
    wind = rng.normal(size=(62, 70, 4))
    prices = 40 - 5 * wind + rng.normal(size=wind.shape)
    model = cp.auto(prices[:60], covariates={"wind": wind})
    assert (cp.forecast(model)["mean"] - prices[60:]).std() < 2
    with pytest.raises(cp.InputError, match=r'62 has no value of the covariate "wind".*lower horizon'):
        cp.forecast(model, 3)
    for covariates, message in ((["wind"], "are in no store"), ({"wind": wind[:, :2]}, "does not match")):
        with pytest.raises(cp.InputError, match=message):
            cp.auto(prices, covariates=covariates)
    with pytest.raises(cp.InputError, match="needs 10 periods"):
        cp.auto(prices[:9])
