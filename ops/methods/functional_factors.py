"""The matrix M of Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series".

The weight W(v) enters only through a root R of the (q·B, q·B) matrix ∫ (Q'Σ(v,v)Q)⁺ ⊗ φ(v)φ(v)' dv:
with z_t the coefficients of Q'Y_t, the weighted Gram matrix is (zR)(zR)'.
"""

import hashlib
from collections.abc import Iterable
from functools import reduce
from operator import iadd

import numpy as np

from ..curves.bases import Basis, design, quadrature
from ..linalg.eigen import matrix_root
from ..linalg.operators import gram, lagged_products, project, stacked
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


def lagged_weight(inner: Array, lags: int) -> Array:
    """The (time, time) matrix H for which M = Σ_b C_b' H C_b (eq. 5), from a Gram matrix."""
    periods = len(inner)
    weight = np.zeros_like(inner)
    for lag in range(1, lags + 1):
        weight[lag:, lag:] += inner[:-lag, :-lag] / (periods - lag) ** 2
    return weight


def projected_squares(block: Array, _: int, projection: Array) -> Array:
    """The (q·B, q·B) sum of squares of the curves Q'Y, over a slab of periods."""
    return gram(stacked(project(block, projection)).T)


def whitened_products(block: Array, overlap: int, projection: Array, root: Array, lags: int) -> Array:
    """(lag, series · basis, ·) sums of the curves times the whitened projections 1 … lags periods back."""
    whitened = stacked(project(block, projection)) @ root
    return lagged_products(stacked(block), range(1, lags + 1), overlap, whitened)


def matrix_of_products(products: Array, periods: int, series: int) -> Array:
    """M from `whitened_products` added over all periods."""
    terms = (gram(sums.reshape(series, -1)) / (periods - lag) ** 2 for lag, sums in enumerate(products, 1))
    return reduce(iadd, terms)


def matrix_of_autocovariances(lagged: Array, size: int, nodes: Array | None) -> Array:
    """M of eq. 15 from (lag, d, d) autocovariances, or with `diagonal_nodes` M of eq. 16."""
    terms = lagged.reshape(len(lagged), -1, size, lagged.shape[1] // size, size)
    if nodes is not None:
        terms = (np.tensordot(term @ at, at, (1, 0)) for term in terms for at in nodes)
    return reduce(iadd, map(gram, terms))


def diagonal_nodes(basis: Basis) -> Array:
    """(node, basis) values of the functions, of which a term of the diagonal weight multiplies four."""
    nodes, weights = quadrature(basis, {"fourier": 16, "steps": 1}.get(basis.kind, 7))
    return design(basis, nodes) * weights[:, None] ** 0.25


def diagonal_terms(values: Array, lags: int) -> Array:
    """Σ_u Σ_k Σ_k(u, u) Σ_k(u, u)' from centred (time, series, node) values (eq. 16)."""
    return reduce(iadd, (_diagonal_term(each.copy(), lags) for each in np.moveaxis(values, 2, 0)))


def _diagonal_term(values: Array, lags: int) -> Array:
    periods, series = values.shape
    if series > periods:
        return values.T @ (lagged_weight(values @ values.T, lags) @ values)
    return matrix_of_products(lagged_products(values, range(1, lags + 1)), periods, series)


def against(block: Array, curves: Array) -> Array:
    """(series, direction) sums over time of inner products with (time, direction, basis) curves."""
    starts = range(0, len(block), 32)
    return reduce(iadd, ((block[at : at + 32] @ curves[at : at + 32].mT).sum(axis=0) for at in starts))


def eigenpairs_of_root(root: Array, count: int) -> tuple[Array, Array]:
    """`count` eigenvalues of M = root·root', and as many eigenvectors as the shape of root allows."""
    vectors, singular, _ = np.linalg.svd(root, full_matrices=False)
    return np.pad(singular[:count] ** 2, (0, max(0, count - len(singular)))), vectors[:, :count]


def strongest_first(loadings: Array, values: Array, vectors: Array) -> Array:
    """Columns a in falling order of a'Ma, from the eigenpairs of M."""
    return loadings[:, np.argsort(-values @ (vectors.T @ loadings) ** 2)]
