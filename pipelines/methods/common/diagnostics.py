"""Diagnostics of a method's assumptions: the curves have no dynamics, or they trend."""

from functools import partial

import numpy as np

from ....ops.linalg import operators
from ....ops.methods.functional_factors import random_projection
from ....ops.stats import diagnostics as ops
from ....ops.stats.diagnostics import Verdict
from ....ops.stats.portmanteau import norm_sums, portmanteau, portmanteau_of_gram, portmanteau_of_sums
from ....ops.types import Array
from ...config.words import some_names
from ...panel.cache import Operator
from ...panel.reductions import (
    AUTOCOVARIANCE,
    GRAM,
    autocovariance_of,
    gram_of,
    inner_products,
    scores_and_norms,
)
from ...panel.usable import Panel
from .registry import specs

MOST_SIDE = 5000  # beyond which no matrix is formed for the verdict alone
SKETCH = 64
VERDICT = Operator[Verdict]("verdict")


def diagnose(panel: Panel, lags: int, *, stationary: bool = True) -> list[str]:
    """Why a method that looks `lags` periods back may not suit. Trends trouble a `stationary` one."""
    verdict = panel.source.cache.fetch(panel.key(VERDICT, lags), partial(_judge, panel, lags))
    if verdict.trending and stationary:
        return [f"These curves {_trend()}"]
    return [f"These curves show {_no_dynamics(lags)}"] if verdict.white else []


def diagnose_fit(panel: Panel, lags: int, sketch: Array | None, factors: Array) -> list[str]:
    """The same for a factor model, with no pass over the panel if a (time, ·) sketch is plainly dependent.

    The sketch must treat all periods alike. The factors do not, but they hold any trend that misleads.
    """
    if sketch is None or not portmanteau(sketch, lags) < ops.LEVEL / 100:
        return diagnose(panel, lags)
    return (
        [f"These curves {_trend()}"]
        if ops.scores_trend(ops.leading_scores(operators.stacked(factors)))
        else []
    )


def diagnose_each(series: Array, verdict: Verdict, lags: int, *, stationary: bool = True) -> list[str]:
    """The same for series fitted one by one, from their verdicts by `ops.stats.diagnostics.judge`."""
    findings = [(verdict.white, f"show {_no_dynamics(lags)}"), (verdict.trending & stationary, _trend())]
    return [
        f"The curves of {found.sum():,} of {len(series):,} series ({some_names(series[found])}) {what}"
        for found, what in findings
        if found.any()
    ]


def _trend() -> str:
    instead = " or ".join(spec.fit.__name__ for spec in specs().values() if "trends" in spec.counts)
    return (
        "trend, or revert too slowly to tell from a trend, so a stationary method misleads. "
        f"Use {instead}, or take differences."
    )


def _no_dynamics(lags: int) -> str:
    return f"no serial dependence up to lag {lags}: with no dynamics, any rank is noise."


def _judge(panel: Panel, lags: int) -> Verdict:
    periods, series, size = panel.shape
    side, budget = min(periods, series * size), panel.source.engine.budget
    held = (panel.key(AUTOCOVARIANCE) if panel.tall else panel.key(GRAM)) in panel.source.cache
    copies = 4 * (lags + 1) if panel.tall else 4
    if 8 * copies * side**2 > budget.total - budget.overhead or (side > MOST_SIDE and not held):
        directions = random_projection(panel.series, size * SKETCH, 0).reshape(series, size, SKETCH)
        return ops.judge(inner_products(panel, directions), lags)
    if panel.tall:
        vectors = ops.leading_pairs(autocovariance_of(panel, 0)[0])[1]
        scores, norms = scores_and_norms(panel, vectors)
    else:
        scores, norms = ops.scores_of_gram(gram_of(panel)), None
    trending = ops.scores_trend(scores)
    white = ~trending & ops.scores_look_white(scores, lags)
    if white and norms is None:
        white = ops.looks_white(portmanteau_of_gram(gram_of(panel), lags))
    elif white and norms is not None:
        sums = autocovariance_of(panel, lags) * (periods - np.arange(lags + 1))[:, None, None]
        white = ops.looks_white(portmanteau_of_sums(sums, norm_sums(norms, lags), periods))
    return Verdict(white, trending)
