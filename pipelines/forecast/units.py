"""From the curves' scale back to the data's units."""

import numpy as np

from ...ops.curves.transforms import TRANSFORMS
from ...ops.types import Array
from ..execution.spill import loaded
from ..smooth.space import Space

NEVER_NEGATIVE = ("volume", "volatility")  # kinds of field


def transform_of(space: Space | None) -> str:
    return space.transform if space else "none"


def units_of(space: Space | None) -> str:
    """The word "data", or else the name of a transform that cannot be undone."""
    return "data" if TRANSFORMS[transform_of(space)].undo else transform_of(space)


def in_units(values: Array, space: Space | None) -> Array:
    undo = TRANSFORMS[transform_of(space)].undo or np.asarray
    with np.errstate(over="ignore"):
        return np.maximum(undo(values), 0) if space and space.kind in NEVER_NEGATIVE else undo(values)


def shares(volumes: Array) -> Array:
    """Each point's share of its period. A period of no volume is shared evenly."""
    total = volumes.sum(axis=-1, keepdims=True)
    return np.where(total == 0, 1 / volumes.shape[-1], volumes / np.where(total == 0, 1, total))


def schedule(volumes: Array, usual: Array | None, seen: Array | None = None) -> Array:
    """The `shares` of (horizon, series, point) volumes, mixed with the part that is `usual`.

    The first period's points that are `seen` divide their usual part as they traded.
    """
    if usual is None:
        return shares(volumes)
    usual = np.repeat(usual[None], len(volumes), axis=0)
    if seen is not None:
        first = loaded(volumes[0])
        traded, part = (np.sum(each * seen, axis=1, keepdims=True) for each in (first, usual[0]))
        usual[0] = np.where(seen, first * part / np.where(traded > 0, traded, np.inf), usual[0])
    rest = shares(volumes + (volumes.sum(axis=2, keepdims=True) == 0) * usual)
    return usual + rest * np.maximum(0, 1 - usual.sum(axis=2, keepdims=True))
