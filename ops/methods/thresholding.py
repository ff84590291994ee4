"""Functional thresholding of autocovariances (Guo et al., eq. 18), on one tile of pairs of series.

Cross-validation cuts the periods into blocks at `edges`. A product Y_t Y'_{t-k} belongs to the block of t.
A sample is all the blocks but one or, last, all of them. Thresholds lie on a grid of `LEVELS`, twelve to a
halving, so that a norm is kept as one byte: the first level that it reaches.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from ..linalg.operators import stacked
from ..types import Array

LEVELS = 256
TILE_ENTRIES = 2**19  # of one block's products, so that a tile stays in cache
STRETCH = 112  # the most periods along a piece of a series' Gram matrix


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
    by_grams = periods < 2 * size**2
    step = max(1, TILE_ENTRIES // 2**11 if by_grams else int(TILE_ENTRIES**0.5) // size)
    levels = np.empty((lags, len(edges), later.shape[1], earlier.shape[1]), np.uint8)
    changes = np.zeros((lags, LEVELS))
    for i, j in product(_tiles(0, later.shape[1], step), _tiles(0, earlier.shape[1], step)):
        overlaps = (_overlaps_by_grams if by_grams else _overlaps)(later[:, i], earlier[:, j], edges, lags)
        for lag, (own, shared) in enumerate(overlaps, 1):
            levels[lag - 1, :, i, j], change = _grade_tile(own, shared, sample_sizes(edges, lag))
            changes[lag - 1] += change
    return levels, changes


def _tiles(start: int, stop: int, most: int) -> list[slice]:
    """As few equal parts as are no longer than `most`."""
    ends = np.linspace(start, stop, -((start - stop) // most) + 1).round().astype(int).tolist()
    return list(map(slice, ends[:-1], ends[1:]))


def _grade_tile(own: Array, shared: Array, sizes: Array) -> tuple[Array, Array]:
    """With P_g a block's sum of products, `own` is ‖P_g‖² and `shared` is ⟨P_g, ΣP⟩: (block, i, j)."""
    whole, sizes = shared.sum(axis=0, keepdims=True, dtype=float), sizes[:, None, None]
    norms = np.concatenate([whole - 2 * shared + own, whole]) / sizes**2
    levels = np.clip(np.ceil(-6 * np.log2(np.maximum(norms, 1e-30))), 0, LEVELS - 1).astype(np.uint8)
    changes = norms[:-1] - 2 * (shared - own) / (sizes[:-1] * (sizes[-1] - sizes[:-1]))
    return levels, np.bincount(levels[:-1].ravel(), changes.ravel(), LEVELS)


def _overlaps(later: Array, earlier: Array, edges: Array, lags: int) -> Iterator[Array]:
    """Each lag's `own` and `shared`."""
    later, earlier = np.ascontiguousarray(later), np.ascontiguousarray(earlier)
    shape = (2, len(edges) - 1, later.shape[1], *earlier.shape[1:])
    for lag in range(1, lags + 1):
        blocks = _products(later, earlier, block_cuts(edges, lag)).reshape(shape[1], *later.shape[1:], -1)
        sums = np.einsum("giax,giax->gix", blocks, blocks), np.einsum("giax,iax->gix", blocks, blocks.sum(0))
        yield np.reshape(sums, shape).sum(axis=-1, dtype=float)


def _products(later: Array, earlier: Array, cuts: list[tuple[slice, slice]]) -> Array:
    left, right = stacked(later), stacked(earlier)
    products = np.empty((len(cuts), left.shape[1], right.shape[1]), left.dtype)
    for out, (late, early) in zip(products, cuts, strict=True):
        np.matmul(left[late].T, right[early], out=out)
    return products


def _overlaps_by_grams(later: Array, earlier: Array, edges: Array, lags: int) -> Array:
    """The same from each series' (time, time) Gram matrix G, which is cheaper for few periods.

    ⟨P_g, P_h⟩ is Σ G_i[t, s] G_j[t-k, s-k] over t in g and s in h: a matrix product of flattened pieces. In a
    flattened piece a lag is an offset, so all the lags share the pieces, and nothing is copied.
    """
    left, right = later.swapaxes(0, 1), np.pad(earlier.swapaxes(0, 1), ((0, 0), (lags, 0), (0, 0)))
    stretches = [(g, cut) for g, ends in enumerate(pairwise(edges)) for cut in _tiles(*ends, STRETCH)]
    overlaps = np.zeros((lags, 2, len(edges) - 1, len(left), len(right)), later.dtype)
    for (g, down), (h, across) in combinations_with_replacement(stretches, 2):
        late = stacked(left[:, down] @ _turned(left[:, across], lags))
        early = right[:, down.start : down.stop + lags] @ _turned(right[:, across.start : across.stop + lags])
        for lag, (own, shared) in enumerate(overlaps, 1):
            term = late @ stacked(early)[:, (lags - lag) * (early.shape[2] + 1) :][:, : late.shape[1]].T
            shared[g] += term
            if down != across:
                shared[h] += term
            if g == h:
                own[g] += term if down == across else 2 * term
    return overlaps


def _turned(curves: Array, zeros: int = 0) -> Array:
    """(series, basis, time) from (series, time, basis), with some periods of zeros at the end."""
    return np.pad(curves.mT, ((0, 0), (0, 0), (0, zeros)))


def add_pairs(
    out: Array, later: Array, earlier: Array, signs: Array, projection: Array, cuts: list[tuple[slice, slice]]
) -> None:
    """Add Σ_j signs[s, i, j] · P_s[i, a, j, b] · Q[j, q] to out[s, i, a, b, q], for a sample's products P_s.

    `later` is (time, i, a) and `earlier` is (time, j, b). The last of the samples is the whole.
    """
    width, size = later.shape[2], earlier.shape[2]
    across = max(1, min(earlier.shape[1], 2048 // size))
    for columns in _tiles(0, earlier.shape[1], across):
        right = np.ascontiguousarray(earlier[:, columns].mT)
        for rows in _tiles(0, later.shape[1], max(1, TILE_ENTRIES // (across * size * width))):
            if not (wanted := signs[:, rows, columns].any(axis=(0, 1))).any():
                continue
            wanted = wanted if wanted.mean() < 0.8 else slice(None)  # a copy must pay for itself
            products = _products(later[:, rows], right[:, :, wanted], cuts)
            samples = _samples(
                products.reshape(len(cuts), rows.stop - rows.start, width * size, -1), len(out)
            )
            for into, sample, mask in zip(out[:, rows], samples, signs[:, rows, columns], strict=True):
                into += (sample @ (mask[:, wanted, None] * projection[columns][wanted])).reshape(into.shape)


def _samples(blocks: Array, count: int) -> list[Array]:
    """The last `count` samples' sums, from the blocks', which are overwritten."""
    total = blocks.sum(axis=0)
    return [*np.subtract(total, blocks, out=blocks), total][-count:]


def unthresholded(later: Array, whitened: Array, cuts: list[tuple[slice, slice]], count: int) -> list[Array]:
    """The last `count` samples' (i, a, ·) whitened products with every pair kept, which need no pairs."""
    return _samples(
        _products(later, whitened, cuts).reshape(len(cuts), *later.shape[1:], whitened.shape[1]), count
    )


def whiten_pairs(sums: Array, root: Array) -> Array:
    """One sample's (i, a, ·) whitened products, from what `add_pairs` made and the root of the weight."""
    root = root.reshape(sums.shape[3], sums.shape[2], -1).swapaxes(0, 1).reshape(root.shape)
    return (sums.reshape(-1, len(root)) @ root).reshape(*sums.shape[:2], root.shape[1])
