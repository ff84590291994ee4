"""The factors that move series together within a period: the leading eigenvectors of Σ_b C_b' C_b.

Factors are added while the remainder's leading singular values stand out from those of copies in which
nothing is common, as in parallel analysis. The curves are
reached only through passes over slabs of series, so no (series, series) matrix is formed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ..linalg.eigen import signs
from ..types import Array
from .robust_factors import ROUNDING, Fitted, Found, account, locate, refit, remainder_products

BLOCK = 8  # singular values that are sought at once
MOST_STEPS = 8  # of Lanczos
MOST_REFITS = 40
SETTLED = 2e-3  # a relative change that is far below the sampling error
FEW_CURVES = 2000  # below which a single copy's singular value is too erratic
BEYOND = 3  # components after the factors that are reported
Sweep = Callable[[str, Callable[..., Found], Any], Found]  # a kernel over all slabs, with its series' rows


@dataclass(frozen=True)
class Settings:
    """The keywords of `principal_factors`."""

    rank: Literal["test"] | int = "test"
    max_rank: int = 20
    threshold: float = 1.15
    clip: float = 3.0
    seed: int = 0


class Fit(NamedTuple):
    own: Fitted  # with orthonormal loadings
    factors: Array  # (factor, time, basis): centred and orthogonal
    eigenvalues: Array  # of the factors, and roughly of the next few components
    ratios: Array  # of their singular values, when they were tested, to that of the copies
    capped: bool  # whether the next component passed the test too


class Shares(NamedTuple):
    factors: Array  # of the variation, after clipping
    series: Array
    clipped: Array  # (series,) curves
    farthest: Array  # (series,) the largest residual, in units of the scale
    when: Array  # its period


def copies_for(periods: int, series: int) -> int:
    return 20 if periods * series < FEW_CURVES else 2


def held(periods: int, series: int, size: int) -> int:
    """The numbers that Lanczos' vectors and their images come to, with room to orthogonalise them."""
    return 4 * (1 + copies_for(periods, series)) * periods * size * min(BLOCK * MOST_STEPS, series + BLOCK)


