"""A few runs of each row of benchmarks/truth.py, and what else must not be reported."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles
from scipy.signal import lfilter
from support import call

import curvepanel as cp
from curvepanel.pipelines.execution.engine import Engine, using
from curvepanel.pipelines.execution.memory import Budget
from curvepanel.pipelines.panel import spanning

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")
TABLE = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "truth.py"))
Design = TABLE["Design"]
TREND_METHODS = [cp.stochastic_trends, cp.unit_root_factors]


@pytest.mark.parametrize("row", TABLE["ROWS"])
def test_the_table(row):
    design, checks = TABLE["ROWS"][row]
    for name, right in checks.items():
        assert right(design.draw(0)) or TABLE["times_right"](design, right, 20) >= 18, name


@pytest.mark.parametrize(
    ("method", "design", "former"),
    [
        (cp.stochastic_trends, Design(120, memory=0.35), {"reduction": "levels"}),
        (cp.stochastic_trends, Design(24, walks=2, late=1), {"fill": "previous"}),
        (cp.stochastic_trends, Design(24, walks=2, halted=True), {"fill": "previous"}),
        (cp.unit_root_factors, Design(24, walks=2, late=1), {"fill": "previous"}),
        (cp.unit_root_factors, Design(120, memory=0.8), {"screen": False}),
    ],
)
def test_the_former_estimators_find_trends_that_are_not_there(method, design, former):
    values, brief = design.draw(0), {"rank": 0} if method is cp.unit_root_factors else {}
    assert design.walks == method(values, **brief)["trends"] < method(values, **brief, **former)["trends"]


@pytest.mark.parametrize("series", [24, 100], ids=["tall", "wide"])
@pytest.mark.parametrize("method", TREND_METHODS)
def test_a_late_series_gets_the_loadings_and_mean_that_it_would_have_had(method, series):
    class Tight(Budget):
        task_bytes = 2**17

    name = "loadings" if method is cp.stochastic_trends else "trend_loadings"
    whole = method(Design(series, walks=2).draw(0) + 1e6)
    with using(Engine(Tight(2**30, 2, 0))):
        holed = method(Design(series, walks=2, late=2).draw(0) + 1e6)
    assert f"Counted on {series - 4} of the {series} series" in holed.notes
    assert subspace_angles(*(each[name].values.reshape(-1, 2) for each in (whole, holed))).max() < 0.02
    assert_allclose(holed["mean"], whole["mean"], rtol=0, atol=1)


def test_a_fill_makes_no_stationary_factor():
    random = np.random.default_rng(0)
    values = Design(24, walks=1, late=3).draw(0)
    values += lfilter([1], [1, -0.7], random.normal(size=300))[:, None, None] * random.normal(size=(24, 4))
    model = cp.unit_root_factors(values)
    assert (model["trends"], model["rank"]) == (1, 1)


@pytest.mark.parametrize("method", TREND_METHODS)
def test_holes_make_no_dynamics_in_a_series_by_itself(method):
    values = Design(20, missing=0.3).draw(0)
    assert method(values, each=True).conclusion.startswith("No dynamics")
    assert not method(values, each=True, fill="previous").conclusion.startswith("No dynamics")


@pytest.mark.parametrize("series", [6, 40], ids=["tall", "wide"])
@pytest.mark.parametrize("method", TREND_METHODS)
def test_backtests_count_as_models_do_and_never_look_ahead(method, series, monkeypatch):
    monkeypatch.setattr(spanning, "MOST_WIDTH", 60)
    values = Design(series, 100, walks=2, missing=0.1, late=1).draw(1)
    start = (whole := method(values)).sizes["time"] - 6
    test = cp.backtest(whole, 2, start=start, refit=3, keep=True)
    for origin in (0, 3):
        model = method(values[: int(test.origin[origin]) + 1])
        assert test["trends"][origin] == model["trends"] > 0
        live = cp.forecast(model, 2)["mean"]
        assert_allclose(test["mean"][origin].sel(series=live.series), live, atol=1e-6)
    values[int(test.origin[1]) + 1 :] += 50
    spoilt = cp.backtest(method(values), 2, start=start, refit=3, keep=True)
    assert_allclose(spoilt["mean"][:2], test["mean"][:2], atol=1e-6)


@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("method", [cp.stochastic_trends, cp.predictive_factors])
def test_without_dynamics_the_forecast_is_the_mean(method, each):
    values = Design(3, 20).draw(0)
    model = method(values, each=each)
    assert model.conclusion.startswith("No dynamics")
    assert method is cp.predictive_factors or each or (model["p_value"] > 0.05).any()
    assert_allclose(cp.forecast(model)["mean"][0], values.mean(axis=0), atol=1e-9)
    test = cp.backtest(model, start=19, keep=True)
    assert_allclose(test["mean"][0, 0], values[:19].mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("method", [*TREND_METHODS, cp.predictive_factors])
def test_a_wild_curve_is_named_among_trends_and_holes(method, each):
    values = Design(8, walks=1, missing=0.1).draw(0)
    values[200, 5] = values[199, 5] + 300
    with pytest.warns(cp.ModelWarning, match="1 curve moved .* series 5 in period 200 "):
        method(values, each=each)


def test_a_joint_test_doubts_what_ljung_box_tests_find_in_noise():
    models = [cp.unit_root_factors(Design(2).draw(seed)) for seed in range(10)]
    assert 0 < sum(model["rank"] > 0 for model in models) < 10
    for model in models:
        assert model.conclusion.startswith("No dynamics")
        assert any("joint test" in each for each in json.loads(model.warnings)) == (model["rank"] > 0)
    assert "joint test" not in cp.unit_root_factors(Design(2, memory=0.5).draw(0)).warnings


@pytest.mark.parametrize("method", TREND_METHODS)
def test_a_market_trends_in_its_prices_and_not_in_its_returns(nasdaq, method):
    store = cp.open(nasdaq)
    returns = method(store.curves())
    assert (returns["trends"], returns.conclusion[:11]) == (0, "No dynamics")
    assert method(cp.smooth(store.observations(), transform="log", fill="previous", size=4))["trends"] > 0


@pytest.mark.parametrize("each", [False, True])
def test_a_model_of_rank_0_is_shown_reported_and_exported(each, tmp_path):
    values = xr.DataArray(Design(3, 40).draw(0), dims=("time", "series", "point"))
    store, table = tmp_path / "store", {"method": "predictive-factors", "each": each, "horizon": 1}
    cp.run({"store": str(store), "source": {"data": values}, "smooth": {"size": 4}, "models": {"it": table}})
    assert cp.open(store).model("it").sizes["factor"] == 0
    assert "No dynamics" in call("show", store, "it").out
    assert "No dynamics" in cp.report(store, tmp_path / "report.html").read_text("utf-8")
    for name in ("it.nc", "it.zarr"):
        assert call("export", store, "it", tmp_path / name).status == 0
    assert call("export", store, "it", tmp_path / "mean.csv", "--variable", "mean").status == 0
    assert call("reproduce", store, "it").status == 0
