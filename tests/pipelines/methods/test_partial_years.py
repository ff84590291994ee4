"""Why Nielsen, Seo and Seong find one trend in Australia's temperatures, where whole years give two."""

import numpy as np
import polars as pl
import pytest
import xarray as xr

import curvepanel as cp


@pytest.mark.parametrize(
    ("station", "statistic", "trends"), [("Gayndah", 348, 1), ("Melbourne", 343, 1), ("Sydney", 246, 2)]
)
def test_stretching_partial_years_removes_the_second_trend(data, station, statistic, trends):
    table = pl.read_csv(data / f"australia/{station}.csv.gz", schema_overrides={"tmin": pl.Float64})
    years = table.drop_nulls("tmin").group_by("year", maintain_order=True).agg("tmin")
    rows = [np.pad(row.to_numpy(), (0, 367 - len(row)), constant_values=np.nan) for row in years["tmin"]]
    labels = {"time": years["year"].to_numpy(), "length": ("time", years["tmin"].list.len().to_numpy() + 1)}
    curves = cp.smooth(xr.DataArray(rows, labels, ("time", "point")), basis="fourier", size=23, penalty=0)
    model = cp.stochastic_trends(curves)
    assert (round(model["statistic"][1].item()), model["trends"]) == (statistic, trends)
