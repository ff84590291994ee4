"""Forecasts and a backtest's sums, for a method that learns one period at a time."""

from collections.abc import Iterable
from functools import partial
from itertools import chain

import numpy as np
import xarray as xr

from ...ops.forecast.bands import pinball
from ...ops.types import Array
from ..execution.engine import current_engine
from ..execution.spill import loaded, spilled
from ..methods.common.sequential import Outlook, Sequential, Turn, with_next
from ..panel.observed import Target
from .history import History
from .passes import over_series
from .result import VARIABLES, Asked, Made
from .scoring import Rules, Scores, Sums, covered, measures, score_baselines, update_sums
from .updating import Update

NOTE = "The bands come from the model's errors out of sample, scaled to each series' recent ones."


def from_outlook(outlook: Outlook, asked: Asked, seen: Array | None) -> Made:
    series, size = len(outlook.usual), (len(VARIABLES) + len(asked.quantiles)) * outlook.mean.nbytes
    runs = np.array_split(np.arange(series), min(series, 1 + 8 * size // current_engine().task_bytes))
    values = np.concatenate(
        [spilled(_with_bands(outlook.of(run), asked), len(run) / series) for run in runs], axis=2
    )
    warnings = list(outlook.warnings)
    unfitted, unbanded = loaded(np.isnan(values[:2, 0]).any(axis=2))
    if bare := int(np.sum(unbanded & ~unfitted)):
        warnings.append(f"Bands are NaN in {bare:,} series with too few past errors. More periods give them.")
    return Made(values, [NOTE], warnings, seen, outlook.usual)


def _with_bands(outlook: Outlook, asked: Asked) -> Array:
    values = np.empty((len(VARIABLES) + len(asked.quantiles), *outlook.mean.shape))
    for step, (mean, scale) in enumerate(zip(outlook.mean, outlook.scale, strict=True), 1):
        offsets = outlook.offsets(step, np.r_[_ends(asked.level), asked.quantiles])
        whole = np.where(scale == 0, 0, outlook.widest(step, asked.level) * scale)
        values[:, step - 1] = mean + np.array([0 * mean, *offsets[:2], -whole, whole, *offsets[2:]])
    return values


def _ends(level: float) -> Array:
    return np.array([1 - level, 1 + level]) / 2


def score_sequential(
    form: Sequential, history: History, rules: Rules, target: Target, rows: Array, columns: Array, refit: int
) -> tuple[Scores, Sums]:
    """The scores for the series at rising `columns`, and what was chosen at each origin."""
    source, (starts, stops), longest = history.source, np.array(rules.spans).T, int(rules.steps[-1])
    runs = np.split(np.arange(len(starts)), range(refit, len(starts), refit) if starts.any() else [])
    turns = chain.from_iterable(
        form.turns(source, history.keywords, int(starts[run[0]]), stops[run] - 1, longest) for run in runs
    )
    following = with_next(target.in_turn(source, rows[len(rows) - len(starts) :], columns), longest)
    (totals, own), chosen, made = _score_turns(rules, zip(turns, following, strict=True), columns)
    paths = 2 * len(rules.steps) * len(rules.baselines)
    slabs = list(
        over_series(source, columns, [], target, rows, paths, partial(score_baselines, rules), made.T)
    )
    totals["baselines"] = np.sum([each["baselines"] for each, _ in slabs], axis=0)
    own["baselines"] = np.concatenate([each["baselines"] for _, each in slabs], axis=-1)
    return (totals, own), chosen


def _score_turns(
    rules: Rules, turns: Iterable[tuple[Turn, list[Array]]], columns: Array
) -> tuple[Scores, Sums, Array]:
    steps, origins, points = len(rules.steps), len(rules.spans), len(rules.design)
    totals = {"model": np.zeros((steps, 5, origins)), "covered": np.zeros((steps, 4))}
    totals |= {"pinball": np.zeros((steps, 2, len(rules.quantiles))), "updated": np.zeros((steps, 8))}
    own, made, chosen = {"model": np.zeros((steps, 5, len(columns)))}, [], []
    names = ["mean", "lower", "upper", "actual"] if rules.keep else []
    own |= {name: np.full((origins, steps, points, len(columns)), np.nan) for name in names}
    if rules.keep and rules.seen == "each":
        own["next_point"] = np.empty((origins, points, len(columns)))
    if rules.keep and rules.space and rules.space.kind == "volume":
        own["usual"] = np.empty((origins, points, len(columns)))
    probabilities = np.r_[_ends(rules.level), rules.quantiles]
    for origin, (turn, following) in enumerate(turns):
        outlook, updated = turn.outlook.of(columns), turn.next_point.of(columns)
        made.append(~np.isnan(outlook.mean[0, :, 0]))
        chosen.append(turn.chosen)
        for name, each in (("next_point", updated.mean[0]), ("usual", outlook.usual)):
            if name in own:
                own[name][origin] = each.T
        if isinstance(rules.seen, int):
            seen = np.full(turn.outlook.mean.shape[1:], np.nan)
            seen[columns, : rules.seen] = following[0][:, : rules.seen]
            updated = turn.updated(seen).of(columns)
        for index, step in enumerate(rules.steps.tolist()):
            mean, offsets = outlook.mean[step - 1], outlook.offsets(step, probabilities)
            actual = following[step - 1] if step <= len(following) else np.full_like(mean, np.nan)
            errors, whole = actual - mean, outlook.widest(step, rules.level) * outlook.scale[step - 1]
            sums = measures(errors, actual, rules.space)
            totals["model"][index, :, origin] = sums.sum(axis=1)
            own["model"][index] += sums
            totals["covered"][index] += covered(errors, offsets[0], offsets[1], whole)
            totals["pinball"][index] += pinball(errors - offsets[2:], rules.quantiles)
            if rules.seen and step <= len(updated.mean):
                after = actual - updated.mean[step - 1]
                after[:, : rules.seen if step == 1 and isinstance(rules.seen, int) else 0] = np.nan
                update = Update(errors, after, *updated.offsets(step, probabilities[:2]))
                totals["updated"][index] += update_sums(update, actual, rules.space)
            for name, each in zip(names, (mean, *(mean + offsets[:2]), actual), strict=False):
                own[name][origin, index] = each.T
    return (
        (totals, own),
        {name: np.array([each[name] for each in chosen]) for name in chosen[0]},
        np.array(made),
    )


def chosen_variables(model: xr.Dataset, chosen: Sums) -> dict[str, xr.DataArray]:
    """What was chosen at each origin, labelled as in the model."""
    return {
        name: xr.DataArray(each, {dim: model[dim].values for dim in dims}, ("origin", *dims))
        for name, each in chosen.items()
        for dims in [model[name].dims]
    }