def estimate(sweep: Sweep, names: Array, periods: int, size: int, settings: Settings) -> Fit:
    tested, series = settings.rank == "test", len(names)
    most = (
        min(settings.max_rank, series // 2, periods * size // 2) if settings.rank == "test" else settings.rank
    )
    own, factors = Fitted(*sweep("centring", locate, names)[0]), np.zeros((0, periods, size))
    shape = 1 + copies_for(periods, series), min(BLOCK, series, periods * size), periods * size
    vectors, ratios, floor = np.random.default_rng(0).normal(size=shape), np.zeros(0), ROUNDING
    while True:
        own, factors = _converge(sweep, own, factors, settings.clip)
        kernel = partial(remainder_products, factors=factors, clip=settings.clip, seed=settings.seed)
        roots, vectors = _lanczos(partial(_multiply, sweep, kernel, own), vectors, series)
        floor, found = max(floor, 1e-6 * roots[0, 0]), roots[0]
        usual = max(roots[1::2, 0].mean(), roots[2::2, 0].mean(), floor)
        # Under one dominant factor, clipping makes small false ones, so the lesser wait for the next round.
        passed = (found > floor) & (2 * found >= found[0])
        if tested:
            passed &= found > max(settings.threshold * usual, roots[1:, 0].max())
        count = min(int(passed.sum()), most - len(factors))
        if not count:
            break
        fresh = (found[:count, None] * vectors[0, :count]).reshape(count, periods, size)
        factors, ratios = np.concatenate([factors, fresh]), np.append(ratios, found[:count] / usual)
        own = own._replace(loadings=np.pad(own.loadings, ((0, 0), (0, count))))
    flat = factors.reshape(len(factors), periods * size)
    skew, later = np.sum(own.loadings**3, axis=0), found[found > floor][:BEYOND]
    flips = np.where(np.abs(skew) > 1e-6, np.sign(skew), signs(flat.T)[0])  # the market is then positive
    return Fit(
        own._replace(loadings=own.loadings * flips),
        factors * flips[:, None, None],
        np.append(np.vecdot(flat, flat), later**2) / periods,
        np.append(ratios, later / usual),
        tested and bool(passed[0]),
    )


def shares(sweep: Sweep, fit: Fit, clip: float) -> Shares:
    kernel = partial(account, factors=fit.factors, clip=clip)
    (totals, left, *wild), (common,) = sweep("explaining", kernel, fit.own)
    explained = np.maximum(0, totals - left) / np.where(totals > 0, totals, np.nan)
    return Shares(common / (totals.sum() or 1), explained, *wild)


def _converge(sweep: Sweep, own: Fitted, factors: Array, clip: float) -> tuple[Fitted, Array]:
    """Alternate regressions of the series and of the periods, in which a hole has no weight.

    The steps are damped a little, which moves no solution, since a sparse period may not settle all factors.
    """
    (rank, periods, _), common = factors.shape, 1.0
    for _ in range(MOST_REFITS):
        kernel, before = partial(refit, factors=factors, clip=clip, common=common), own
        fitted, (normal, moved, usual) = sweep("fitting factors", kernel, own)
        common = float(usual) / len(own.names)
        step = np.linalg.solve(normal + 1e-3 * np.eye(rank), moved.transpose(1, 0, 2)).transpose(1, 0, 2)
        own, factors = _rotated(Fitted(*fitted), factors + step)
        shift = np.linalg.norm(own.centre - before.centre, axis=1) / np.where(own.scale > 0, own.scale, 1)
        weakest = np.linalg.norm(factors[-1]) if rank else np.sqrt(periods * len(shift))
        if np.linalg.norm(step) + np.sqrt(periods) * np.linalg.norm(shift) <= SETTLED * weakest:
            break
    return own, factors


def _rotated(own: Fitted, factors: Array) -> tuple[Fitted, Array]:
    """The same fit with orthonormal loadings, and with factors that are centred and orthogonal."""
    mean = factors.mean(axis=1)
    frame, mixing = np.linalg.qr(own.loadings)
    factors = np.tensordot(mixing, factors - mean[:, None], 1)
    turn = np.linalg.eigh(np.tensordot(factors, factors, ((1, 2), (1, 2))))[1][:, ::-1]
    centre = own.centre + own.scale[:, None] * (own.loadings @ mean)
    return own._replace(centre=centre, loadings=frame @ turn), np.tensordot(turn.T, factors, 1)


def _multiply(sweep: Sweep, kernel: Callable[..., Found], own: Fitted, vectors: Array) -> Array:
    return sweep("testing the rank", partial(kernel, vectors=vectors), own)[1][0]


def _lanczos(multiply: Callable[[Array], Array], start: Array, series: int) -> tuple[Array, Array]:
    """The leading singular values and right vectors of several matrices, which share each pass.

    It stops once the first of each has settled. The others are lower bounds, which later rounds improve.
    """
    block, width = start.shape[1:]
    space = image = start[:, :0]
    latest, before = start, 0.0
    while True:
        fresh = np.linalg.qr(np.concatenate([space, latest], axis=1).mT)[0].mT[:, space.shape[1] :]
        latest = multiply(np.ascontiguousarray(fresh))
        space, image = np.concatenate([space, fresh], axis=1), np.concatenate([image, latest], axis=1)
        squares, axes = np.linalg.eigh(space @ image.mT)
        roots = np.sqrt(np.maximum(squares[:, : -block - 1 : -1], 0))
        settled = (roots[:, 0] - before <= 2 * SETTLED * roots[:, 0]).all()
        if settled or space.shape[1] >= min(width, series + block, block * MOST_STEPS):
            return roots, axes[:, :, : -block - 1 : -1].mT @ space
        before = roots[:, 0]
