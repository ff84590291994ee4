"""Keeping a large result on disk, block by block, until its stage has written it to the store.

A block that is spilled becomes a Dask array, which NumPy's functions join and pad without reading it.
"""

import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from dask.base import compute
from dask.delayed import delayed

from ...ops.types import Array
from .engine import current_engine

HELD_SHARE = 0.25  # of a task's memory: a smaller array is not spilled

_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


@contextmanager
def spilling() -> Iterator[None]:
    """Results that are made within it must be used within it. Elsewhere they are held in memory."""
    with tempfile.TemporaryDirectory(prefix="curvepanel-") as folder:
        token = _folder.set(Path(folder))
        try:
            yield
        finally:
            _folder.reset(token)


def spilled(block: Array, share: float) -> Any:
    """A block that is this `share` of an array: itself, unless the whole would be too large to hold."""
    folder = _folder.get()
    if folder is None or block.nbytes <= share * HELD_SHARE * current_engine().budget.task_bytes:
        return block
    import dask.array as da

    path = folder / f"{uuid.uuid4().hex}.npy"
    try:
        np.save(path, block)
    except OSError as error:
        raise OSError(f"{folder} cannot hold a result ({error}). Set TMPDIR to a larger disk.") from error
    return da.from_delayed(delayed(np.load)(str(path), "r"), block.shape, meta=np.empty(0, block.dtype))


def loaded(array: Any) -> Array:
    """Read here, since a cluster's workers cannot see the files."""
    return compute(array, scheduler="synchronous")[0]


def overwritten(function: Callable[[Array], Array], array: Any) -> Any:
    """An array with a function of each of its values in their place."""
    if not isinstance(array, np.ndarray):
        return array.map_blocks(function, dtype=array.dtype)
    for part in array:
        part[...] = function(part)
    return array
