"""Penalised least squares for whole blocks of curves: minimise Σ (y − f)² + penalty · ∫ f''²."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, eigh

from ..types import Array
from .bases import Basis, raw_design, raw_products, to_orthonormal
from .gaps import bridge

PENALTIES_PER_DECADE = 3
# Normal equations get this share of their mean diagonal added, so that one singular curve cannot fail
# its whole block. A pivot within SINGULAR of that mean marks the curve.
RIDGE, SINGULAR = 1e-15, 1e-11
CANCELLED = 1e-7  # a difference below this share of its terms has lost too many digits


class Fit(NamedTuple):
    coefficients: Array  # (curve, basis), orthonormal; NaN where the points do not determine the curve
    error: Array  # (curve,) root mean square residual
    penalty: Array  # (curve,)


@dataclass(frozen=True)
class Smoother:
    """The Demmler-Reinsch form of one basis at one set of points."""

    basis: Basis
    points: Array
    raw: Array  # (point, basis) raw design
    modes: Array  # (point, mode), orthonormal columns
    roughness: Array  # (mode,): a penalty λ shrinks a mode by 1 / (1 + λ · roughness)
    coordinates: Array  # (mode, basis): each mode as a curve
    constant: Array  # (basis,): the curve 1
    penalties: Array  # the candidates of GCV


@lru_cache(maxsize=64)
def make_smoother(basis: Basis, at: tuple[float, ...]) -> Smoother:
    points = np.array(at)
    raw, rough = raw_design(basis, points), raw_products(basis, 2)
    normal = raw.T @ raw
    balance = np.trace(normal) / np.trace(rough) if np.trace(rough) > 0 else 1.0
    share, vectors = eigh(balance * rough, normal + balance * rough)
    share[: {"fourier": 1, "steps": basis.size}.get(basis.kind, 2)] = 0  # what the penalty cannot see
    seen = np.square(raw @ vectors).sum(axis=0)
    keep = (seen > 1e-13) & (np.arange(basis.size) < len(points))
    vectors = vectors[:, keep] / np.sqrt(seen[keep])
    roughness = np.maximum(share[keep], 0) / (balance * seen[keep])
    modes, coordinates = raw @ vectors, vectors.T @ to_orthonormal(basis)
    penalties = np.zeros(1)
    if (positive := roughness[roughness > 0]).size:
        low, high = np.log10([0.01 / positive.max(), 100 / positive.min()]) * PENALTIES_PER_DECADE
        penalties = 10 ** (np.arange(np.floor(low), np.ceil(high) + 1) / PENALTIES_PER_DECADE)
    constant = modes.sum(axis=0) @ coordinates
    return Smoother(basis, points, raw, modes, roughness, coordinates, constant, penalties)


def gcv_penalty(smoother: Smoother, energy: Array, floor: Array, count: Array | int) -> Array:
    """Each curve's best penalty, from its (curve, mode) squared scores and unpenalised residual sum."""
    kept = 1 / (1 + np.outer(smoother.roughness, smoother.penalties))
    spare = np.maximum(np.asarray(count)[..., None] - kept.sum(axis=0), 0)
    residual = energy @ np.square(1 - kept) + floor[:, None] + 1e-300
    with np.errstate(divide="ignore"):
        return smoother.penalties[(residual / spare**2).argmin(axis=1)]


def fit_complete(smoother: Smoother, values: Array, penalty: float | None) -> Fit:
    """Fit (curve, point) values; a curve with a hole comes back NaN. No penalty means GCV."""
    width, modes = smoother.modes.shape
    if penalty is None or modes == width or modes < smoother.basis.size:
        return _fit_levelled(smoother, values, penalty)
    # With a fixed penalty the values need not be copied, unless their level hides their residual.
    scores, total = values @ smoother.modes, np.vecdot(values, values)
    kept = 1 / (1 + penalty * smoother.roughness)
    residual = total - np.square(scores) @ (kept * (2 - kept))
    coefficients = scores @ (kept[:, None] * smoother.coordinates)
    fit = Fit(coefficients, np.sqrt(np.abs(residual) / width), np.full(len(values), penalty))
    if (lost := residual < CANCELLED * total).any():
        fit.coefficients[lost], fit.error[lost], _ = _fit_levelled(smoother, values[lost], penalty)
    return fit


