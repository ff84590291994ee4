"""Guo, Qiao, Wang and Wang's formulas computed the slow way, and panels to compare on."""

from itertools import pairwise

import numpy as np
import xarray as xr
from hypothesis import strategies as st
from scipy.signal import lfilter

from curvepanel.ops.curves.bases import Basis, design
from curvepanel.pipelines.execution.engine import Engine, using
from curvepanel.pipelines.execution.memory import Budget
from curvepanel.pipelines.smooth.space import Space

# More dimensions than periods, and fewer; one series; one function; one scalar.
SHAPES = [(14, 9, 4), (12, 30, 1), (70, 5, 3), (45, 1, 5), (50, 6, 1), (30, 1, 1), (25, 14, 2)]


class Cramped(Budget):
    """Cuts the smallest panel into many slabs."""

    task_bytes = 6000


def cramped():
    return using(Engine(Cramped(10**9, 2, 0)))


def planted(seed, periods, series, size, rank=2, memory=0.7):
    """(time, series, basis) coefficients of autoregressive factor curves in white noise, and the loadings."""
    random = np.random.default_rng(seed)
    factors = lfilter([1], [1, -memory], random.normal(size=(periods, rank, size)), axis=0)
    loadings = random.normal(size=(series, rank))
    return loadings @ factors + random.normal(size=(periods, series, size)), loadings


def as_curves(values, kind="bspline"):
    basis = Basis(kind if values.shape[2] > 1 else "steps", values.shape[2])
    names = [f"s{index:03}" for index in range(values.shape[1])]
    coords = {"series": names, "basis": Space(basis, 20).coordinate()}
    return xr.DataArray(values, coords, ("time", "series", "basis")), basis


@st.composite
def panels(draw, shapes=SHAPES):
    """Centred coefficients, their basis, and the same curves at a level, perhaps in uneven Dask chunks."""
    shape = draw(st.sampled_from(shapes))
    level = draw(st.sampled_from([0, 1e6]))
    values = planted(draw(st.integers(0, 999)), *shape)[0] + level
    curves, basis = as_curves(values, draw(st.sampled_from(["bspline", "fourier"])))
    if draw(st.booleans()):
        curves = curves.chunk(time=(1, 7, shape[0] - 8), series=4)
    return (values - level) - (values - level).mean(axis=0), basis, curves


def on_grid(values, basis, order=90):
    """(point, time, series) values at Gauss nodes, and the nodes' weights."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    ends = np.array([0, 1]) if basis.kind == "fourier" else basis.breaks
    points = np.concatenate([a + (b - a) * (nodes + 1) / 2 for a, b in pairwise(ends)])
    weights = np.concatenate([(b - a) * weights / 2 for a, b in pairwise(ends)])
    return np.einsum("tjb,ub->utj", values, design(basis, points)), weights


def weight_matrices(grid, projection):
    """W(v) of eq. 9 at each point."""
    projected = grid @ projection
    return projection @ np.linalg.pinv(projected.mT @ projected / grid.shape[1], rcond=1e-12) @ projection.T


def autocovariance(grid, lag, periods):
    """Σ(u, v) of eq. 6, averaged over the products whose later period is among `periods`."""
    later = np.array([t for t in periods if t >= lag])
    return grid[:, None, later].mT @ grid[None, :, later - lag] / len(later)


def double_integral(kernel, middle, weights):
    return np.einsum("u,v,uvij->ij", weights, weights, kernel @ middle @ kernel.mT, optimize=True)


def matrix_m(values, basis, lags, weight, projection, order=60):
    """Eqs. 5, 15 and 16."""
    grid, weights = on_grid(values, basis, order if basis.size > 1 else 1)
    middle = weight_matrices(grid, projection) if weight == "projected" else np.eye(values.shape[1])
    total = 0
    for lag in range(1, lags + 1):
        kernel = autocovariance(grid, lag, range(len(values)))
        if weight == "diagonal":
            total += sum(w * kernel[u, u] @ kernel[u, u].T for u, w in enumerate(weights))
        else:
            total += double_integral(kernel, middle, weights)
    return total


def norms(kernel, weights):
    """The Hilbert-Schmidt norm of each entry."""
    return np.sqrt(np.einsum("u,v,uvij->ij", weights, weights, kernel**2))
