"""The tests on a panel as one stacked curve, and on each series by itself."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .... import InputError
from ....ops.forecast.trends import Past, fit_rule, fit_rules
from ....ops.linalg.eigen import loading_signs
from ....ops.linalg.ragged import stack_ragged
from ....ops.methods.stochastic_trends import (
    JUDGED_LAGS,
    Settings,
    TrendFit,
    fit_trends,
    orthonormal_loadings,
    regressors,
    residuals,
    top_down,
)
from ....ops.stats.diagnostics import Verdict, judge
from ....ops.stats.discovery import adjusted_p_values
from ....ops.stats.trend_tables import MOST_TRENDS, critical_values
from ....ops.types import Array
from ...calendar.spacing import period_numbers
from ...config.words import counted
from ...execution.memory import SOLVER_COPIES
from ...panel.reductions import combine_periods, inner_products
from ...panel.scores import Scores, principal_scores
from ...panel.source import Source
from ...panel.spanning import held_values, on_spanning, varying
from ...panel.usable import Panel, as_panel
from ..common.diagnostics import diagnose, diagnose_curves, diagnose_each, verdict_of
from ..common.each import OK, fit_each, pop_verdict, series_fill, tally
from ..common.results import NoDynamics, model_result
from ..common.spec import Keywords
from ..common.stacked import panel_fill
from .forecast import RULE_DIMS, count_trends, held_rule, terms_until
from .sentences import how_counted, open_ended, passed_over, weakness

NAME = "stochastic-trends"
MOST_FOR_RULE = 2**23  # scores of all the components, beyond which a model forecasts only with its curves
DIMS = {
    "trends": (),
    "statistic": ("null",),
    "p_value": ("null",),
    "eigenvalues": ("component",),
    "loadings": ("basis", "factor"),
    "factors": ("time", "factor"),
}


def held(periods: int, series: int, size: int, keywords: Keywords) -> int:
    """The scores for the forecast rule, or before them the series that are tested."""
    dimensions = series * size
    scores = periods * min(periods, dimensions)
    return max(SOLVER_COPIES * scores if scores <= MOST_FOR_RULE else 0, held_values(periods, dimensions))


def fit_stacked(source: Source, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    panel = plain = as_panel(source, fill=panel_fill(settings.fill), least=settings.least_periods)
    (periods, series, size), season = panel.shape, period_numbers(source.time.values)[panel.rows]
    alone, terms = len(source.series) == 1, regressors(settings, panel.rows, season)
    settings = settings.alone(size, periods) if alone else settings
    with_rule, paths, notes = periods * min(periods, series * size) <= MOST_FOR_RULE, None, []
    if not alone and (settings.reduces or (settings.fill == "common" and not panel.present.all())):
        (filling, (fit, white, paths)), width, notes = on_spanning(panel, partial(count_trends, settings))
        panel = replace(panel, paths=varying(filling, panel.present)) if panel.fill == "mean" else panel
        loadings, factors = _by_regression(panel, fit.factors, centred=bool(terms.shape[1]))
    else:
        width, white = series * size, verdict_of(panel, JUDGED_LAGS, settings.reduction != "levels").white
        fit, loadings = _by_scores(panel, terms, settings.given(white), with_rule)
        factors = fit.factors
    if not fit.components:
        principal_scores(plain, 1)  # refuses curves that never change, in its own words
        raise InputError("The curves are their deterministic terms and nothing else. Check the data.")
    if fit.trends < (settings.trends or 0):
        raise InputError(
            f"trends is {settings.trends}, more than the curves span. Set it to {fit.trends} or less."
        )

    flips = loading_signs(loadings.reshape(series * size, fit.trends), factors)
    variables: dict[str, Any] = {name: (dims, getattr(fit, name)) for name, dims in DIMS.items()}
    variables["loadings"] = ("series", "basis", "factor"), loadings * flips
    variables["factors"] = ("time", "factor"), factors * flips
    variables["critical_value"] = "null", _critical(settings, len(fit.statistic))
    if with_rule:
        variables |= _rule_of(panel, season, paths, _for_rule(settings, white))
    if settings.seasons:
        variables["season"] = "time", season % settings.seasons

    if fit.components == settings.kept(len(fit.statistic)) and fit.components < width:
        which = "directions of largest change" if settings.reduces else "leading principal components"
        notes.append(f"Tested the {fit.components} {which}.")
    if len(fit.statistic) > settings.max_trends:
        notes.append(f"The tests ended at max_trends, and started again from {len(fit.statistic)}.")
    dynamic = fit.trends and not white
    diagnostics = diagnose_curves(panel) if dynamic else diagnose(plain, JUDGED_LAGS, stationary=False)
    if fit.open_ended:
        diagnostics.append(f"The tests ended at their largest null: {open_ended(settings)}")
    overruled = settings.given(white) != settings and top_down(fit.p_value, settings.alpha)
    how = (
        "since the series that were tested show no serial dependence" if overruled else how_counted(settings)
    )
    if not fit.trends and any(isinstance(each, NoDynamics) for each in diagnostics):
        notes.append(f"Counted 0 stochastic trends, {how}.")
    return model_result(
        panel,
        NAME,
        keywords,
        variables,
        _numbered(len(fit.statistic), len(fit.eigenvalues), fit.trends),
        conclusion=f"{counted(fit.trends, 'stochastic trend')}{' or more' if fit.open_ended else ''}, {how}.",
        evidence=[["statistic", "critical_value", "p_value"]],
        notes=notes + ([] if overruled else passed_over(fit, settings)),
        diagnostics=diagnostics + (weakness(settings, fit.components, periods) if fit.trends else []),
    )


def _by_regression(panel: Panel, paths: Array, centred: bool) -> tuple[Array, Array]:
    """Loadings and factors whose product is each series' regression on (time, trend) paths."""
    if not paths.shape[1]:
        return np.zeros((*panel.shape[1:], 0)), paths
    weights = np.linalg.pinv(paths).T
    slopes = combine_periods(panel, weights)
    return orthonormal_loadings(slopes if centred else slopes + panel.mean[..., None] * weights.sum(0), paths)