def _fit_levelled(smoother: Smoother, values: Array, penalty: float | None) -> Fit:
    level = values[:, :1]  # constants are never penalised, and taking one out keeps the digits
    values = values - level
    scores = values @ smoother.modes
    floor = np.maximum(np.vecdot(values, values) - np.vecdot(scores, scores), 0)
    width, modes = smoother.modes.shape
    if modes == width:
        floor *= 0
    if penalty is None:
        chosen = gcv_penalty(smoother, np.square(scores), floor, width)
        shrunk = scores / (1 + chosen[:, None] * smoother.roughness)
    else:
        chosen = np.full(len(values), penalty)
        shrunk = scores / (1 + penalty * smoother.roughness)
    scores -= shrunk
    coefficients = shrunk @ smoother.coordinates + level * smoother.constant
    if penalty == 0 and modes < smoother.basis.size:
        coefficients[:] = np.nan
    return Fit(coefficients, np.sqrt((floor + np.vecdot(scores, scores)) / width), chosen)


def fit_with_gaps(smoother: Smoother, values: Array, penalty: float | None) -> Fit:
    """Fit (curve, point) values with holes, exactly for the penalty used.

    GCV is approximate here: it scores the curve with its holes bridged, on the observed points alone.
    """
    holes = np.isnan(values)
    mask = (~holes).astype(float)
    count = mask.sum(axis=1)
    level = np.take_along_axis(values, holes.argmin(axis=1, keepdims=True), axis=1)
    values = values - level
    if penalty is None:
        values = bridge(values, smoother.points)
        scores = values @ smoother.modes
        residual = (values - scores @ smoother.modes.T) * mask
        share = count / values.shape[1]
        energy = np.square(scores) * share[:, None]
        chosen = share * gcv_penalty(smoother, energy, np.vecdot(residual, residual), count)
    else:
        chosen = np.full(len(values), penalty)
    np.copyto(values, 0, where=holes)
    solve = _solve_banded if smoother.basis.kind == "bspline" else _solve_dense
    unit = np.square(smoother.raw).sum(axis=0).mean()
    raw, pivots = solve(smoother, mask, values @ smoother.raw, chosen, RIDGE * unit)
    raw[(pivots.min(axis=1) ** 2 < SINGULAR * unit) | ((chosen == 0) & (count < raw.shape[1]))] = np.nan
    values -= raw @ smoother.raw.T
    values *= mask
    coefficients = raw @ to_orthonormal(smoother.basis) + level * smoother.constant
    return Fit(coefficients, np.sqrt(np.vecdot(values, values) / count), chosen)


def _solve_banded(
    smoother: Smoother, mask: Array, right: Array, penalty: Array, ridge: float
) -> tuple[Array, Array]:
    """All curves' banded normal equations, laid end to end as one system."""
    raw, size, bands = smoother.raw, smoother.basis.size, smoother.basis.degree + 1
    products, rough = np.zeros((len(raw), size, bands)), np.zeros((size, bands))
    for band in range(bands):
        products[:, : size - band, band] = raw[:, : size - band] * raw[:, band:]
        rough[: size - band, band] = np.diagonal(raw_products(smoother.basis, 2), band)
    system = (mask @ products.reshape(len(raw), -1) + np.outer(penalty, rough)).reshape(-1, bands)
    system[:, 0] += ridge + 4 * RIDGE * system[:, 0]
    factor = cholesky_banded(system.T, lower=True, overwrite_ab=True, check_finite=False)
    solution = cho_solve_banded((factor, True), right.ravel(), check_finite=False)
    return solution.reshape(right.shape), factor[0].reshape(right.shape)


def _solve_dense(
    smoother: Smoother, mask: Array, right: Array, penalty: Array, ridge: float
) -> tuple[Array, Array]:
    raw, size = smoother.raw, smoother.basis.size
    solution, pivots = np.empty_like(right), np.empty_like(right)
    batch = max(1, 2**21 // raw.size)
    for start in range(0, len(mask), batch):
        part = slice(start, start + batch)
        system = (raw.T * mask[part, None, :]) @ raw
        system += penalty[part, None, None] * raw_products(smoother.basis, 2)
        system += np.eye(size) * (size * ridge + 4 * RIDGE * system)
        pivots[part] = np.diagonal(np.linalg.cholesky(system), axis1=1, axis2=2)
        solution[part] = np.linalg.solve(system, right[part, :, None])[..., 0]
    return solution, pivots
