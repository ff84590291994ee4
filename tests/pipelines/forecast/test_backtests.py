"""Backtests see no future, and their shortcuts change nothing."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import ttest_rel

import curvepanel as cp
from curvepanel.pipelines.execution.engine import Engine, using
from curvepanel.pipelines.execution.memory import Budget

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

ROOTS = {"terms": 3, "test_lags": 3}
CASES = {
    "predictive": ("predictive_factors", {}, "factors"),
    "predictive-ar": ("predictive_factors", {"dynamics": "ar", "rank": 2}, "factors"),
    "predictive-each": ("predictive_factors", {"each": True}, "factors"),
    "roots": ("unit_root_factors", ROOTS | {"rank": 2}, "factors"),
    "roots-leading": ("unit_root_factors", ROOTS | {"components": 6}, "factors"),
    "roots-each": ("unit_root_factors", ROOTS | {"each": True}, "factors"),
    "correction": ("unit_root_factors", ROOTS | {"trends": 1}, "error-correction"),
    "correction-each": ("unit_root_factors", ROOTS | {"each": True}, "error-correction"),
    "trends": ("stochastic_trends", {}, "factors"),
    "trends-bare": ("stochastic_trends", {"deterministic": "none"}, "factors"),
    "trends-seasons": ("stochastic_trends", {"deterministic": "trend", "seasons": 4}, "factors"),
    "trends-each": ("stochastic_trends", {"each": True}, "factors"),
    "functional": ("functional_factors", {"directions": 3}, "factors"),
    "functional-scaled": ("functional_factors", {"weight": "none", "scale": True}, "factors"),
    "functional-sparse": ("functional_factors", {"directions": 3, "sparse": "row"}, "factors"),
    "scalar": ("scalar_factors", {"directions": 3}, "factors"),
}
SHAPES = {"wide": (8, 9), "tall": (8, 3)}
EVERY = [(case, shape) for case in CASES for shape in SHAPES if shape == "wide" or "each" not in case]


class Cramped(Budget):
    task_bytes = 30_000  # a series or two a slab, and one window a batch


def panel(shape, seed=0):
    """60 periods with holes, a lost period, a series that comes into the model late and one that leaves."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(60, 3))
    for t in range(1, 60):
        factors[t] += factors[t - 1] * [1, 0.7, -0.5]
    values = 50 + np.tensordot(factors, rng.normal(size=(3, *SHAPES[shape])), 1)
    values += 0.3 * rng.normal(size=values.shape)
    values[rng.random(values.shape[:2]) < 0.06] = np.nan
    values[:27, 0] = values[29:, 1] = values[20] = np.nan
    values[:29, 1], values[27:, 0] = (
        np.nan_to_num(values[:29, 1], nan=50),
        np.nan_to_num(values[27:, 0], nan=50),
    )
    values[20] = np.nan
    coords = {"time": np.arange(60), "series": list("hgfedcba")[: values.shape[1]]}
    return xr.DataArray(values, coords, ("time", "series", "basis"))


def fit(case, curves):
    method, keywords, _ = CASES[case]
    return getattr(cp, method)(curves, **keywords)


def kept(case, curves, **keywords):
    return cp.backtest(fit(case, curves), 2, form=CASES[case][2], keep=True, **keywords)


@pytest.mark.parametrize("case, shape", EVERY)
def test_changing_all_that_follows_an_origin_leaves_its_forecast(case, shape):
    curves = panel(shape)
    changed = curves.copy()
    changed[50:] = panel(shape, 1)[50:].fillna(40).values * 30
    changed[50:, 0] = changed[53:, 2] = np.nan
    first, second = (kept(case, each, start=45, refit=7) for each in (curves, changed))
    before, after = (each["mean"].sel(series=list("fedc")) for each in (first, second))
    assert before.notnull().all() and before.sizes["origin"] == 14
    np.testing.assert_allclose(before.sel(origin=slice(49)), after.sel(origin=slice(49)), atol=1e-7, rtol=0)
    assert abs(before - after).sel(origin=52).max() > 0.1
    both = np.intersect1d(first["series"], second["series"])
    xr.testing.assert_allclose(*(each["mean"].sel(origin=slice(49), series=both) for each in (first, second)))