def _by_scores(panel: Panel, terms: Array, settings: Settings, with_rule: bool) -> tuple[TrendFit, Array]:
    """The tests on the whole panel, and its loadings."""
    # With an intercept alone, the residuals' leading components are those of the centred curves.
    tested = settings.kept(MOST_TRENDS) if terms.shape[1] == 1 and not settings.reduces else None
    scores = principal_scores(panel, None if with_rule else tested)
    values, level = (scores.values, None) if terms.shape[1] else _with_level(panel, scores)
    fit = fit_trends(residuals(values[:, :tested], terms), settings)
    directions = np.pad(fit.loadings, ((0, values.shape[1] - len(fit.loadings)), (0, 0)))
    return fit, _lifted(scores, level, directions)


def _rule_of(panel: Panel, season: Array, paths: Array | None, settings: Settings) -> dict[str, Any]:
    scores = principal_scores(panel)
    values, level = _with_level(panel, scores) if settings.limit == "none" else (scores.values, None)
    past = Past(values - values.mean(axis=0), values.mean(axis=0), len(values), panel.mean.size, paths)
    rule = held_rule(fit_rule(past, terms_until(settings, panel.rows, season), settings))
    curves = ("series", "basis", "term"), _lifted(scores, level, rule["forecast_curves"])
    return {name: (dims, rule[name]) for name, dims in RULE_DIMS.items()} | {"forecast_curves": curves}


def _for_rule(settings: Settings, white: Array | bool) -> Settings:
    """With the components of the levels, a forecast takes the tests' count even for white noise."""
    return settings if settings.reduction == "levels" else settings.given(white)


def _with_level(panel: Panel, scores: Scores) -> tuple[Array, Array]:
    """Coordinates of the uncentred curves, and the unit curve of the last: the rest of the mean."""
    inside = scores.values.T @ inner_products(panel, panel.mean[..., None]) / scores.squares[:, None]
    outside = panel.mean - _lifted(scores, None, inside)[..., 0]
    length = np.linalg.norm(outside) * (len(inside) < outside.size)
    return np.pad(scores.values, ((0, 0), (0, 1))) + np.append(inside, length), outside / (length or np.inf)


def _lifted(scores: Scores, level: Array | None, directions: Array) -> Array:
    curves, flips = scores.lift(directions[: scores.values.shape[1]])
    curves *= flips
    return curves if level is None else curves + level[..., None] * directions[-1]


