"""The one pass over the series, in which plans become curves and meet what followed."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from ...ops.types import Array
from ..execution.engine import STREAMED
from ..methods.common.plans import Plan
from ..panel.observed import Target
from ..panel.source import Source
from ..panel.windows import Block, cut_columns, read_block

T = TypeVar("T")
Kernel = Callable[..., T]
BLOCK_COPIES = 6
ERROR_COPIES = 10
CALIBRATIONS = 20  # times that the bands are drawn anew in a backtest, at most
FEWEST_ERRORS = 10


def remembered(level: float) -> int:
    """How many of the latest errors bands are drawn from."""
    return min(1000, max(120, math.ceil(5 / (1 - level) - 1e-9)))


def turns(level: float, step: int, count: int) -> Iterator[tuple[slice, slice]]:
    """Runs of a backtest's origins, each after the origins whose errors were known when it began."""
    fewest, length = max(FEWEST_ERRORS, math.ceil(level / (1 - level))), -(-count // CALIBRATIONS)
    for known in range(fewest, count - step + 1, length):
        first = known + step - 1
        yield slice(max(0, known - remembered(level)), known), slice(first, first + length)


def over_series(
    source: Source,
    columns: Array,
    plans: Sequence[Plan],
    target: Target,
    rows: Array,
    paths: int,
    kernel: Kernel[T],
    *sliced: Array,
    returned: int = 0,
) -> Iterator[T]:
    """`kernel(block, forecasts, actual, *parts)` for each slab of the series at rising `columns`.

    The forecasts are (origin, horizon, series, basis), and `actual` is (row, series, point) for the given
    rows. The kernel may hold `paths` curves a series for each origin, and returns `returned` numbers.
    """
    periods, _, size = source.data.shape
    each = BLOCK_COPIES * periods * size + (len(rows) + 1) * (
        ERROR_COPIES * len(target.design) + paths * size
    )
    slabs = cut_columns(source, columns, 8 * each)
    stop = int(np.concatenate([rows, *(plan.window.rows for plan in plans[-1:])]).max()) + 1
    engine, tasks = source.engine, []
    count = max(2 * engine.lanes, 2 * STREAMED * 8 * returned * len(columns) // engine.task_bytes)
    for run in np.array_split(np.arange(len(slabs)), min(len(slabs), count)):
        jobs = [
            (part, source.present[:stop, part], source.series[part], [each[place] for each in sliced])
            for part in (slabs[index] for index in run)
            for place in [np.searchsorted(columns, part)]
        ]
        own = np.concatenate([slabs[index] for index in run])
        tasks.append(
            partial(_run, source.data, jobs, [plan.part(own) for plan in plans], target, rows, kernel)
        )
    return chain.from_iterable(engine.stream("forecasting", tasks))


def _run(
    data: Any, jobs: list[Any], plans: list[Plan], target: Target, rows: Array, kernel: Kernel[T]
) -> list[T]:
    def apply(block: Block, names: Array, parts: list[Array]) -> T:
        curves = np.where(block.present[rows, :, None], block.values[rows], np.nan)
        actual = target.read(rows, block.columns, names, curves) if len(rows) else curves @ target.design.T
        forecasts = np.concatenate([plan.curves(block) for plan in plans]) if plans else None
        return kernel(block, forecasts, actual, *parts)

    return [apply(read_block(data, present, part), names, parts) for part, present, names, parts in jobs]


def errors_at(step: int, forecasts: Array, actual: Array, design: Array) -> Array:
    """(origin, series, point) errors of (origin, series, ·) forecasts `step` periods ahead.

    `actual` starts one period after the first origin. Origins whose target lies beyond it are left off.
    """
    later = actual[step - 1 :]
    known = forecasts[: len(later)]
    return later - (known.reshape(-1, design.shape[1]) @ design.T).reshape(later.shape)
