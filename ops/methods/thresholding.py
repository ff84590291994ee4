"""Functional thresholding of autocovariances (Guo et al., eq. 18), on one tile of pairs of series.

Cross-validation cuts the periods into blocks at `edges`. A product Y_t Y'_{t-k} belongs to the block of t.
A sample is all the blocks but one or, last, all of them. Thresholds lie on a grid of `LEVELS`, twelve to a
halving, so that a norm is kept as one byte: the first level that it reaches.
"""

from itertools import combinations_with_replacement, pairwise

import numpy as np

from ..linalg.operators import gram
from ..types import Array

LEVELS = 256
TILE_ENTRIES = 2**19  # of one block's products, so that a tile stays in cache


def thresholds() -> Array:
    """The threshold of each level, falling from 1 to 0."""
    return np.append(2 ** (-np.arange(LEVELS - 1) / 12), 0)


def squares(block: Array) -> Array:
    """Each series' sum of squares. Over the periods, the largest bounds every norm."""
    return np.einsum("tjb,tjb->j", block, block)


def in_units(block: Array, top: float) -> Array:
    """Curves whose norms are shares of `top`. Norms are only graded, so half the digits will do."""
    return np.multiply(block, top**-0.5, out=np.empty(block.shape, np.float32))


def grid_through(threshold: float, top: float) -> tuple[float, int]:
    """A unit near `top` for which `threshold` lies on the grid, and its level; zero's, if it is too small."""
    halvings = max(0, round(np.log2(top / threshold)))
    return (threshold * 2.0**halvings, 12 * halvings) if 12 * halvings < LEVELS else (top, LEVELS - 1)


def block_cuts(edges: Array, lag: int) -> list[tuple[slice, slice]]:
    """For each block, the later and the earlier periods of its products."""
    return [(slice(a, b), slice(a - lag, b - lag)) for a, b in pairwise(np.maximum(edges, lag).tolist())]


def sample_sizes(edges: Array, lag: int) -> Array:
    """How many products each sample holds."""
    return edges[-1] - lag - np.append(np.diff(np.maximum(edges, lag)), 0)