@pytest.mark.parametrize("case, shape", EVERY)
def test_a_window_forecasts_as_a_model_fitted_to_it_alone(case, shape):
    curves = panel(shape)
    for window, origin, first in ((None, 44, 0), (38, 57, 19)):  # period 20 is lost
        found = kept(case, curves, start=origin, window=window, refit=60)["mean"].sel(origin=origin)
        alone = cp.forecast(fit(case, curves[first : origin + 1]), 2, form=CASES[case][2])["mean"]
        found, alone = xr.align(found, alone)
        assert found.notnull().mean() > 0.7
        np.testing.assert_allclose(found, alone, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    "case", ["predictive", "roots", "correction", "functional-scaled", "predictive-each"]
)
def test_scores_do_not_depend_on_memory_or_chunks(case):
    curves = panel("wide")
    expected = kept(case, curves, start=44, refit=5, seen=4)
    with using(Engine(Cramped(10**9, 2, 0))):
        found = kept(case, curves.chunk(time=25, series=3), start=44, refit=5, seen=4)
    xr.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_far_larger_future_costs_no_digits():
    curves = panel("wide")
    changed = curves.where(curves.time < 50, curves * 1e9)
    before, after = (kept("predictive", each, start=48, refit=20)["mean"][0] for each in (curves, changed))
    np.testing.assert_allclose(before, after, atol=1e-8, rtol=0)


def test_scores_are_those_of_the_kept_forecasts_and_baselines_see_the_same_values():
    rng = np.random.default_rng(0)
    values = np.exp(0.1 * rng.normal(size=(50, 3, 12)).cumsum(axis=0))
    values[rng.random(values.shape) < 0.03] = np.nan
    curves = cp.smooth(values, size=5, transform="log", max_end_gap=0.3)
    found = cp.backtest(cp.predictive_factors(curves), [1, 3], start=30, observations=values, keep=True)
    actual, smooth = np.log(values[32:]), cp.evaluate(curves).values
    means = (smooth.cumsum(axis=0) / np.arange(1, 51)[:, None, None])[29:47]
    paths = {"model": np.log(found["mean"].values[:18, 1]), "random-walk": smooth[29:47], "mean": means}
    for name, path in paths.items():
        scores, errors = found.sel(horizon=3, forecaster=name), actual - path
        assert scores.rmse == pytest.approx(np.sqrt(np.nanmean(errors**2)))
        assert scores.mae == pytest.approx(np.nanmean(np.abs(errors)))
        assert scores.fe == pytest.approx(np.sqrt(np.nanmean(errors**2, axis=(1, 2))).mean())
        np.testing.assert_allclose(scores.series_rmse, np.sqrt(np.nanmean(errors**2, axis=(0, 2))))
    best = found.rmse.sel(horizon=1).idxmin().item()
    assert best != "model" and f"the baseline {best} wins" in found.attrs["conclusion"]
    losses = found.loss.sel(forecaster=["model", best], horizon=1)
    assert found.dm_statistic.sel(forecaster=best, horizon=1) == pytest.approx(ttest_rel(*losses).statistic)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"horizon": 40}, "Lower start, window or horizon"),
        ({"horizon": []}, "horizon cannot be"),
        ({"start": 30, "window": 40}, "Raise start"),
        ({"seen": 9}, "seen is 9"),
        ({"maturities": "months"}, "maturities needs"),
        ({"form": "error-correction"}, "has no form"),
        ({"observations": np.zeros((60, 8, 4))}, "observations must hold"),
    ],
)
def test_bad_arguments_name_the_remedy(keywords, message):
    with pytest.raises(cp.InputError, match=message):
        cp.backtest(fit("predictive", panel("wide")), **keywords)


def test_a_window_too_short_for_the_model_names_its_origin():
    with pytest.raises(cp.InputError, match=r"At the origin 9: .* 30 periods.* raise start"):
        cp.backtest(cp.unit_root_factors(panel("tall"), rank=1), start=10, refit=30)
