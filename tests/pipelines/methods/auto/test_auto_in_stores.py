"""`auto` in a store: fields, the calendar, covariates and the long table; and on real data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import call, call_json, spawn

import curvepanel as cp

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

DESK = """
store = "s.store"
[source]
files = "*.csv"
timezone = "America/New_York"
settle = 0
[curves]
period = "XNYS"
step = "30min"
[fields.price]
kind = "price"
[fields.volume]
kind = "volume"
[models.flow]
method = "auto"
field = "volume"
horizon = 2
quantiles = [0.25]
[models.plain]
method = "predictive-factors"
field = "volume"
horizon = 1
"""
GRID = {"period": "day", "step": "4h"}


def desk(folder, last):
    """Bars up to a date. One series often has no trade, and 2025-11-28 is a half day."""
    days = pd.bdate_range("2025-10-01", "2025-12-05").drop("2025-11-27")
    volume = cp.simulate_volumes(periods=len(days), series=3, points=13).volume.values
    volume[:, 2] *= np.random.default_rng(0).random((len(days), 13)) < 0.3
    time = days.values[:, None, None] + pd.timedelta_range("9:30:00", periods=13, freq="30min").values
    columns = np.broadcast_arrays(time, np.array(["A", "=B", "C"])[:, None], 10.0, volume)
    table = pd.DataFrame(
        dict(zip(["time", "symbol", "price", "volume"], map(np.ravel, columns), strict=True))
    )
    closed = table.time.between("2025-11-28 13:00", "2025-11-29")
    table[~closed & (table.time < f"{last} 23:00")].to_csv(folder / "bars.csv", index=False)
    (folder / "panel.toml").write_text(DESK)
    call_json("run", folder / "panel.toml")
    return cp.open(folder / "s.store")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    desk(folder := tmp_path_factory.mktemp("desk"), "2025-12-05")
    return folder


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return desk(tmp_path_factory.mktemp("earlier"), "2025-11-26")


def test_a_backtest_equals_a_store_that_ends_there(folder, earlier):
    store = cp.open(folder / "s.store")
    test = cp.backtest(store.model("flow"), 2, seen="each", keep=True).sel(origin="2025-11-26")
    today = store.observations("volume").sel(time="2025-11-28")
    for name in ("mean", "lower", "upper", "share"):
        np.testing.assert_allclose(test[name], earlier.forecast("flow")[name], rtol=1e-8)
    live = cp.forecast(earlier.model("flow"), today=today[:, :3].values)
    first = int(np.argmin(live.seen[0].values))  # the half day's fourth bar, stretched
    np.testing.assert_allclose(test.next_point[:, first], live["mean"][0, :, first], rtol=1e-8)
    selected = cp.auto(store.curves("volume").sel(time=slice("2025-11-26")))
    np.testing.assert_allclose(cp.forecast(selected, 2)["mean"], test["mean"], rtol=1e-8)


@pytest.mark.parametrize("method", [cp.auto, cp.predictive_factors])
def test_no_bar_of_a_stretched_half_day_is_forecast_from_itself(folder, method):
    values, found = cp.open(folder / "s.store").observations("volume").load(), []
    for factor in (1, 30):
        values.loc["2025-11-28", :, 3:] *= factor
        curves = cp.smooth(values, transform="log1p")
        test = cp.backtest(method(curves), seen="each", keep=True, observations=values)
        found.append(test.next_point.sel(origin="2025-11-26", series="A").values)
    bars = np.rint(np.linspace(0, 6, 13))
    np.testing.assert_allclose(found[0][bars <= 3], found[1][bars <= 3])
    assert (found[0] != found[1])[bars == 4].all()


def test_every_method_forecasts_shares(earlier):
    for name in earlier.forecasts:
        ahead = earlier.forecast(name)
        assert ahead.units == "data" and ahead.curve_lower.min() == 0
        np.testing.assert_allclose(ahead.share.sum("point"), 1)
        usual = earlier.observations("volume").sel(series="A").mean()
        assert 0.5 < ahead["mean"].sel(series="A").mean() / usual < 2


def test_the_long_table_has_each_bars_own_time(earlier):
    ahead = earlier.forecast("flow")
    table = cp.long_table(ahead)
    assert list(table) == ["unique_id", "ds", "auto", "auto-lo-90", "auto-hi-90", "auto-q-25", "share"]
    own, keys = table[table.unique_id == "A"], {"freq": "30min", "tz": "America/New_York"}
    short, whole = (
        pd.date_range("2025-11-28 9:30", periods=7, **keys),
        pd.date_range("2025-12-01 9:30", periods=13, **keys),
    )
    assert list(own.ds) == [*short, *whole]
    np.testing.assert_allclose(own.auto[7:], ahead["mean"].sel(series="A", horizon=2))
    np.testing.assert_allclose(own.groupby(own.ds.dt.day).share.sum(), 1)


def test_the_backtest_flow_and_its_long_table(folder, tmp_path):
    store, path = folder / "s.store", tmp_path / "out.csv"
    flags = "--model", "flow", "--horizon", 1, "--seen", "each", "--prefect"
    done = spawn("backtest", folder / "panel.toml", *flags)
    assert (done.status, done.err) == (0, "")
    assert "each next point" in done.out and "two-averages" in done.out and "MAPE" in done.out
    assert call_json("reproduce", store, "backtests/flow")["reproduced"]
    assert call_json("export", store, "backtests/flow", path, "--long")["guarded"]
    table, bars = pd.read_csv(path), pd.read_csv(folder / "bars.csv")
    both = table.assign(time=table.ds.str[:19], symbol=table.unique_id.str.lstrip("'")).merge(bars)
    assert len(both) == len(table) and (both.cutoff < both.ds).all() and table.ds.iloc[-1].endswith("-05:00")
    np.testing.assert_allclose(both.y, both.volume, atol=1e-6)
    assert (
        call_json("export", store, "forecasts/flow", tmp_path / "out.parquet", "--long")["rows"] == 2 * 3 * 13
    )
    for name, target, message in (
        ("models/flow", "a.csv", "whole forecast"),
        ("forecasts/flow", "a.nc", ".parquet"),
    ):
        assert message in call("export", store, name, tmp_path / target, "--long").err


def test_the_periods_with_covariates_alone_are_forecast(tmp_path):
    rng, time = np.random.default_rng(1), pd.date_range("2024-01-01", periods=6 * 150, freq="4h")
    table = pd.DataFrame(
        {"time": time, "wind": rng.gamma(4, 100, len(time)), "load": rng.normal(900, 50, len(time))}
    )
    prices = 0.05 * table.load - 0.1 * table.wind + rng.normal(size=len(time))
    table["price"], table.loc[40, "load"] = prices[:-12], np.nan
    config = {
        "store": str(tmp_path / "s.store"),
        "source": {"files": str(tmp_path / "zone.csv"), "time": "time", "timezone": "UTC", "settle": 0},
        "curves": GRID,
        "fields": {"price": {}, "load": {}, "wind": {}},
        "models": {"spot": {"method": "auto", "covariates": ["load", "wind"], "horizon": 1}},
    }
    table.to_csv(tmp_path / "zone.csv", index=False)
    summary = cp.run(config)
    assert '"load" lacks 1 value on 2024-01-07' in summary["fit"]["models"]["spot"]["warnings"][0]
    assert summary["forecast"]["models"]["spot"]["periods"] == ["2024-05-28"]
    model = cp.open(tmp_path / "s.store").model("spot")
    model.to_netcdf(tmp_path / "model.nc")
    for each in (model, xr.load_dataset(tmp_path / "model.nc")):
        found = cp.long_table(cp.forecast(each))
        assert list(found.ds) == list(time[-12:])
        assert np.abs(found.auto.values - prices[-12:]).mean() < 0.25 * prices.std()

    table.loc[len(time) - 12, "wind"] = np.nan
    table.to_csv(tmp_path / "zone.csv", index=False)
    assert '"wind" lacks 1 value on 2024-05-28' in cp.run(config)["forecast"]["models"]["spot"]["warnings"][0]
    table.loc[len(time) - 12 :, "wind"] = np.nan
    table.to_csv(tmp_path / "zone.csv", index=False)
    with pytest.raises(cp.InputError, match='2024-05-28 has no value of the covariate "wind"'):
        cp.run(config)


def test_a_year_and_a_half_of_german_prices(data):
    """The benchmark has all three markets. Lago et al.'s naive rule is last week's curve round weekends."""
    table = pd.read_csv(data / "electricity/DE.csv.gz", index_col=0, parse_dates=True)[-24 * 540 :]
    price, load, wind = (
        xr.DataArray(
            table[name].values.reshape(-1, 24), {"time": table.index[::24].values}, ("time", "point")
        )
        for name in table
    )
    test = cp.backtest(cp.auto(cp.smooth(price), covariates={"load": load, "wind": wind}), start=360)
    naive = price.shift(time=7).where(
        price.time.dt.strftime("%a").isin(["Sat", "Sun", "Mon"]), price.shift(time=1)
    )
    assert test.mae.sel(forecaster="model") < 0.5 * abs(price - naive)[360:].mean()
    assert 0.88 < test.coverage < 0.92
