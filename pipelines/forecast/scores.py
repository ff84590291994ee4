"""From a backtest's sums to its scores, and to a verdict."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...ops.stats.accuracy import diebold_mariano
from ...ops.types import Array
from .scoring import Rules, Sums

SIGNIFICANCE = 0.05
NAIVE = 1  # the forecaster that errors are relative to: the random walk


def scores_of(totals: Sums, own: Sums, rules: Rules) -> xr.Dataset:
    by_origin, by_series = (
        np.concatenate([sums["model"][:, None], sums["baselines"]], axis=1).transpose(2, 1, 0, 3)
        for sums in (totals, own)
    )
    squares, absolute, count, relative, nonzero = by_origin.sum(axis=3)
    loss, both = _share(by_origin[0], by_origin[2]), ("forecaster", "horizon")
    tests = np.array(
        [[diebold_mariano(*pair) for pair in zip(loss[0] - each, rules.steps, strict=True)] for each in loss]
    )
    variables = {
        "rmse": (both, np.sqrt(_share(squares, count))),
        "mae": (both, _share(absolute, count)),
        "mape": (both, _share(relative, nonzero)),
        "relative_mae": (both, _share(absolute, absolute[NAIVE])),
        "fe": (both, np.nanmean(np.sqrt(loss), axis=2)),
        "dm_statistic": (both, tests[..., 0]),
        "dm_p_value": (both, tests[..., 1]),
        "loss": ((*both, "origin"), loss),
        "series_rmse": ((*both, "series"), np.sqrt(_share(by_series[0], by_series[2]))),
        "coverage": ("horizon", _share(*totals["covered"].T[:2])),
        "curve_coverage": ("horizon", _share(*totals["covered"].T[2:])),
        "pinball": (("horizon", "quantile"), _share(*totals["pinball"].swapaxes(0, 1))),
    }
    if rules.seen:
        before, after, _, count, relative, nonzero, inside, judged = totals["updated"].T
        variables["rest_rmse"] = "horizon", np.sqrt(_share(before, count))
        variables["updated_rmse"] = "horizon", np.sqrt(_share(after, count))
        variables["updated_mape"] = "horizon", _share(relative, nonzero)
        variables["updated_coverage"] = "horizon", _share(inside, judged)
    return xr.Dataset(variables, {"horizon": rules.steps, "quantile": rules.quantiles})


def _share(part: Array, whole: Array) -> Array:
    return part / np.where(whole > 0, whole, np.nan)


def verdicts_of(scores: xr.Dataset) -> Iterator[str]:
    """The model against the best baseline; horizons with the same verdict share a sentence."""
    rmse, names, verdicts = scores["rmse"].values, scores["forecaster"].values, {}
    for index, step in enumerate(scores["horizon"].values):
        best = 1 + int(rmse[1:, index].argmin())
        won, p_value = rmse[0, index] < rmse[best, index], scores["dm_p_value"].values[best, index]
        verdict = (
            f"the model beats the best baseline, {names[best]}" if won else f"the baseline {names[best]} wins"
        )
        if np.isnan(p_value):
            verdict += ", untested"
        elif p_value >= SIGNIFICANCE:
            verdict += ", though not significantly"
        verdicts.setdefault(verdict, []).append(str(step))
    for verdict, steps in verdicts.items():
        yield f"At horizon{'s' if len(steps) > 1 else ''} {', '.join(steps)} {verdict}."