def fit_series(source: Source, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    season, rows = period_numbers(source.time.values), np.flatnonzero(source.present.any(axis=1))
    general = settings.alone(source.data.shape[2], len(season))
    kernel = partial(_fit_batch, settings if settings.reduces else general, rows, season[rows])
    fits = fit_each(
        source,
        kernel,
        DIMS | RULE_DIMS | dict.fromkeys(("open_ended", "plausible", *Verdict._fields), ()),
        np.arange(len(season)),
        season,
        least=settings.least_periods,
        fill=series_fill(settings.fill),
        centre=settings.limit != "none",
    )
    verdict, unended, plausible = pop_verdict(fits), *map(fits.arrays.pop, ("open_ended", "plausible"))
    nulls, adjusted = fits["statistic"].shape[1], adjusted_p_values(fits["p_value"])
    standing = np.where(np.arange(nulls) < plausible[:, None], adjusted, np.nan)
    controlled = np.where(fits.fitted, top_down(standing, settings.alpha), np.nan)
    controlled[verdict.white & (general.components == "auto" or general.gated)] = 0
    variables = fits.variables | {
        "critical_value": ("null", _critical(settings, nulls)),
        "adjusted_p_value": (("series", "null"), adjusted),
        "adjusted_trends": ("series", controlled),
    }
    if settings.seasons:
        variables["season"] = "time", season[fits.panel.rows] % settings.seasons
    diagnostics = diagnose_each(fits.panel.series, verdict, JUDGED_LAGS, stationary=False)
    counts = not any(isinstance(each, NoDynamics) for each in diagnostics)
    if counts and (unended == 1).any():
        diagnostics.append(
            f"The tests of {fits.names(unended == 1)} ended at their largest null: {open_ended(settings)}"
        )
    if counts and (found := fits["trends"] > 0).any():
        diagnostics += weakness(general, fits["eigenvalues"].shape[1], fits["periods"][found].min())
    return model_result(
        fits.panel,
        NAME,
        keywords,
        variables,
        _numbered(nulls, fits["eigenvalues"].shape[1], fits["loadings"].shape[2]),
        conclusion=f"Stochastic trends, {how_counted(settings)}: {tally(fits['trends'])}. "
        f"With false discovery control: {tally(controlled)}.",
        evidence=[["trends", "adjusted_trends", "status"], ["p_value"]],
        notes=fits.notes,
        diagnostics=diagnostics + diagnose_curves(fits.panel),
    )


def _fit_batch(
    settings: Settings, rows: Array, numbers: Array, batch: Array, steps: Array, season: Array
) -> dict[str, Array]:
    """`rows` and `numbers` are the `steps` and `season` of the whole panel, which may end later."""
    fitted, size = batch.shape[1:]
    settings, means = settings.alone(size, fitted) if settings.reduces else settings, batch.mean(axis=1)
    terms = regressors(settings, steps, season)
    verdict = judge(batch - means[:, None], JUDGED_LAGS, bootstrap=settings.reduction != "levels")
    onward = np.isin(rows, steps) | (rows > steps[-1])
    carried = np.minimum(np.arange(onward.sum()), fitted - 1)
    fits, pasts, ruling = [], [], [_for_rule(settings, white) for white in verdict.white]
    for values, mean, white, rule in zip(batch, means, verdict.white, ruling, strict=True):
        fits.append(fit_trends(residuals(values, terms), own := settings.given(white)))
        pasts.append(
            Past(values[carried] - mean, mean, fitted, size, None, fits[-1].loadings if own == rule else None)
        )
    rules = fit_rules(pasts, terms_until(settings, rows[onward], numbers[onward]), ruling)
    found = stack_ragged(
        enumerate(fit._asdict() | held_rule(rule) for fit, rule in zip(fits, rules, strict=True))
    )
    status = np.where(found["trends"] < (settings.trends or 0), "too few dimensions", OK)
    status = np.where(found["components"] > 0, status, "deterministic")
    return found | verdict._asdict() | {"status": status}


def _critical(settings: Settings, nulls: int) -> Array:
    return critical_values(settings.test, settings.limit, settings.alpha, nulls)


def _numbered(nulls: int, components: int, factors: int) -> dict[str, Array]:
    sizes = {"null": nulls, "component": components, "factor": factors}
    return {dim: np.arange(1, size + 1) for dim, size in sizes.items()}
