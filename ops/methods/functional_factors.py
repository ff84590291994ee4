"""The matrix M of Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series".

The weight W(v) enters only through a root R of the (q·B, q·B) matrix ∫ (Q'Σ(v,v)Q)⁺ ⊗ φ(v)φ(v)' dv:
with z_t the coefficients of Q'Y_t, the weighted Gram matrix is (zR)(zR)'.
"""

import hashlib
from collections.abc import Iterable

import numpy as np

from ..curves.bases import Basis, design, quadrature
from ..linalg.eigen import matrix_root
from ..linalg.operators import lagged_products
from ..types import Array


def random_projection(names: Iterable[object], directions: int, seed: int) -> Array:
    """The (series, direction) matrix Q of eq. 8, uniform on ±√3; a row depends on its name and the seed."""
    draws = b"".join(hashlib.shake_128(f"{seed}:{name}".encode()).digest(8 * directions) for name in names)
    return (np.frombuffer(draws, "<u8").reshape(-1, directions) / 2.0**63 - 1) * np.sqrt(3)


def weight_root(covariance: Array, basis: Basis) -> Array:
    """R from the (q·B, q·B) covariance of the projected curves (eq. 9).

    The weight is no polynomial, so the quadrature is refined until the integral stops moving.
    """
    weight = before = np.zeros_like(covariance)
    for splits in (1, 2, 4, 8, 16, 32):
        weight = _integrated_inverse(covariance, basis, splits)
        change = (weight - before) @ covariance
        if basis.kind == "steps" or abs(np.vdot(change, change.T)) < 1e-16:
            break
        before = weight
    try:
        return np.linalg.cholesky(weight)
    except np.linalg.LinAlgError:
        return matrix_root(weight)


def _integrated_inverse(covariance: Array, basis: Basis, splits: int) -> Array:
    """Both factors of the integrand are symmetric, so only their upper triangles are multiplied out."""
    size, count = basis.size, len(covariance) // basis.size
    (a, b), (i, j) = np.triu_indices(size), np.triu_indices(count)
    pairs = covariance.reshape(count, size, count, size)[i, :, j]
    pairs = (pairs[:, a, b] + pairs[:, b, a] * (a != b)).T
    nodes, weights = quadrature(basis, 1 if basis.kind == "steps" else 16, splits)
    values, total = design(basis, nodes).T, np.zeros_like(pairs)
    step = max(1, 2**19 // max(len(a), count**2))
    for start in range(0, len(nodes), step):
        part = np.ascontiguousarray(values[:, start : start + step])
        products = part[a] * part[b]
        inverse = np.linalg.pinv((products.T @ pairs)[:, _places(count)], rcond=1e-12, hermitian=True)
        total += products @ (weights[start : start + step, None] * inverse[:, i, j])
    return total[_places(size)[None, :, None, :], _places(count)[:, None, :, None]].reshape(covariance.shape)


def _places(size: int) -> Array:
    """Where each entry of a symmetric matrix lies in its upper triangle."""
    places, (row, column) = np.empty((size, size), int), np.triu_indices(size)
    places[row, column] = places[column, row] = np.arange(len(row))
    return places


def whiten(projected: Array, basis: Basis) -> Array:
    """Z with ZZ' = G_W, G_W[t, s] = ∫ Y_t(v)' W(v) Y_s(v) dv, from (time, direction, basis) curves Q'Y."""
    flat = projected.reshape(len(projected), -1)
    return flat @ weight_root(flat.T @ flat / len(flat), basis)


def lagged_root(whitened: Array, lags: int) -> Array:
    """A (time, ·) matrix F with FF' = H, for the Gram matrix ZZ'."""
    periods, width = whitened.shape
    if lags * width > periods:
        return matrix_root(lagged_weight(whitened @ whitened.T, lags))
    shifted = [np.pad(whitened[:-lag], ((lag, 0), (0, 0))) / (periods - lag) for lag in range(1, lags + 1)]
    return np.hstack(shifted)


def lagged_weight(gram: Array, lags: int) -> Array:
    """The (time, time) matrix H for which M = Σ_b C_b' H C_b (eq. 5)."""
    periods = len(gram)
    weight = np.zeros_like(gram)
    for lag in range(1, lags + 1):
        weight[lag:, lag:] += gram[:-lag, :-lag] / (periods - lag) ** 2
    return weight


def diagonal_term(values: Array, lags: int) -> Array:
    """Σ_k Σ_k(u, u) Σ_k(u, u)' from the centred (time, series) values at one point u (eq. 16)."""
    periods, series = values.shape
    if series > periods:
        return values.T @ (lagged_weight(values @ values.T, lags) @ values)
    products = enumerate(lagged_products(values, range(1, lags + 1)), 1)
    terms = np.hstack([product / (periods - lag) for lag, product in products])
    return terms @ terms.T
