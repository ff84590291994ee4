"""Forecasts of real data, against figures computed directly from the papers' definitions."""

import numpy as np
import polars as pl
import pytest
import xarray as xr

import curvepanel as cp

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")


def test_fed_yields(data):
    table = pl.read_csv(data / "yields/fed_h15_monthly.csv").drop("month")
    values = xr.DataArray(table.to_numpy(), {"point": list(map(float, table.columns))}, ("time", "point"))
    model = cp.predictive_factors(cp.smooth(values, basis="natural-spline", penalty=0))
    found = cp.backtest(model, [1, 3, 6, 12], start=120, maturities="months")
    rmse = found.rmse.to_pandas()
    np.testing.assert_allclose(rmse.loc["model"], [0.227, 0.442, 0.689, 1.124], atol=0.001)
    np.testing.assert_allclose(rmse.loc["random-walk"], [0.213, 0.424, 0.690, 1.168], atol=0.001)
    assert (rmse.loc["nelson-siegel"] > rmse.loc["model"]).all()
    assert found.attrs["conclusion"].startswith("At horizon 1 the baseline random-walk wins.")
    assert (int(found["rank"][0]), int(found["order"][0])) == (4, 1)

    ahead = model.factors.copy(data=model.factors.values @ model.transition.values[0].T)
    fitted = (model["mean"] + xr.dot(model.loadings, ahead, dim="factor")).transpose(
        "series", "time", "basis"
    )
    errors = cp.evaluate(fitted).values[0, :-1] - values.values[1:]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(0.236, abs=0.001)


def test_airbox(data):
    values = pl.read_csv(data / "airbox/airbox_508.csv.gz", infer_schema_length=None).drop("hour").to_numpy()
    found = cp.backtest(cp.unit_root_factors(values, trends=3, rank=256, prominent=1), 4, start=600)
    np.testing.assert_allclose(found.fe.sel(forecaster="model"), [6.37, 8.70, 10.30, 11.61], rtol=0.02)
    np.testing.assert_allclose(found.fe.sel(forecaster="random-walk"), [6.84, 9.78, 11.74, 13.24], atol=0.01)


def test_log_volume_is_forecast_covered_and_updated_at_noon(data, tmp_path):
    source = {
        "files": str(data / "prices/us_5min/{series}_5min.csv.gz"),
        "time": "datetime",
        "value": "volume",
    }
    cp.run(
        {
            "store": str(tmp_path / "store"),
            "source": source | {"timezone": "America/New_York", "drop": {"volume": 0}},
            "curves": {"period": "XNYS", "step": "5min"},
            "smooth": {"transform": "log"},
        }
    )
    model = cp.predictive_factors(cp.open(tmp_path / "store").curves(), each=True, rank=2)
    found = cp.backtest(model, refit=10, seen=30).isel(horizon=0)
    simple = found.sel(forecaster=["mean", "random-walk"])
    assert (found.rmse[0] < 0.95 * simple.rmse).all() and (simple.dm_p_value < 0.01).all()
    assert found.updated_rmse < 0.9 * found.rest_rmse
    for share in (found.coverage, found.curve_coverage, found.updated_coverage):
        assert 0.86 < share < 0.94
