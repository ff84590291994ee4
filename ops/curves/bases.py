"""Orthonormal bases of L²[0, 1]."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # which loads `interpolate` only when it is used
from scipy.linalg import cholesky, solve_triangular

from ..types import Array


@dataclass(frozen=True)
class Basis:
    """A family of functions. Stored coefficients depend on every detail of its definition.

    `steps` are the indicators of equal cells: the basis of scalars, and of coordinates that name none.
    """

    kind: str
    size: int
    knots: tuple[float, ...] = ()

    @property
    def degree(self) -> int:
        return min(3, self.size - 1)

    @property
    def breaks(self) -> Array:
        """The ends of the intervals on which the functions are smooth."""
        if self.kind == "natural-spline":
            return np.array(self.knots)
        return np.linspace(0, 1, 1 + (self.size - self.degree if self.kind == "bspline" else self.size))


def make_basis(kind: str, size: int, points: Array) -> Basis:
    """The basis for curves seen at `points`. Natural splines put their knots at the points' quantiles."""
    if size == 1 or len(points) == 1:
        return Basis("steps", 1)
    if kind != "natural-spline":
        return Basis(kind, size)
    knots = np.interp(np.linspace(0, len(points) - 1, size), np.arange(len(points)), points)
    return Basis(kind, size, tuple(knots.tolist()))


def raw_design(basis: Basis, points: Array, derivative: int = 0) -> Array:
    """(point, basis) values of the family's usual functions, before they are made orthonormal."""
    identity = np.eye(basis.size)
    if basis.kind == "bspline":
        knots = np.pad(basis.breaks, basis.degree, mode="edge")
        return scipy.interpolate.BSpline(knots, identity, basis.degree)(points, derivative)
    if basis.kind == "natural-spline":
        return scipy.interpolate.CubicSpline(basis.breaks, identity, bc_type="natural")(points, derivative)
    if basis.kind == "fourier":
        index = np.arange(basis.size)
        speed = 2 * np.pi * ((index + 1) // 2)
        phase = np.pi / 2 * (derivative - index % 2)
        return speed**derivative * np.cos(np.outer(points, speed) + phase)
    cells = np.minimum((points * basis.size).astype(int), basis.size - 1)
    return identity[cells] * (derivative == 0)


def quadrature(basis: Basis, order: int = 8, splits: int = 1) -> tuple[Array, Array]:
    """Interior Gauss nodes and weights: `order` on each of `splits` parts of every smooth interval."""
    breaks = basis.breaks
    edges = np.interp(np.arange((len(breaks) - 1) * splits + 1) / splits, np.arange(len(breaks)), breaks)
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@lru_cache(maxsize=32)
def raw_products(basis: Basis, derivative: int) -> Array:
    """(basis, basis) integrals of the products of the raw functions' derivatives."""
    nodes, weights = quadrature(basis, 12 if basis.kind == "fourier" else 4)
    values = raw_design(basis, nodes, derivative)
    return values.T @ (weights[:, None] * values)


@lru_cache(maxsize=32)
def to_orthonormal(basis: Basis) -> Array:
    """The lower triangular L for which `raw coefficients @ L` are orthonormal coordinates."""
    return cholesky(raw_products(basis, 0), lower=True)


def design(basis: Basis, points: Array) -> Array:
    """(point, basis) values of the orthonormal functions at points of [0, 1]."""
    return solve_triangular(to_orthonormal(basis), raw_design(basis, points).T, lower=True).T