def grade(later: Array, earlier: Array, edges: Array, lags: int) -> tuple[Array, Array]:
    """The (lag, sample, i, j) levels of two (time, series, basis) slabs, and (lag, level) changes in risk.

    The risk of a threshold is Σ_g ‖T(Σ⁽⁻ᵍ⁾) - Σ⁽ᵍ⁾‖²: up to a constant, the changes summed up to its level.
    """
    periods, _, size = later.shape
    by_grams = periods < 2 * size**2 and periods <= 512
    step = max(1, 2**22 // periods**2 if by_grams else int(TILE_ENTRIES**0.5) // size)
    prepare, overlaps = (_grams, _overlaps_by_grams) if by_grams else (np.ascontiguousarray, _overlaps)
    levels = np.empty((lags, len(edges), later.shape[1], earlier.shape[1]), np.uint8)
    changes = np.zeros((lags, LEVELS))
    for i in range(0, later.shape[1], step):
        left = prepare(later[:, i : i + step])
        for j in range(0, earlier.shape[1], step):
            right = prepare(earlier[:, j : j + step])
            for lag in range(1, lags + 1):
                own, shared = overlaps(left, right, block_cuts(edges, lag))
                tile, change = _grade_tile(own, shared, sample_sizes(edges, lag))
                levels[lag - 1, :, i : i + step, j : j + step] = tile
                changes[lag - 1] += change
    return levels, changes


def _grade_tile(own: Array, shared: Array, sizes: Array) -> tuple[Array, Array]:
    """With P_g a block's sum of products, `own` is ‖P_g‖² and `shared` is ⟨P_g, ΣP⟩: (block, i, j)."""
    whole, sizes = shared.sum(axis=0, keepdims=True), sizes[:, None, None]
    norms = np.concatenate([whole - 2 * shared + own, whole]) / sizes**2
    levels = np.clip(np.ceil(-6 * np.log2(np.maximum(norms, 1e-30))), 0, LEVELS - 1).astype(np.uint8)
    changes = norms[:-1] - 2 * (shared - own) / (sizes[:-1] * (sizes[-1] - sizes[:-1]))
    return levels, np.bincount(levels[:-1].ravel(), changes.ravel(), LEVELS)


def _overlaps(later: Array, earlier: Array, cuts: list[tuple[slice, slice]]) -> tuple[Array, Array]:
    products = _products(later, earlier, cuts)
    total, shape = products.sum(axis=0), (len(cuts), *later.shape[1:], *earlier.shape[1:])
    blocks = products.reshape(*shape[:3], -1)
    own = np.einsum("giax,giax->gix", blocks, blocks)
    shared = np.einsum("giax,iax->gix", blocks, total.reshape(blocks.shape[1:]))
    own, shared = (each.reshape(*shape[:2], *shape[3:]).sum(axis=-1, dtype=float) for each in (own, shared))
    return own, shared


def _products(later: Array, earlier: Array, cuts: list[tuple[slice, slice]]) -> Array:
    left, right = later.reshape(len(later), -1), earlier.reshape(len(earlier), -1)
    products = np.empty((len(cuts), left.shape[1], right.shape[1]), left.dtype)
    for out, (late, early) in zip(products, cuts, strict=True):
        np.matmul(left[late].T, right[early], out=out)
    return products


def _grams(block: Array) -> Array:
    each = block.transpose(1, 0, 2)
    return each @ each.mT


def _overlaps_by_grams(later: Array, earlier: Array, cuts: list[tuple[slice, slice]]) -> tuple[Array, Array]:
    """The same from each series' (time, time) Gram matrix, which is cheaper for few periods."""
    pairs = np.empty((len(cuts), len(cuts), len(later), len(earlier)))
    for g, h in combinations_with_replacement(range(len(cuts)), 2):
        left, right = later[:, cuts[g][0], cuts[h][0]], earlier[:, cuts[g][1], cuts[h][1]]
        pairs[g, h] = pairs[h, g] = left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
    return np.einsum("ggij->gij", pairs), pairs.sum(axis=1)


def add_kept(
    out: Array, later: Array, earlier: Array, kept: Array, projection: Array, cuts: list[tuple[slice, slice]]
) -> None:
    """Add Σ_j kept[s, i, j] · P_s[i, a, j, b] · Q[j, q] to out[s, i, a, b, q], P_s being a sample's products.

    `later` is (time, i, a) and `earlier` is (time, j, b). The last of the samples is the whole.
    """
    width, size = later.shape[2], earlier.shape[2]
    across = max(1, min(earlier.shape[1], 2048 // size))
    down = max(1, TILE_ENTRIES // (across * size * width))
    for j in range(0, earlier.shape[1], across):
        columns = slice(j, j + across)
        right = np.ascontiguousarray(earlier[:, columns].mT)
        for i in range(0, later.shape[1], down):
            rows = slice(i, i + down)
            if not kept[:, rows, columns].any():
                continue
            products = _products(later[:, rows], right, cuts).reshape(
                len(cuts), -1, width * size, right.shape[2]
            )
            total = products.sum(axis=0)
            samples = [*np.subtract(total, products, out=products), total][-len(kept) :]
            for into, sample, mask in zip(out[:, rows], samples, kept[:, rows, columns], strict=True):
                into += (sample @ (mask[:, :, None] * projection[columns])).reshape(into.shape)


def weighted_squares(sums: Array, root: Array, sizes: Array) -> list[Array]:
    """Each sample's terms of M, from what `add_kept` made and the root of the weight."""
    root = root.reshape(sums.shape[4], sums.shape[3], -1).transpose(1, 0, 2).reshape(root.shape)
    whitened = ((each.reshape(-1, len(root)) @ root).reshape(len(each), -1) for each in sums)
    return [gram(each) / count**2 for each, count in zip(whitened, sizes[-len(sums) :], strict=True)]
