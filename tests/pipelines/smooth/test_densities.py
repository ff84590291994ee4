import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import call

import curvepanel as cp
from curvepanel.ops.curves.densities import GRID, kernel_densities

DENSITY = {"transform": "density", "support": (-6, 6)}


@given(count=st.integers(10, 300), spread=st.floats(0.001, 5), level=st.sampled_from([0, 1e6]))
def test_agrees_with_a_sum_of_kernels(count, spread, level):
    samples = level + spread * np.random.default_rng(count).standard_t(3, size=(3, count + 2))
    samples[1, :2] = np.nan
    for sample, found in zip(samples, kernel_densities(samples, level - 4, level + 6), strict=True):
        sample = sample[~np.isnan(sample)] - level
        bandwidth = max(2.3449 * sample.std(ddof=1) * len(sample) ** -0.2, 0.1)
        u = (np.linspace(-4, 6, GRID)[:, None] - sample) / bandwidth
        np.testing.assert_allclose(
            found, np.mean(0.75 * np.maximum(0, 1 - u**2), axis=1) / bandwidth, atol=1e-8
        )


def test_a_large_sample_gives_its_density_in_its_own_units():
    curves = cp.smooth(np.random.default_rng(0).normal(1, 0.8, size=(2, 1, 50_000)), size=30, **DENSITY)
    values = cp.evaluate(curves)[0, 0]
    np.testing.assert_allclose(values, stats.norm.pdf(values["point"], 1, 0.8), atol=0.015)
    assert values.integrate("point") == pytest.approx(1, abs=1e-3)


def test_a_wider_and_wilder_new_period_changes_no_old_curve():
    samples = np.random.default_rng(1).normal(size=(21, 2, 900)) * 0.5
    samples[:20, :, 40:], samples[20] = np.nan, 3 * samples[20]
    before, after = cp.smooth(samples[:20, :, :40], **DENSITY), cp.smooth(samples, **DENSITY)
    xr.testing.assert_allclose(before, after.isel(time=slice(20)), rtol=1e-9, atol=1e-13)
    xr.testing.assert_allclose(cp.smooth(xr.DataArray(samples).chunk(7).data, **DENSITY).compute(), after)


def test_returns_skip_gaps_and_small_samples_are_missing():
    prices = np.exp(np.random.default_rng(2).normal(size=(3, 1, 60)).cumsum(axis=2))
    prices[0, 0, 20], prices[1, 0, 5:], prices[2] = np.nan, np.nan, np.nan
    curves = cp.smooth(prices, transform="return-density", support=(-6, 6))
    xr.testing.assert_allclose(curves, cp.smooth(np.diff(np.log(prices)), **DENSITY))
    assert curves["count"].values.ravel().tolist() == [57, 4, 0]
    assert curves["status"].values.ravel().tolist() == [0, 2, 1]


def test_tails_are_cut_only_on_request():
    samples = np.random.default_rng(3).normal(size=(2, 2, 5000))
    with pytest.raises(cp.InputError, match=r"0 on 0, point \d+: .* outside the support"):
        cp.smooth(samples, transform="density", support=(0, 6))
    curves = cp.smooth(samples, transform="density", support=(0, 6), outside="ignore")
    np.testing.assert_allclose(cp.evaluate(curves).integrate("point"), 0.5, atol=0.02)


@pytest.mark.parametrize(
    ("value", "keywords", "message"),
    [
        (1, {"transform": "density"}, "needs the range"),
        (1, DENSITY | {"support": (2, 0)}, "lower end first"),
        (1, {"support": (0, 2)}, "for densities"),
        (np.inf, DENSITY | {"outside": "ignore"}, "finite values"),
        (0, DENSITY | {"transform": "return-density"}, "prices above 0"),
    ],
)
def test_bad_input(value, keywords, message):
    with pytest.raises(cp.InputError, match=message):
        cp.smooth(np.full((2, 2, 20), value), **keywords)


CONFIG = """
store = "s.store"
[source]
files = "day*.csv"
series = "symbol"
time = "time"
value = "price"
timezone = "UTC"
[curves]
period = "day"
step = "30min"
[smooth]
transform = "return-density"
support = [-0.1, 0.1]
[models.trends]
method = "stochastic-trends"
[models.roots]
method = "unit-root-factors"
[models.each]
method = "unit-root-factors"
each = true
"""


def test_from_files_to_models_in_a_store(tmp_path):
    prices = np.exp(np.random.default_rng(4).normal(0, 0.01, size=(61, 1, 48)).cumsum(axis=2))
    stamps = pd.date_range("2024-01-01", periods=prices.size, freq="30min")
    table = pd.DataFrame({"time": stamps, "symbol": "A", "price": prices.ravel()})
    config = tmp_path / "panel.toml"
    config.write_text(CONFIG)
    stored = []
    for name, rows in (("day1.csv", table[:-48]), ("day2.csv", table[-48:])):
        rows.to_csv(tmp_path / name, index=False)
        done = call("run", config)
        assert done.status == 0, done.err
        stored.append(cp.open(tmp_path / "s.store").curves()["coefficients"].values)
    direct = cp.smooth(prices, transform="return-density", support=(-0.1, 0.1))
    np.testing.assert_allclose(stored[1], direct["coefficients"], atol=1e-9)
    np.testing.assert_allclose(stored[1][:60], stored[0], atol=1e-12)
    assert cp.open(tmp_path / "s.store").model("trends")["trends"] == 0
    shown = call("show", tmp_path / "s.store").out
    assert "0 stochastic trends" in shown
    assert "0 unit-root trends" in shown

    config.write_text(CONFIG.replace("0.1", "0.01"))
    done = call("run", config)
    assert done.status == 2
    assert "day1.csv" in done.err
    assert "outside the support" in " ".join(done.err.split())
