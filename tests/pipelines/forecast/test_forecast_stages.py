"""Forecasts and backtests in a store, through the commands."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import call, call_json

import curvepanel as cp

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

CONFIG = """
store = "s.store"
[source]
files = "*.csv"
time = "time"
series = "symbol"
value = "volume"
timezone = "America/New_York"
[curves]
period = "XNYS"
step = "30min"
[smooth]
transform = "log"
size = 6
[models.own]
method = "predictive-factors"
each = true
[models.common]
method = "functional-factors"
[models.stacked]
method = "predictive-factors"
"""


def bars(days, seed=0, points=13):
    """Fifteen symbols, last name first, whose volume has a level that lasts from day to day."""
    rng, names = np.random.default_rng(seed), [f"S{j:02}" for j in range(15)][::-1]
    time = (days.values[:, None] + pd.timedelta_range("9:30:00", periods=points, freq="30min").values).ravel()
    level = np.convolve(rng.normal(size=len(days) + 4), np.ones(5) / 8, "valid").repeat(points)
    volume = 1000 * np.exp(level[:, None] + 0.1 * rng.normal(size=(len(time), 15))) * np.arange(1, 16)
    table = pd.DataFrame(volume, pd.Index(time, name="time"), pd.Index(names, name="symbol"))
    return table.stack().rename("volume").to_csv()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Whole days up to Tuesday 2025-11-25, and the first three bars of the next."""
    folder = tmp_path_factory.mktemp("forecasts")
    (folder / "a.csv").write_text(bars(pd.bdate_range("2025-09-02", "2025-11-25")))
    (folder / "b.csv").write_text(bars(pd.bdate_range("2025-11-26", periods=1), 1, 3))
    (folder / "panel.toml").write_text(CONFIG)
    call_json("run", folder / "panel.toml")
    return folder


def configure(folder, keys):
    (folder / "panel.toml").write_text(CONFIG + keys)
    return folder / "panel.toml"


def test_the_run_stores_a_forecast_once_and_without_fitting_again(folder):
    assert "No model asks for a forecast" in call("forecast", configure(folder, "")).out
    config = configure(folder, "horizon = 3\nlevel = 0.8")
    summary = call_json("run", config)
    assert summary["forecast"]["changed"] and not summary["fit"]["changed"]
    assert summary["forecast"]["models"]["stacked"]["periods"] == ["2025-11-26", "2025-11-28", "2025-12-01"]
    assert not call_json("run", config)["changed"]
    store = cp.open(folder / "s.store")
    stored = store.forecast("stacked")
    xr.testing.assert_allclose(stored, cp.forecast(store.model("stacked"), 3, 0.8))
    assert store.forecasts == ["stacked"] and stored.length.values.tolist() == [13, 7, 13]
    ratio = stored["mean"].mean(["horizon", "point"]) / store.observations().mean(["time", "point"])
    assert ratio.min() > 0.6 and ratio.max() < 1.6
    assert "Short periods, stretched over all the points: 2025-11-28" in call("show", folder / "s.store").out
    assert call("reproduce", folder / "s.store", "forecasts/stacked").status == 0


def test_update_uses_what_the_store_holds_of_today(folder):
    call_json("forecast", configure(folder, "horizon = 1\nupdate = true"))
    store = cp.open(folder / "s.store")
    stored, today = store.forecast("stacked"), store.observations().sel(time="2025-11-26")
    np.testing.assert_allclose(stored["mean"][0, :, :3], today[:, :3])
    xr.testing.assert_allclose(stored, cp.forecast(store.model("stacked"), today=today))


def test_a_selection_keeps_the_calendar(folder):
    curves = cp.open(folder / "s.store").curves().sel(series=["S03", "S01"])
    found = cp.forecast(cp.predictive_factors(curves), 2)
    assert found.time.values[1] == np.datetime64("2025-11-28") and list(found.series) == ["S03", "S01"]
    weekly = cp.forecast(cp.predictive_factors(curves.isel(time=slice(None, None, 5))))
    assert weekly.time.values[0] == np.datetime64("2025-12-02")


def test_a_backtest_on_worker_processes_equals_one_in_threads(folder):
    config, flags = configure(folder, ""), ["--horizon", 1, 2, "--refit", 10, "--seen", 4]
    summary = call_json("backtest", config, *flags, "--workers", 2)
    store = cp.open(folder / "s.store")
    for name in ("own", "common", "stacked"):
        expected = cp.backtest(store.model(name), [1, 2], refit=10, seen=4)
        xr.testing.assert_allclose(store.backtest(name), expected)
        assert summary["backtest"]["models"][name]["rmse"]["model"] == pytest.approx(expected.rmse[0].values)
    done = call("backtest", config, *flags)
    assert "Nothing to commit" in done.out and "random-walk" in done.out and "updating took" in done.out
    assert call("reproduce", folder / "s.store", "backtests/own").status == 0


@pytest.mark.parametrize(
    "keys, arguments, message",
    [
        ("horizon = 0", ["forecast"], "[models.stacked] horizon cannot be 0"),
        ("horizon = 1\nlevel = 90", ["forecast"], "level cannot be 90"),
        ("horizon = 1\nrank = 2", ["forecast"], "Run `curvepanel fit`"),
        ('horizon = 1\nform = "error-correction"', ["forecast"], "has no form"),
        ("", ["backtest", "--model", "stakced"], 'Did you mean "stacked"'),
        ("", ["backtest", "--start", 500], "[models.own] 61 periods are usable"),
    ],
)
def test_bad_input_leaves_the_store_as_it_was(folder, keys, arguments, message):
    before = cp.open(folder / "s.store").snapshot
    done = call(arguments[0], configure(folder, keys), *arguments[1:])
    assert done.status == 2 and message in done.err
    assert cp.open(folder / "s.store").snapshot == before


def test_a_stored_model_forecasts_from_its_own_curves_after_newer_ones_arrive(folder, tmp_path):
    config = tmp_path / "panel.toml"
    config.write_text(CONFIG.split("[models.common]")[0])
    (tmp_path / "a.csv").write_text((folder / "a.csv").read_text())
    call_json("run", config)
    expected = cp.forecast(cp.open(tmp_path / "s.store").model("own"))
    (tmp_path / "b.csv").write_text(bars(pd.bdate_range("2025-11-26", periods=1), 2))
    for stage in ("ingest", "smooth"):
        call_json(stage, config)
        xr.testing.assert_allclose(cp.forecast(cp.open(tmp_path / "s.store").model("own")), expected)
