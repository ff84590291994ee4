"""Forecasts by the methods that see a period as one vector: the whole panel's, or each series' own.

Such a method supplies a function from a `Sample` to a `Prediction`, in any orthonormal coordinates.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ....ops.curves.gaps import same_spans
from ....ops.linalg.grams import coordinates
from ....ops.linalg.operators import stacked
from ....ops.types import Array
from ....storage.store.arrays import StoredArray, read_dataset
from ....storage.store.lineage import read_record
from ...calendar.spacing import period_numbers
from ...panel.cache import Fill
from ...panel.reductions import gram_of, require_room
from ...panel.scores import require_variation
from ...panel.source import Source
from ...panel.usable import Panel, as_panel
from ...panel.window_grams import direct_grams, window_grams
from ...panel.windows import Block, Window, all_columns, read_block
from .each import BATCH_BYTES, OK, span_status
from .plans import Forecaster, Outcome, Plan, attempt, given_plan, spread
from .spec import Keywords


class Sample(NamedTuple):
    values: Array  # (time, d), less the mean of the fitted periods; (series, time, d) for a batched method
    level: Array  # that mean, for a method that asks for it
    fitted: int
    origins: Array
    horizon: int
    width: int  # of the curves themselves, which may be more than d
    steps: Array  # (time,) positions among all periods
    numbers: Array  # (time,) the same by the calendar
    alone: bool = True  # whether these are the curves of one series


class Prediction(NamedTuple):
    """(origin, horizon, d) values less the mean; or instead, a kernel of a `Plan`."""

    values: Array | Callable[..., Array]
    counts: dict[str, int]


class Method(NamedTuple):
    predict: Callable[[Sample], Prediction]
    least: int  # periods
    batched: bool = False
    levels: bool = False


def stacked_forecaster(method: Method, fill: Fill, keywords: Keywords) -> Forecaster:
    each = bool(keywords.get("each"))
    return Forecaster(partial(_each_plans if each else _plans, method), fill, each=each)


def _plans(method: Method, source: Source, windows: Sequence[Window], horizon: int) -> list[Outcome]:
    whole = as_panel(source, fill=windows[0].fill)
    if whole.tall:
        require_room(whole, "The curves", int(np.prod(whole.shape)), 4 * source.engine.lanes)
        return spread(source, windows, partial(_tall_plans, method, horizon))
    require_room(whole, "The windows' Gram matrices", whole.shape[0] ** 2, 1 + 4 * source.engine.lanes)
    gram = None if method.levels or _workers_can_read_gram(whole) else gram_of(whole)
    return spread(source, windows, partial(_wide_plans, method, horizon, gram))


def _workers_can_read_gram(whole: Panel) -> bool:
    data = whole.source.data
    if whole.source.engine.client is None or not isinstance(data, StoredArray):
        return False
    kept, curves = (read_record(data.snapshot, group).get("fingerprint") for group in ("operators", "curves"))
    return kept == curves and whole.selection.name_for("gram") in read_dataset(data.snapshot, "operators")


def _tall_plans(method: Method, horizon: int, source: Source, windows: Sequence[Window]) -> list[Outcome]:
    columns = all_columns(windows)
    block = read_block(source.data, source.present[: windows[-1].rows[-1] + 1, columns], columns)

    def fit(window: Window) -> Plan:
        values, mean, scale = block.centred(window, block.members(window))
        found = _predict(method, stacked(values), (mean / scale[:, None]).ravel(), source, window, horizon)
        if callable(found.values):
            return Plan(window, found.values, (), found.counts)
        curves = mean + scale[:, None] * found.values.reshape(-1, horizon, *mean.shape)
        return given_plan(window, curves, found.counts)

    return [attempt(fit, window) for window in windows]


def _wide_plans(
    method: Method, horizon: int, gram: Array | None, source: Source, windows: Sequence[Window]
) -> list[Outcome]:
    whole = as_panel(source, fill=windows[0].fill)
    gram = gram_of(whole) if gram is None and not method.levels else gram
    size = max(1, source.engine.task_bytes // (8 * len(windows[-1].rows) ** 2))
    outcomes: list[Outcome] = []
    for batch in (windows[start : start + size] for start in range(0, len(windows), size)):
        grams = direct_grams(source, batch, True) if gram is None else window_grams(whole, gram, batch)
        outcomes += [attempt(_wide_plan, method, horizon, source, window, grams.pop(0)) for window in batch]
    return outcomes


def _wide_plan(method: Method, horizon: int, source: Source, window: Window, gram: Array) -> Plan:
    first = int(method.levels)
    require_variation(gram.diagonal()[first : first + window.fitted].sum())
    frame = coordinates(gram, first + window.fitted)
    found = _predict(method, frame.values[first:], frame.values[0] * first, source, window, horizon)
    kernel = found.values if callable(found.values) else partial(_lifted, frame.weights(found.values))
    return Plan(window, kernel, (), found.counts)


def _lifted(weights: Array, block: Block, window: Window) -> Array:
    """A forecast is a weighted sum of the window's centred curves, and perhaps first of their mean."""
    mean, moves = block.combined(window, weights[..., -window.fitted :])
    return mean * (1 + weights[..., : -window.fitted].sum(axis=-1))[..., None, None] + moves


def _predict(
    method: Method, values: Array, level: Array, source: Source, window: Window, horizon: int
) -> Prediction:
    window.require(method.least)
    require_variation(np.ptp(values[: window.fitted], axis=0).max())
    width, numbers = len(window.columns) * source.data.shape[2], period_numbers(source.time.values)
    place = window.fitted, window.origins, horizon, width, window.rows, numbers[window.rows]
    return method.predict(Sample(values, level, *place, len(source.series) == 1))


def _each_plans(method: Method, source: Source, windows: Sequence[Window], horizon: int) -> list[Outcome]:
    kernel = partial(_each, method, horizon, period_numbers(source.time.values))

    def plan(window: Window) -> Plan:
        window.require(method.least)
        return Plan(window, kernel)

    return [attempt(plan, window) for window in windows]


def _each(method: Method, horizon: int, numbers: Array, block: Block, window: Window) -> Array:
    """As when fitting, a series runs from its first curve to its last, and needs half of those between."""
    curves = np.full((len(window.origins), horizon, *block.values.shape[1:]), np.nan)
    present = block.present[window.past]
    fitted = span_status(present, method.least) == OK
    for places, first, stop in same_spans(present, fitted, BATCH_BYTES // block.values[0, 0].nbytes):
        own = replace(window, rows=window.rows[first:], fitted=stop - first, origins=window.origins - first)
        values, mean, _ = block.centred(own, np.isin(np.arange(len(fitted)), places))
        values = np.ascontiguousarray(values.swapaxes(0, 1))
        varies = np.flatnonzero(np.ptp(values[:, : own.fitted], axis=1).any(axis=1))
        curves[:, :, places] = mean
        for chosen in [varies][: len(varies)] if method.batched else varies:
            place = own.fitted, own.origins, horizon, mean.shape[1], own.rows, numbers[own.rows]
            moves: Any = method.predict(Sample(values[chosen], mean[chosen], *place)).values
            curves[:, :, places[chosen]] += np.moveaxis(moves, 0, 2) if method.batched else moves
    return curves
