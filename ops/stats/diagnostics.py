"""Whether curves have dynamics at all, and whether they trend, judged on their leading principal scores."""

from typing import NamedTuple

import numpy as np

from ..linalg.eigen import iterated_eigenpairs, root_of
from ..types import Array
from .portmanteau import portmanteau, portmanteau_of_gram, wild_portmanteau, wild_portmanteau_of_gram

LEVEL = 0.01  # the share of white-noise panels that pass for dependent
JUDGED = 10  # leading scores
LEADING = 2 * JUDGED  # those after the judged ones show how fast the eigenvalues fall by chance
FEWEST_PERIODS = 12  # with fewer, nothing is judged


class Verdict(NamedTuple):
    white: Array  # no serial dependence was found
    trending: Array
    dependence: Array  # the p-value of white noise


def judge(values: Array, lags: int, bootstrap: bool = True) -> Verdict:
    """The verdicts on centred (…, time, dimension) series, one for each index of the leading axes.

    Without `bootstrap` the joint test is the plain portmanteau.
    """
    if values.shape[-1] >= values.shape[-2]:
        gram, test = values @ values.mT, wild_portmanteau_of_gram if bootstrap else portmanteau_of_gram
        return verdict_on(scores_of_gram(gram), test(gram, lags), lags)
    scores = leading_scores(values)
    joint = wild_portmanteau(scores, lags) if bootstrap else portmanteau(values, lags)
    return verdict_on(scores, joint, lags)


def is_white(values: Array, lags: int, width: int | None = None) -> Array:
    """As `judge` finds, but without the joint test for series whose leading scores settle it.

    If the values are coordinates of wider curves, `width` is theirs.
    """
    gram = values @ values.mT if (width or values.shape[-1]) >= values.shape[-2] else None
    scores = leading_scores(values) if gram is None else scores_of_gram(gram)
    white = np.array(verdict_on(scores, 1, lags).white)
    if white.any():
        own = white if white.ndim else ...
        joint = (
            wild_portmanteau(scores[own], lags) if gram is None else wild_portmanteau_of_gram(gram[own], lags)
        )
        white[own] = ~(2 * joint < LEVEL)
    return white


def verdict_on(scores: Array, joint: Array | float, lags: int) -> Verdict:
    """The leading scores and a `joint` test of the dimensions, given as its p-value, share the level."""
    p_value, trending = np.fmin(1, 2 * np.fmin(joint, scores_p_value(scores, lags))), scores_trend(scores)
    return Verdict((p_value >= LEVEL) & ~trending & (scores.shape[-2] >= FEWEST_PERIODS), trending, p_value)


def leading_pairs(matrix: Array) -> tuple[Array, Array]:
    """The leading eigenpairs of (…, d, d) matrices; of one large matrix, roughly."""
    if matrix.ndim == 2 and len(matrix) > 400 and matrix.any():
        start = np.random.default_rng(0).normal(size=(len(matrix), LEADING))
        return iterated_eigenpairs(matrix.__matmul__, start, lambda _: 0, rounds=8)[:2]
    values, vectors = np.linalg.eigh(matrix)
    return np.maximum(values[..., : -LEADING - 1 : -1], 0), vectors[..., : -LEADING - 1 : -1]


def leading_scores(values: Array) -> Array:
    if values.shape[-1] >= values.shape[-2]:
        return scores_of_gram(values @ values.mT)
    return values @ leading_pairs(values.mT @ values)[1]


def scores_of_gram(gram: Array) -> Array:
    return root_of(*leading_pairs(gram))


def scores_p_value(scores: Array, lags: int) -> Array:
    """That no leading (…, time, component) score is autocorrelated, by Bonferroni's rule.

    A test of all the dimensions at once would miss a small dynamic component beside a large white one.
    Ranks are tested, since under heavy tails a leading score is a single spike.
    """
    rows, variances = _rows(scores)
    real = variances[..., : rows.shape[-2]] > 0
    p_values = np.where(real, portmanteau(_ranks(rows)[..., None], lags), 1)
    return np.fmin.reduce(p_values, axis=-1) * np.maximum(1, real.sum(axis=-1))


def _ranks(rows: Array) -> Array:
    """Along the last axis: centred, and equal for ties."""
    order, ranks, places = rows.argsort(), np.empty(rows.shape), np.arange(rows.shape[-1])
    rises = np.diff(np.take_along_axis(rows, order, -1), prepend=-np.inf, append=np.inf) > 0
    below, above = places, places[::-1]
    if not rises.all():
        below = np.maximum.accumulate(below * rises[..., :-1], axis=-1)
        above = np.maximum.accumulate(places * rises[..., :0:-1], axis=-1)[..., ::-1]
    np.put_along_axis(ranks, order, (below - above) / 2, -1)
    return ranks


def scores_trend(scores: Array) -> Array:
    """Whether a leading (…, time, component) score reverts to its mean no faster than a random walk does.

    The speed n(1 - ρ) is below 12 for nine random walks in ten (Dickey and Fuller). ρ is the fall of the
    autocorrelation between two lags, which added noise does not bias. The score must also stand out from
    the later ones: the leading scores of many unrelated, stationary series are slow waves too.
    In a short sample, where the two are hard to tell apart, ρ must also pass 0.92.
    """
    rows, variances = _rows(scores)
    periods = rows.shape[-1]
    if periods < FEWEST_PERIODS:
        return np.zeros(rows.shape[:-2], bool)
    lag, leading = max(1, periods // 100), variances[..., : rows.shape[-2]]
    near, far = (
        leading - np.mean((rows[..., k:] - rows[..., :-k]) ** 2, axis=-1) / 2 for k in (lag, 2 * lag)
    )
    slow = (near > 0.6 * leading) & (near - far < near * lag * min(0.08, 12 / periods))
    prominent = stands_out(leading, variances[..., [JUDGED]], variances[..., [-1]])
    return (slow & (leading > 0) & prominent).any(axis=-1)


def stands_out(variance: Array, floor: Array, last: Array) -> Array:
    """Whether a principal component is larger than chance makes it, by the fall between two later ones."""
    return variance - floor > 6 * (floor - last)


def count_standing_out(variances: Array) -> Array:
    """How many of some falling (…, component) variances stand out from those ten and nineteen places on."""
    count = variances.shape[-1]
    later = np.pad(variances, [(0, 0)] * (variances.ndim - 1) + [(0, LEADING)])
    found = stands_out(variances, later[..., JUDGED : JUDGED + count], later[..., LEADING - 1 : -1])
    return np.logical_and.accumulate(found, axis=-1).sum(axis=-1)


def _rows(scores: Array) -> tuple[Array, Array]:
    """The judged scores as rows, and the variances of all, with zero for those absent or lost in rounding."""
    variances = np.zeros((*scores.shape[:-2], LEADING))
    variances[..., : scores.shape[-1]] = np.einsum("...tc,...tc->...c", scores, scores) / scores.shape[-2]
    variances[variances < 1e-12 * variances[..., :1]] = 0
    return np.ascontiguousarray(scores[..., :JUDGED].mT), variances
