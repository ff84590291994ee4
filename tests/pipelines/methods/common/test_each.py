import json

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import call

import curvepanel as cp
from curvepanel.pipelines.execution.engine import Engine, start_engine, using
from curvepanel.pipelines.execution.memory import Budget
from curvepanel.pipelines.methods.common.each import fit_each

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")
SHARED = ["rank", "order", "eigenvalues", "explained", "mse", "loadings", "factors", "transition", "mean"]


def assert_as_alone(model, curves, **keywords):
    """The model's part for one series is that series' own model, and NaN beyond it."""
    alone = cp.predictive_factors(curves, **keywords).squeeze("series")
    part = model.sel(series=alone.series)
    for name in SHARED:
        expected = alone[name].reindex_like(part[name])
        if name == "eigenvalues":
            expected = expected.fillna(0)
        xr.testing.assert_allclose(part[name], expected, rtol=1e-6, atol=1e-7)


@settings(max_examples=12)
@given(
    periods=st.integers(25, 120),
    size=st.integers(1, 20),
    dynamics=st.sampled_from(["var", "ar"]),
    level=st.sampled_from([0, 1e6]),
    seed=st.integers(0, 999),
)
def test_each_equals_one_by_one(periods, size, dynamics, level, seed):
    curves = cp.simulate_predictive_factors(periods, design="M4", series=4, seed=seed).coefficients
    curves = curves.isel(basis=slice(size)) + level
    curves[:9, 1] = curves[-5:, 2] = np.nan
    keywords = {"dynamics": dynamics, "criterion": "hqc", "lags": 1 + seed % 2}
    model = cp.predictive_factors(curves, each=True, **keywords)
    assert_array_equal(model.periods, [periods, periods - 9, periods - 5, periods])
    for series in range(4):
        assert_as_alone(model, curves[:, [series]], **keywords)


@pytest.fixture
def ragged():
    curves = cp.simulate_predictive_factors(80, series=8).coefficients
    curves[:, 1] = 0.1
    curves[:-2, 2] = curves[:, 3] = curves[5:70, 4] = curves[:20, 5] = curves[30:33, 6] = np.nan
    return curves.assign_coords(series=list("abcdefgh"))


def test_degenerate_series_are_reported_and_stop_nothing(ragged):
    with pytest.warns(cp.ModelWarning) as caught:
        model = cp.predictive_factors(ragged, each=True)
    assert caught[0].filename == __file__
    assert list(model.status) == ["ok", "constant", "too short", "too short", "mostly missing", *["ok"] * 3]
    for name in ("rank", "loadings", "factors", "p_value"):
        assert model[name].sel(series=list("bcde")).isnull().all()
    for words in ("(constant): b", "(too short): c, d", "early end: f", "Filled 3 missing curves"):
        assert words in model.notes
    assert_as_alone(model, ragged.sel(series=["h"]))
    assert_as_alone(model, ragged.sel(series=["g"]).fillna(ragged.sel(series="g", drop=True).mean("time")))


def test_too_few_directions_for_the_given_rank_is_a_status():
    curves = cp.simulate_predictive_factors(80, series=3).coefficients
    curves[:, 1, 1:] = 0
    assert list(cp.predictive_factors(curves, each=True, rank=2).status) == ["ok", "too few dimensions", "ok"]
    with pytest.raises(cp.InputError, match=r"No series can be fitted: 3 series \(too few dimensions\)"):
        cp.predictive_factors(curves, each=True, rank=21)


def test_slabs_and_worker_processes_change_nothing(ragged):
    expected = cp.predictive_factors(ragged, each=True)
    with using(Engine(Budget(total=200_000, lanes=2, overhead=0))):
        lazy = ragged.copy(data=da.from_array(ragged.values, ((50, 30), (1, 4, 3), 20)))
        xr.testing.assert_allclose(cp.predictive_factors(lazy, each=True), expected)
    with start_engine(workers=1) as engine, using(Engine(Budget(200_000, 1, 0), engine.client)):
        xr.testing.assert_allclose(cp.predictive_factors(lazy, each=True), expected)


@pytest.mark.parametrize("centre", [True, False])
def test_holes_can_take_the_previous_curve(centre):
    gap = np.nan
    values = np.array([[gap, 1, gap, gap, 4, 7, gap], [1, 2, gap, 3, 4, 5, 6]]).T

    def kernel(batch, stamps):
        return {"seen": batch[..., 0], "stamps": np.tile(stamps, (len(batch), 1))}

    dims = {"seen": ("time",), "stamps": ("time",)}
    fits = fit_each(values, kernel, dims, np.arange(7), least=3, fill="previous", centre=centre)
    assert_allclose(fits.panel.mean[:, 0], [3.25, 3.5])
    assert_allclose(fits["seen"] + centre * fits.panel.mean, [[gap, 1, 1, 4, 7, gap], [1, 2, 3, 4, 5, 6]])
    assert_array_equal(fits["stamps"], [[gap, 1, 3, 4, 5, gap], [0, 1, 3, 4, 5, 6]])


def test_false_discoveries_are_controlled_across_series():
    dynamic = cp.simulate_predictive_factors(150, series=20).coefficients.values
    noise = np.random.default_rng(0).normal(size=(150, 380, 20))
    with pytest.warns(cp.ModelWarning, match="of 400 series .* no serial dependence"):
        model = cp.predictive_factors(np.hstack([dynamic, noise]), each=True, max_rank=3, max_order=2)
    assert model.dependent[:20].all()
    assert model.dependent[20:].sum() <= 3
    assert 8 <= (model.p_value[20:] < 0.05).sum() <= 32


def test_a_store_keeps_and_shows_the_fits(tmp_path):
    values = cp.simulate_predictive_factors(60, design="M1", series=2).coefficients.values[..., 0]
    rows = [f"{1950 + year},{z},3,{a}" for year, (z, a) in enumerate(values)]
    (tmp_path / "raw.csv").write_text("\n".join(["year,zeta,flat,alpha", *rows, ""]))
    (tmp_path / "panel.toml").write_text(
        'store = "s"\n[source]\nfiles = "raw.csv"\ntime = "year"\ncolumns = "series"\n'
        '[models.own]\nmethod = "predictive-factors"\neach = true\nmin_rank = 1\n'
    )
    done = call("run", tmp_path / "panel.toml")
    assert done.status == 0, done.err
    model = cp.open(tmp_path / "s").model("own")
    assert dict(zip(model.series.values, model.status.values, strict=True))["flat"] == "constant"
    assert_allclose(model.factors.sel(series="zeta", factor=1), values[:, 0] - values[:, 0].mean())
    assert "No fit for 1 series (constant): flat." in json.loads(model.notes)
    assert "adjusted_p_value" in call("show", tmp_path / "s").out
