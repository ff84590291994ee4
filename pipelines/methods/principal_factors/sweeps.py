"""Passes over a panel's curves as they are: neither centred nor filled."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....ops.methods.principal_factors import Sweep
from ....ops.methods.robust_factors import Fitted, Found
from ...panel.source import fetch
from ...panel.usable import Panel, Slab

HELD_SHARE = 4  # of a task's memory, one part may hold the curves, which are then read once for all passes
BATCH_VALUES, LEAST_BATCH = (
    2**19,
    32,
)  # a kernel's series should fit in a processor's cache, and fill a product


def sweep_of(panel: Panel) -> Sweep:
    source, panel = panel.source, replace(panel, fill="none")
    if 8 * np.prod(source.data.shape) * HELD_SHARE <= source.engine.task_bytes:
        held = fetch(source.data, *map(np.arange, source.present.shape))
        panel = replace(panel, source=replace(source, data=held))
    engine, slabs = panel.source.engine, panel.series_slabs()
    runs = np.array_split(np.arange(len(slabs)), min(len(slabs), engine.lanes))

    def sweep(what: str, kernel: Callable[..., Found], own: Any) -> Found:
        jobs = [[(slabs[index][0], _part(own, slabs[index][1])) for index in run] for run in runs]
        tasks = [partial(_run, kernel, each) for each in jobs]
        return _joined(engine.map(what, tasks) if len(tasks) > 1 else [tasks[0]()])

    return sweep


def _part(own: Any, cut: slice) -> Any:
    return Fitted(*(each[cut] for each in own)) if isinstance(own, Fitted) else own[cut]


def _run(kernel: Callable[..., Found], jobs: list[tuple[Slab, Any]]) -> Found:
    def batches(slab: Slab, own: Any) -> Iterable[Found]:
        curves = slab.filled().swapaxes(0, 1)
        step = max(LEAST_BATCH, BATCH_VALUES // curves[0].size)
        for cut in (slice(start, start + step) for start in range(0, len(curves), step)):
            yield kernel(curves[cut], _part(own, cut))

    return _joined(found for job in jobs for found in batches(*job))


def _joined(parts: Iterable[Found]) -> Found:
    rows, sums = [], ()
    for own, terms in parts:
        rows.append(own)
        sums = tuple(map(np.add, sums, terms)) if sums else terms
    return tuple(map(np.concatenate, zip(*rows, strict=True))), sums
