"""Diagnostics of a method's assumptions: the curves have no dynamics, or they trend, or some are wild."""

from functools import partial

import numpy as np

from ....ops.linalg import operators
from ....ops.methods.functional_factors import random_projection
from ....ops.stats import diagnostics as ops
from ....ops.stats import portmanteau as tests
from ....ops.stats.diagnostics import Verdict
from ....ops.stats.discovery import discoveries
from ....ops.stats.steps import wild_curves
from ....ops.types import Array
from ...config.words import counted, label, listed, some_names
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
from .results import NoDynamics

MOST_SIDE = 5000  # beyond which no matrix is formed for the verdict alone
SKETCH = 64
NAMED = 5  # wild curves
VERDICT = Operator[Verdict]("verdict")
WILD_CURVES = Operator[list[tuple[int, int, float]]]("wild_curves")


def diagnose(panel: Panel, lags: int, *, stationary: bool = True) -> list[str]:
    """Why a method that looks `lags` periods back may not suit. Trends trouble a `stationary` one."""
    verdict = verdict_of(panel, lags)
    if verdict.white:
        return [NoDynamics(f"These curves show {_no_dynamics(lags)}", lags), *diagnose_curves(panel)]
    return ([f"These curves {_trend()}"] if verdict.trending and stationary else []) + diagnose_curves(panel)


def diagnose_fit(panel: Panel, lags: int, sketch: Array | None, factors: Array) -> list[str]:
    """The same for a factor model, with no matrix of the panel if a (time, ·) sketch is plainly dependent.

    The sketch must treat all periods alike. The factors do not, but they hold any trend that misleads.
    """
    if sketch is None or not tests.wild_portmanteau(sketch, lags) < ops.LEVEL / 100:
        return diagnose(panel, lags)
    trending = ops.scores_trend(ops.leading_scores(operators.stacked(factors)))
    return ([f"These curves {_trend()}"] if trending else []) + diagnose_curves(panel)


def diagnose_each(
    series: Array, verdict: Verdict, lags: int, *, stationary: bool = True, alpha: float = 0.05
) -> list[str]:
    """Dynamics and trends of series fitted one by one, from their verdicts by `ops.stats.diagnostics.judge`.

    The panel has no dynamics if no series has any at a false discovery rate of `alpha`.
    """
    findings = [(verdict.white, f"show {_no_dynamics(lags)}"), (verdict.trending & stationary, _trend())]
    judged = np.count_nonzero(verdict.white | ~np.isnan(verdict.dependence))
    sentences = [
        f"The curves of {found.sum():,} of {judged:,} series ({some_names(series[found])}) {what}"
        for found, what in findings
        if found.any()
    ]
    if verdict.white.any() and not (verdict.trending | discoveries(verdict.dependence, alpha)).any():
        sentences[0] = NoDynamics(sentences[0], lags)
    return sentences


def diagnose_curves(panel: Panel) -> list[str]:
    """Name the curves that lie so far out that least squares would follow them."""
    plain = Panel(panel.source, panel.rows, panel.columns, "mean", False)
    found = panel.source.cache.fetch(plain.key(WILD_CURVES), partial(_wild_curves, plain))
    if not found:
        return []
    named = sorted((-size, str(panel.series[column]), label(panel.time[row])) for row, column, size in found)
    worst = {name: period for _, name, period in named[::-1]}
    named.sort(key=lambda each: worst[each[1]] != each[2])  # each series once, before any twice
    places = [f"series {name} in period {period} ({-size:,.0f} times)" for size, name, period in named]
    return [
        f"{counted(len(found), 'curve')} moved far more than usual, and may decide the result: "
        f"{listed(places, NAMED)}. Check the data there."
    ]


def verdict_of(panel: Panel, lags: int, bootstrap: bool = True) -> Verdict:
    """Without `bootstrap` the joint test is the plain portmanteau."""
    key = panel.key(VERDICT, lags, bootstrap)
    return panel.source.cache.fetch(key, partial(_judge, panel, lags, bootstrap))


def _trend() -> str:
    instead = " or ".join(spec.fit.__name__ for spec in specs().values() if "trends" in spec.counts)
    return (
        "trend, or revert too slowly to tell from a trend, so a stationary method misleads. "
        f"Use {instead}, or take differences."
    )


def _no_dynamics(lags: int) -> str:
    return f"no serial dependence up to lag {lags}: with no dynamics, any rank is noise."


def _wild_curves(panel: Panel) -> list[tuple[int, int, float]]:
    """A tall panel is read in stretches of time, and a step is held against those of its own stretch."""
    rows, columns = map(np.arange, panel.shape[:2])
    if panel.tall:
        parts = panel.map_time("checking curves", partial(_wild_among, columns=columns), panel.present, rows)
    else:
        parts = panel.map_series("checking curves", partial(_wild_in, rows), panel.present.T, columns)
    return [each for part in parts for each in part]


def _wild_among(block: Array, present: Array, rows: Array, columns: Array) -> list[tuple[int, int, float]]:
    return [(rows[row], columns[column], size) for row, column, size in wild_curves(block, present)]


def _wild_in(rows: Array, block: Array, present: Array, columns: Array) -> list[tuple[int, int, float]]:
    return _wild_among(block, present.T, rows, columns)


def _judge(panel: Panel, lags: int, bootstrap: bool) -> Verdict:
    periods, series, size = panel.shape
    side, budget = min(periods, series * size), panel.source.engine.budget
    held = (panel.key(AUTOCOVARIANCE) if panel.tall else panel.key(GRAM)) in panel.source.cache
    copies = 4 * (lags + 1) if panel.tall else 4
    if 8 * copies * side**2 > budget.total - budget.overhead or (side > MOST_SIDE and not held):
        directions = random_projection(panel.series, size * SKETCH, 0).reshape(series, size, SKETCH)
        sketch = inner_products(panel, directions)
        joint = (tests.wild_portmanteau if bootstrap else tests.portmanteau)(sketch, lags)
        return ops.verdict_on(ops.leading_scores(sketch), joint, lags)
    if panel.tall:
        scores, norms = scores_and_norms(panel, ops.leading_pairs(autocovariance_of(panel, 0)[0])[1])
        if bootstrap:
            return ops.verdict_on(scores, tests.wild_portmanteau(scores, lags), lags)
        sums = autocovariance_of(panel, lags) * (periods - np.arange(lags + 1))[:, None, None]
        joint = tests.portmanteau_of_sums(sums, tests.norm_sums(norms, lags), periods)
        return ops.verdict_on(scores, joint, lags)
    scores = ops.scores_of_gram(gram_of(panel))
    if not (verdict := ops.verdict_on(scores, 1, lags)).white:
        return verdict
    test = tests.wild_portmanteau_of_gram if bootstrap else tests.portmanteau_of_gram
    return ops.verdict_on(scores, test(gram_of(panel), lags), lags)
