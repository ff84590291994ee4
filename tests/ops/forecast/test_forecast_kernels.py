"""The kernels of forecasts, each against the slow, obvious computation."""

import numpy as np
import pytest
from scipy import stats

from curvepanel.ops.forecast import bands, baselines, prediction
from curvepanel.ops.stats.accuracy import diebold_mariano


def regress(inputs, outputs):
    return np.linalg.lstsq(np.column_stack([np.ones(len(inputs)), inputs]), outputs)[0]


def test_diebold_mariano_at_one_step_is_the_paired_t_test():
    difference = np.random.default_rng(0).normal(0.3, size=40)
    expected = stats.ttest_1samp(difference, 0)
    assert diebold_mariano(difference, 1) == pytest.approx((expected.statistic, expected.pvalue))


def test_diebold_mariano_keeps_its_size_when_forecasts_overlap():
    shocks = np.random.default_rng(0).normal(size=(1500, 203))
    differences = sum(shocks[:, lag : 200 + lag] for lag in range(4))
    rejected = {
        step: np.mean([diebold_mariano(each, step)[1] < 0.05 for each in differences]) for step in (1, 4)
    }
    assert 0.035 < rejected[4] < 0.075 and rejected[1] > 0.25
    assert np.isnan(diebold_mariano(np.zeros(50), 1)[1])


@pytest.mark.parametrize("count, points", [(20, 1), (20, 12), (120, 12)])
def test_bands_cover_skewed_errors_of_any_size(count, points):
    rng = np.random.default_rng(0)
    errors = (
        rng.gamma(3, size=(count + 5, 1500, points)) - 3 + rng.normal(size=(count + 5, 1500, 1))
    ) * rng.lognormal(0, 3, (1500, points))
    errors[:count][rng.random((count, 1500, points)) < 0.03] = np.nan
    pointwise, whole = bands.half_widths(errors[:count], 0.9)
    assert 0.88 < (np.abs(errors[count:]) <= pointwise).mean() < 0.925
    assert 0.88 < (np.abs(errors[count:]) <= whole).all(axis=2).mean() < 0.925


def test_an_update_nears_the_conditional_mean_of_a_brownian_path():
    errors = np.random.default_rng(0).normal(size=(400, 6, 20)).cumsum(axis=2)
    surprise = bands.surprises(errors, np.tile(np.arange(20) < 10, (6, 1)))
    coefficients, _ = bands.update_rule(surprise[:200], errors[:200, :, 10:])
    left = errors[200:, :, 10:] - bands.correction(surprise[200:], coefficients)
    best = errors[200:, :, 10:] - errors[200:, :, 9:10]
    assert np.mean(left**2) < 1.04 * np.mean(best**2)


def test_moving_sums_give_the_baselines_of_each_window():
    rng = np.random.default_rng(0)
    values = 1e4 + rng.normal(size=(300, 3, 5)).cumsum(axis=0) * [3, 2, 1, 0.5, 0.2]
    present = rng.random((300, 3)) > 0.15
    values[~present] = 0
    spans, to_factors = [(0, 270), (0, 271), (9, 280), (281, 300)], rng.normal(size=(5, 3))
    for (start, stop), past in zip(spans, baselines.moving_past(values, present, spans), strict=True):
        for series in range(3):
            own, there = values[start:stop, series], present[start:stop, series]
            pairs = there[:-1] & there[1:]
            before, after, last = own[:-1][pairs], own[1:][pairs], own[there][-1]
            x, y = before - before.mean(axis=0), after - after.mean(axis=0)
            axes = np.linalg.svd(x)[2][:3].T
            slopes = axes @ np.linalg.lstsq(x @ axes, y @ axes)[0] @ axes.T
            gap = last - before.mean(axis=0)
            expected = {
                baselines.random_walk: last,
                baselines.mean: own[there].mean(axis=0),
                baselines.autoregression: after.mean(axis=0) + np.vdot(x, y) / np.vdot(x, x) * gap,
                baselines.component_autoregression: after.mean(axis=0) + gap @ slopes,
            }
            for baseline, curve in expected.items():
                np.testing.assert_allclose(baseline(past, 2)[0, series], curve, atol=1e-6, rtol=0)
            factors = [regress(before @ each, after @ each) @ [1, last @ each] for each in to_factors.T]
            np.testing.assert_allclose(baselines.nelson_siegel(past, 1, to_factors)[0, series], factors)


def test_the_nelson_siegel_curvature_peaks_at_thirty_months():
    assert round(baselines.nelson_siegel_loadings(np.arange(0, 120, 0.1))[:, 2].argmax() / 100) == 3


def test_error_correction_equals_its_regressions():
    rng = np.random.default_rng(0)
    trends = rng.normal(size=(80, 2)).cumsum(axis=0)
    own = trends @ rng.normal(size=(2, 3)) + rng.normal(size=(80, 3))
    found = prediction.by_error_correction(own, trends, 70, np.array([69, 75]), 3)
    for column in range(3):
        relation, levels = regress(trends[:70], own[:70, column]), np.column_stack([own[:, column], trends])

        def state(now, before, relation=relation):
            return np.append(now[0] - relation[0] - now[1:] @ relation[1:], now - before)

        slopes = regress(
            [state(levels[t], levels[t - 1]) for t in range(1, 69)], np.diff(levels[1:70], axis=0)
        )
        path = list(levels[:76])
        for _ in range(3):
            path.append(path[-1] + np.append(1, state(path[-1], path[-2])) @ slopes)
        np.testing.assert_allclose(found[1, :, column], np.array(path)[-3:, 0])


def test_a_functional_autoregression_finds_a_second_lag():
    rng = np.random.default_rng(0)
    path = rng.normal(size=(1500, 6)) * [2, 1, 1, 0.5, 0.5, 0.5]
    for t in range(2, len(path)):
        path[t, 0] += 0.8 * path[t - 2, 0]
    origins = np.arange(1199, 1499)
    found = prediction.by_components(path - path[:1200].mean(axis=0), 1200, origins, 1)[:, 0]
    assert np.corrcoef(found[:, 0], path[origins - 1, 0])[0, 1] > 0.98
    assert found[:, 1:].std() < 0.1
