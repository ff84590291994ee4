"""White-noise tests for (panel, d, time) batches of centred rows, and their sequence.

T(m) is from Tsay, "Testing for serial correlations in high-dimensional time series via extreme value theory".
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc, chdtri

from ..types import Array

SCREEN = 12  # principal components that are searched for a rejection before all are ranked


class Tests(NamedTuple):
    """Sequences of tests, each (panel, test), with NaN after a panel's last."""

    statistic: Array
    critical_value: Array
    p_value: Array


def autocorrelations(rows: Array, lags: Iterable[int]) -> Array:
    """(…, d, lag) sample autocorrelations, for lags of 1 or more."""
    products = np.stack([np.vecdot(rows[..., lag:], rows[..., :-lag]) for lag in lags], axis=-1)
    return products / np.maximum(np.vecdot(rows, rows), 1e-300)[..., None]


def ljung_box(rows: Array, lags: int) -> Array:
    """Q(m) for each row."""
    periods, each = rows.shape[-1], np.arange(1, lags + 1)
    return autocorrelations(rows, each) ** 2 @ (periods * (periods + 2.0) / (periods - each))


def ljung_box_tests(statistics: Array, lags: int, alpha: float) -> Tests:
    return Tests(statistics, np.full(statistics.shape, chdtri(lags, alpha)), chdtrc(lags, statistics))


def gumbel_norming(width: Array | int, lags: int) -> tuple[Array, Array]:
    """The location and scale of the largest of d²m standard normal variables."""
    log = np.log(np.maximum(np.square(width) * lags, 2))
    root = np.sqrt(2 * log)
    return root - (np.log(4 * np.pi) + np.log(log)) / (2 * root), 1 / root


def tsay_critical_value(width: Array | int, lags: int, alpha: float) -> Array:
    location, scale = gumbel_norming(width, lags)
    return location - scale * np.log(-np.log1p(-alpha / 2))


def tsay_p_value(statistic: Array, width: Array | int, lags: int) -> Array:
    location, scale = gumbel_norming(width, lags)
    return np.minimum(1, -2 * np.expm1(-np.exp((location - statistic) / scale)))


def centred_ranks(scores: Array) -> Array:
    """Ranks over time of principal scores. Equal periods share theirs: in order of time they would trend."""
    periods, order, ranks = scores.shape[-1], scores.argsort(), np.empty(scores.shape)
    np.put_along_axis(ranks, order, np.arange(periods) - (periods - 1) / 2, axis=-1)
    # Principal scores tie when whole periods are equal, so the first row finds all ties.
    first = np.take_along_axis(scores[:, 0], order[:, 0], axis=-1)
    fresh = np.diff(first, prepend=-np.inf) > 1e-12 * (first[:, -1:] - first[:, :1])
    for panel in np.flatnonzero(~fresh.all(axis=1)):
        starts, rising, own = np.flatnonzero(fresh[panel]), order[panel, 0], ranks[panel]
        sizes = np.diff(starts, append=periods)
        own[:, rising] = np.repeat(np.add.reduceat(own[:, rising], starts, axis=1) / sizes, sizes, axis=1)
    return ranks


def largest_rank_correlation(scores: Array, lags: int, enough: float) -> Array:
    """T(m) for each panel's principal scores, up to the first lag at which it reaches `enough`."""
    ranks, (count, width, periods) = centred_ranks(scores), scores.shape
    largest, running = np.zeros(count), np.arange(count)
    for lag in range(1, lags + 1):
        matrices = ranks[..., lag:] @ ranks[..., :-lag].mT
        matrices += (periods - lag) * (periods + 1) / 12 * np.eye(width)
        unit = 12 / (periods**2 - 1) * np.sqrt(5 / (5 * (periods - lag) - 4))
        largest[running] = np.maximum(largest[running], unit * np.abs(matrices).max(axis=(1, 2)))
        if not (below := largest[running] < enough).all():
            ranks, running = ranks[below], running[below]
        if not len(running):
            break
    return largest


def tsay_tests(rows: Array, lags: int, alpha: float, most: int | None = None) -> Tests:
    """T(m) on the rows from the first on, from the second on, …, up to the first test that passes.

    One large correlation rejects, so after the first test one that rejects stops there, and gives a lower
    bound of its statistic. The decisions are those of the whole statistics.
    """
    covariances, widths = rows @ rows.mT, np.arange(rows.shape[1], 0, -1)[:most]
    critical, running = tsay_critical_value(widths, lags, alpha), np.arange(len(rows))
    found = np.full((len(rows), len(widths)), np.nan)
    for first, (width, enough) in enumerate(zip(widths, critical, strict=True)):
        parts, statistic = covariances[:, first:, first:], np.zeros(len(rows))
        if first and width > 4 * SCREEN:
            leading = np.stack([eigh(part, subset_by_index=(width - SCREEN, width - 1))[1] for part in parts])
            statistic = largest_rank_correlation(leading.mT[:, ::-1] @ rows[:, first:], lags, enough)
        if (unsettled := statistic < enough).any():
            chosen = slice(None) if unsettled.all() else unsettled
            scores = np.linalg.eigh(parts[chosen])[1].mT[:, ::-1].copy() @ rows[chosen, first:]
            statistic[chosen] = largest_rank_correlation(scores, lags, enough if first else np.inf)
        found[running, first] = statistic
        if not (rejected := statistic >= enough).all():
            rows, covariances, running = rows[rejected], covariances[rejected], running[rejected]
        if not len(running):
            break
    made = slice(np.count_nonzero(~np.isnan(found).all(axis=0)))
    found, widths = found[:, made], widths[made]
    return Tests(found, np.where(np.isnan(found), np.nan, critical[made]), tsay_p_value(found, widths, lags))
