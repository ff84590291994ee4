"""The (series, series) matrix M of Guo, Qiao, Wang and Wang and its eigenpairs, out of core."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ....ops.linalg import operators
from ....ops.linalg.eigen import eigenpairs, iterated_eigenpairs, matrix_root
from ....ops.methods import functional_factors as ops
from ....ops.types import Array
from ...panel.cache import Operator
from ...panel.reductions import autocovariance_of, combine_series, gram_of, require_room
from ...panel.usable import Panel, Slab

MOST_SERIES = 2000  # beyond which only the leading eigenpairs are found
LEADING = 48


class Projected(NamedTuple):
    """The weight of eq. 9."""

    projection: Array  # (series, direction)
    root: Array  # (direction · basis, ·), as in `ops.functional_factors`
    whitened: Array | None = None  # a wide panel's (time, ·) curves Q'Y times the root


Weight = Projected | Literal["none", "diagonal"]
Slabs = list[tuple[Slab, slice]]
WEIGHT = Operator[Projected]("weight")


def projected_weight(panel: Panel, directions: int, seed: int) -> Projected:
    key = panel.key(WEIGHT, directions, seed)
    return panel.source.cache.fetch(key, partial(_weigh, panel, directions, seed))


def _weigh(panel: Panel, directions: int, seed: int) -> Projected:
    (periods, series, _), projection = panel.shape, ops.random_projection(panel.series, directions, seed)
    if series <= projection.shape[1]:  # any Q of full rank then gives the same M
        projection = np.eye(series)
    require_room(panel, "The weight", (projection.shape[1] * panel.shape[2]) ** 2, 6)
    if panel.tall:
        squares = panel.sum_time("weighting", partial(ops.projected_squares, projection=projection))
        return Projected(projection, ops.weight_root(squares / periods, panel.source.basis))
    flat = operators.stacked(combine_series(panel, projection))
    root = ops.weight_root(flat.T @ flat / periods, panel.source.basis)
    return Projected(projection, root, flat @ root)


def eigenpairs_of_m(
    panel: Panel, lags: int, weight: Weight, least: int, wanted: Callable[[Array], int]
) -> tuple[Array, Array, float]:
    """All the eigenpairs of M, or for many series at least `least`.

    The first `wanted(values)` vectors are exact, up to the relative residual that is returned last.
    """
    count = None if panel.shape[1] <= MOST_SERIES else min(panel.shape[1], max(LEADING, least))
    if count is None or panel.tall or weight == "diagonal":
        return *eigenpairs(matrix_m(panel, lags, weight), count), 0.0
    root = _root(panel, lags, weight)

    def multiply(vectors: Array) -> Array:
        combined = combine_series(panel, vectors)
        weighted = (root @ (root.T @ operators.stacked(combined))).reshape(combined.shape)
        return np.concatenate(panel.map_series("iterating", partial(ops.against, curves=weighted)))

    start = ops.random_projection(panel.series, count, 0)
    values, vectors, residuals = iterated_eigenpairs(multiply, start, wanted)
    return values, vectors, float(residuals[: wanted(values)].max())


def matrix_m(panel: Panel, lags: int, weight: Weight) -> Array:
    """M of eq. 5, or unweighted of eq. 15, or along the diagonal of eq. 16."""
    periods, series, size = panel.shape
    engine = panel.source.engine
    require_room(panel, "The matrix M", series**2)
    if panel.tall:
        return _matrix_by_time(panel, lags, weight)
    room = engine.task_bytes // 2  # each for a slab and for what is made of it; narrower slabs split chunks
    slabs = panel.series_slabs(room)
    if weight == "diagonal":
        parts = split(ops.diagonal_nodes(panel.source.basis), 16 * periods * series, room, engine.lanes)
        return engine.sum("matrix M", [partial(_diagonal_terms, slabs, part, lags) for part in parts])
    parts = split(_root(panel, lags, weight).T, 8 * series * size, room, engine.lanes)
    return engine.sum("matrix M", [partial(_root_terms, slabs, part) for part in parts])


def split(rows: Array, row_bytes: int, room: int, lanes: int) -> list[Array]:
    """Parts that each fit in `room`, as many for each lane."""
    count = lanes * math.ceil(len(rows) * row_bytes / room / lanes)
    return np.array_split(rows, min(len(rows), count))


def _matrix_by_time(panel: Panel, lags: int, weight: Weight) -> Array:
    periods, series, size = panel.shape
    if not isinstance(weight, Projected):
        nodes = ops.diagonal_nodes(panel.source.basis) if weight == "diagonal" else None
        return ops.matrix_of_autocovariances(autocovariance_of(panel, lags)[1:], size, nodes)
    total = np.zeros((series, series))
    for part in split(weight.root.T, 8 * lags * series * size, panel.source.engine.task_bytes // 4, 1):
        kernel = partial(ops.whitened_products, projection=weight.projection, root=part.T, lags=lags)
        total += ops.matrix_of_products(panel.sum_time("matrix M", kernel, lags), periods, series)
    return total


def _root(panel: Panel, lags: int, weight: Weight) -> Array:
    """F for which M = Σ_b C_b' FF' C_b."""
    if not isinstance(weight, Projected):
        return matrix_root(ops.lagged_weight(gram_of(panel), lags))
    if weight.whitened is not None:
        return ops.lagged_root(weight.whitened, lags)
    return ops.lagged_root(operators.stacked(combine_series(panel, weight.projection)) @ weight.root, lags)


def _root_terms(slabs: Slabs, rows: Array) -> Array:
    lifted = np.empty((slabs[-1][1].stop, slabs[0][0].data.shape[2] * len(rows)))
    for slab, cut in slabs:
        np.matmul(operators.stacked(slab.centred()[0]).T, rows.T, out=lifted[cut].reshape(-1, len(rows)))
    return operators.gram(lifted)


def _diagonal_terms(slabs: Slabs, nodes: Array, lags: int) -> Array:
    return ops.diagonal_terms(np.concatenate([slab.centred()[0] @ nodes.T for slab, _ in slabs], 1), lags)
