"""Which chunks of observations some pieces touch, and the tiles in which they are merged."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from ...ops.types import Array
from ...storage.store.pieces import FIRST, LAST
from ..config.grid import Grid
from .axes import Axes
from .place import Combining
from .rules import Rules

MOST_TILE_BYTES = 64 * 2**20


class Merging(NamedTuple):
    """How a field's pieces come to its values."""

    grid: Grid
    how: Combining
    rules: Rules
    unit: str | None  # "price" or "shares", where it is one
    frontier: tuple[int, int] | None  # a volume's last period, and the points of it that have been seen


@dataclass(frozen=True)
class Tile:
    """A rectangle of whole chunks, with the pieces that reach into it."""

    corner: tuple[int, int]  # its first chunk
    axes: Axes  # its own part of them
    pieces: pl.DataFrame
    digests: Array  # of its chunks, as stored


def reach(pieces: pl.DataFrame, axes: Axes) -> pl.DataFrame:
    """Each piece's row number, with a block of series in it and its first and last block of periods."""
    spans = pieces.select("series", first=FIRST, last=LAST)
    first = np.searchsorted(axes.periods, spans["first"].to_numpy())
    last = np.searchsorted(axes.periods, spans["last"].to_numpy(), "right") - 1
    places = pl.DataFrame(
        {"name": axes.series.tolist(), "block": np.arange(len(axes.series)) // axes.chunks[1]}
    )
    lists = spans["series"].unique(maintain_order=True)  # daily files repeat theirs
    numbers = pl.int_range(len(lists), eager=True)
    names = pl.DataFrame({"list": numbers, "name": lists.str.json_decode(pl.List(pl.String))})
    blocks = names.explode("name").join(places, "name").select("list", "block").unique()
    own = spans["series"].replace_strict(lists, numbers).cast(pl.Int64)  # also where there is none
    return (
        pl.DataFrame({"list": own, "first": first // axes.chunks[0], "last": last // axes.chunks[0]})
        .with_row_index("piece")
        .filter(first <= last)
        .join(blocks, "list")
        .select("piece", "block", "first", "last")
    )


def touched_by(pieces: pl.DataFrame, axes: Axes) -> Array:
    """The mask of the chunks that they reach."""
    touched = np.zeros(axes.blocks, bool)
    for block, first, last in reach(pieces, axes).drop("piece").unique().iter_rows():
        touched[first : last + 1, block] = True
    return touched


def plan_tiles(
    pieces: pl.DataFrame, touched: Array, axes: Axes, digests: Array, task_bytes: int, lanes: int
) -> list[Tile]:
    """Tiles that cover every chunk that is `touched`."""
    rows, columns = axes.chunks
    piece, block, first, last = reach(pieces, axes).to_numpy().astype(int).T
    chunks = min(task_bytes // 3, MOST_TILE_BYTES) // (8 * rows * columns * axes.shape[2])
    chunks = max(1, min(chunks, int(touched.sum()) // (2 * lanes)))
    # A piece is read once by each tile that it reaches, so tiles lie the way that pieces do.
    height = min(axes.blocks[0], chunks if (last - first).sum() > len(piece) - len(pieces) else 1)
    width, pieces = max(1, chunks // height), pieces.drop("series")
    tiles = []
    for top in range(0, axes.blocks[0], height):
        for left in range(0, axes.blocks[1], width):
            down, across = np.nonzero(touched[top : top + height, left : left + width])
            if not len(down):
                continue
            t0, t1 = top + int(down.min()), top + int(down.max()) + 1
            s0, s1 = left + int(across.min()), left + int(across.max()) + 1
            inside = (block >= s0) & (block < s1) & (last >= t0) & (first < t1)
            own = axes.part(slice(t0 * rows, t1 * rows), slice(s0 * columns, s1 * columns))
            tiles.append(Tile((t0, s0), own, pieces[np.unique(piece[inside])], digests[t0:t1, s0:s1]))
    return tiles
