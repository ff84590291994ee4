"""Columns of 64-bit numbers in few bytes, without loss."""

import struct
from typing import Any

import numpy as np
from numcodecs import blosc  # pyright: ignore[reportAttributeAccessIssue]
from numpy.typing import NDArray

Column = NDArray[Any]
SCALES = np.array([1, 1e2, 1e4, 1e6, 1e8])
_HEADER = struct.Struct("<qBI")  # the number taken off, the bytes of each that is left, and of them all


def pack(column: Column) -> bytes:
    """Integers less their least, in the narrowest type that holds them. A constant takes only the header."""
    low, high = int(column.min()), int(column.max())
    if low == high:
        return _HEADER.pack(low, 0, 0)
    narrow = np.empty(len(column), np.min_scalar_type(high - low).newbyteorder("<"))
    data = blosc.compress(np.subtract(column, low, narrow, casting="unsafe"), b"lz4", 5, blosc.SHUFFLE)
    return _HEADER.pack(low, narrow.itemsize, len(data)) + data


def unpack(data: bytes, start: int, rows: int) -> tuple[Column, int]:
    """The column at `start`, and where the next begins."""
    low, width, length = _HEADER.unpack_from(data, start)
    start += _HEADER.size
    if not width:
        return np.full(rows, low), start
    narrow = np.frombuffer(blosc.decompress(data[start : start + length]), f"<u{width}")
    return np.add(narrow, low, dtype=np.int64, casting="unsafe"), start + length


def steps(column: Column) -> Column:
    """Differences with the sign in their lowest bit, so that small ones of either sign are small."""
    rises = column.astype(np.int64)
    rises[1:] -= column[:-1]
    return (rises << 1) ^ (rises >> 63)


def summed(steps: Column) -> Column:
    return np.cumsum((steps.view(np.uint64) >> 1).view(np.int64) ^ -(steps & 1))


def as_decimals(values: Column) -> tuple[float, Column, Column]:
    """A power of ten, the values times it as whole numbers, and by how much the bits of each then differ.

    Most values were written with a few decimals, and differ by nothing.
    """
    sample = values[:: len(values) // 32 + 1, None]
    with np.errstate(all="ignore"):  # a value that overflows only differs by more
        fits = (np.rint(sample * SCALES) / SCALES == sample).sum(axis=0)
        scale = float(SCALES[np.argmax(fits >= 0.9 * len(sample))])
        whole = np.rint(values * scale).astype(np.int64)
    return scale, whole, values.view(np.int64) - (whole / scale).view(np.int64)


def from_decimals(scale: float, whole: Column, rest: Column) -> Column:
    return ((whole / scale).view(np.int64) + rest).view(np.float64)
