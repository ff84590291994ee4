"""Forecasts by the methods that see a period as one vector: the whole panel's, or each series' own.

Such a method supplies a function from a `Sample` to a `Prediction`, in any orthonormal coordinates.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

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
from ...panel.spanning import Spanning, read_spanning, varying
from ...panel.usable import Panel, as_panel
from ...panel.window_grams import direct_grams, window_grams
from ...panel.windows import Block, Window, all_columns, read_block
from .each import BATCH_BYTES, OK, batches, span_status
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
    counted: Any = None  # what the method's `counter` found


class Prediction(NamedTuple):
    """(origin, horizon, d) values less the mean; or instead, a kernel of a `Plan`."""

    values: Array | Callable[..., Array]
    counts: dict[str, int]


class Method(NamedTuple):
    predict: Callable[[Sample], Prediction]
    least: int  # periods
    batched: bool = False
    levels: bool = False
    # From the series that span a panel: (time, ·) paths that fill the others' holes, and what it counted.
    counter: Callable[[Spanning], tuple[Array, Any]] | None = None
    always: bool = False  # whether it counts so in a panel without holes too
    skips: bool = False  # whether a series by itself leaves out the periods that it lacks


def stacked_forecaster(method: Method, fill: Fill, keywords: Keywords) -> Forecaster:
    each = bool(keywords.get("each"))
    return Forecaster(partial(_each_plans if each else _plans, method), fill, each=each)


def panel_fill(fill: str) -> Fill:
    """What a trend method's keyword means for a panel, until paths are found to fill it."""
    return "previous" if fill == "previous" else "mean"


def counting_forecaster(method: Method, keywords: Keywords) -> Forecaster:
    """For a trend method, by its keyword `fill`. After a series' last curve, that curve is carried on."""
    fill = "previous" if keywords.get("each") else panel_fill(keywords["fill"])
    return stacked_forecaster(method._replace(skips=keywords["fill"] == "common"), fill, keywords)


def _plans(method: Method, source: Source, windows: Sequence[Window], horizon: int) -> list[Outcome]:
    whole = as_panel(source, fill=windows[0].fill)
    if whole.tall:
        require_room(whole, "The curves", int(np.prod(whole.shape)), 4 * source.engine.budget.lanes)
        return spread(source, windows, partial(_tall_plans, method, horizon))
    require_room(whole, "The windows' Gram matrices", whole.shape[0] ** 2, 1 + 4 * source.engine.budget.lanes)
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

    def fit(window: Window, counted: Any) -> Plan:
        values, mean, scale = block.centred(window, block.members(window))
        level = (mean / scale[:, None]).ravel()
        found = _predict(method, stacked(values), level, source, window, horizon, counted)
        if callable(found.values):
            return Plan(window, found.values, (), found.counts)
        curves = mean + scale[:, None] * found.values.reshape(-1, horizon, *mean.shape)
        return given_plan(window, curves, found.counts)

    return [attempt(fit, *each) for each in _counted(method, source, windows).items()]


def _counted(method: Method, source: Source, windows: Sequence[Window]) -> dict[Window, Any]:
    """Each window with the paths that fill it, and its count; or as it is, where it needs none."""
    due = [
        window
        for window in windows
        if window.fitted >= method.least and len(source.series) > 1
        if method.always or not source.present[window.past][:, window.columns].all()
    ]
    found: dict[Window, tuple[Window, Any]] = {}
    if method.counter and due:
        for window, spanning in zip(due, read_spanning(source, due), strict=True):
            paths, counted = method.counter(spanning)
            paths = varying(paths, source.present[window.rows][:, window.columns])
            found[window] = replace(window, paths=paths if window.fill == "mean" else None), counted
    return dict(found.get(window, (window, None)) for window in windows)


def _wide_plans(
    method: Method, horizon: int, gram: Array | None, source: Source, windows: Sequence[Window]
) -> list[Outcome]:
    whole = as_panel(source, fill=windows[0].fill)
    gram = gram_of(whole) if gram is None and not method.levels else gram
    size = max(1, source.engine.task_bytes // (8 * len(windows[-1].rows) ** 2))
    outcomes: list[Outcome] = []
    counts = _counted(method, source, windows)
    windows, plan = list(counts), partial(_wide_plan, method, horizon, source)
    for batch in (windows[start : start + size] for start in range(0, len(windows), size)):
        grams = direct_grams(source, batch, True) if gram is None else window_grams(whole, gram, batch)
        outcomes += [attempt(plan, window, grams.pop(0), counts[window]) for window in batch]
    return outcomes


def _wide_plan(
    method: Method, horizon: int, source: Source, window: Window, gram: Array, counted: Any
) -> Plan:
    first = int(method.levels)
    require_variation(gram.diagonal()[first : first + window.fitted].sum())
    frame = coordinates(gram, first + window.fitted)
    found = _predict(method, frame.values[first:], frame.values[0] * first, source, window, horizon, counted)
    kernel = found.values if callable(found.values) else partial(_lifted, frame.weights(found.values))
    return Plan(window, kernel, (), found.counts)


def _lifted(weights: Array, block: Block, window: Window) -> Array:
    """A forecast is a weighted sum of the window's centred curves, and perhaps first of their mean."""
    mean, moves = block.combined(window, weights[..., -window.fitted :])
    return mean * (1 + weights[..., : -window.fitted].sum(axis=-1))[..., None, None] + moves


def _predict(
    method: Method, values: Array, level: Array, source: Source, window: Window, horizon: int, counted: Any
) -> Prediction:
    window.require(method.least)
    require_variation(np.ptp(values[: window.fitted], axis=0).max())
    width, numbers = len(window.columns) * source.data.shape[2], period_numbers(source.time.values)
    place = window.fitted, window.origins, horizon, width, window.rows, numbers[window.rows]
    return method.predict(Sample(values, level, *place, len(source.series) == 1, counted))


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
    for places, rows in batches(present, fitted, BATCH_BYTES // block.values[0, 0].nbytes, method.skips):
        kept, dropped = np.append(window.rows[rows], window.rows[rows[-1] + 1 :]), rows[-1] + 1 - len(rows)
        own = replace(window, rows=kept, fitted=len(rows), origins=window.origins - dropped)
        values, mean, _ = block.centred(own, np.isin(np.arange(len(fitted)), places))
        values = np.ascontiguousarray(values.swapaxes(0, 1))
        varies = np.flatnonzero(np.ptp(values[:, : own.fitted], axis=1).any(axis=1))
        curves[:, :, places] = mean
        for chosen in [varies][: len(varies)] if method.batched else varies:
            place = own.fitted, own.origins, horizon, mean.shape[1], own.rows, numbers[own.rows]
            moves: Any = method.predict(Sample(values[chosen], mean[chosen], *place)).values
            curves[:, :, places[chosen]] += np.moveaxis(moves, 0, 2) if method.batched else moves
    return curves
