"""The estimator on a panel as one stacked curve, and on each series by itself."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .... import InputError
from ....ops.linalg.ragged import stack_ragged
from ....ops.methods.unit_root_factors import (
    Settings,
    UnitRootFit,
    complete_relations,
    fit_batch,
    fit_unit_roots,
    panel_roots,
    truncate,
)
from ....ops.stats.diagnostics import Verdict, judge
from ....ops.stats.discovery import adjusted_p_values
from ....ops.types import Array
from ...config.keywords import settings_from
from ...config.words import counted
from ...panel.reductions import require_room, sum_of_squares
from ...panel.scores import Scores, principal_scores
from ...panel.source import Curves
from ...panel.spanning import Spanning, held_values, on_spanning, varying
from ...panel.usable import as_panel
from ..common.diagnostics import diagnose, diagnose_curves, diagnose_each
from ..common.each import OK, fit_each, pop_verdict, series_fill, tally
from ..common.results import NoDynamics, model_result
from ..common.spec import Keywords
from ..common.stacked import panel_fill

NAME = "unit-root-factors"
REMEDY = " Or lower its components."
LISTED = 512  # dimensions up to which the cointegrating space is spelt out
LIFT_BYTES = 2**27  # of loadings made in one pass; twice as many are held in single precision
MANY = 20  # stationary factors
COPIES = 6  # of the scores, that the estimator holds at once
DIMS = {
    "trends": (),
    "rank": (),
    "prominent": (),
    "eigenvalues": ("component",),
    "autocorrelation": ("component",),
    "trend_criterion": ("trends_tried",),
    "stationary_eigenvalues": ("stationary_component",),
    "statistic": ("null",),
    "critical_value": ("null",),
    "p_value": ("null",),
    "criterion": ("rank_tried",),
    "noise_eigenvalues": ("noise_component",),
    "trend_loadings": ("basis", "trend"),
    "trend_factors": ("time", "trend"),
    "loadings": ("basis", "factor"),
    "factors": ("time", "factor"),
    "cointegrating": ("basis", "relation"),
}
TABLES = (["trend_criterion"], ["statistic", "critical_value", "p_value"], ["criterion"])  # of some selectors
EVIDENCE = (  # of the counts, which in a panel with holes are those of the series that span it
    "eigenvalues",
    "autocorrelation",
    "stationary_eigenvalues",
    "white_p_value",
    *(name for names in TABLES for name in names),
)
RULES = {
    None: "by their absolute autocorrelations",
    "signed": "by their autocorrelations",
    "bai": "by Bai's criterion",
    "ljung-box": "by Ljung-Box tests",
    "tsay": "by Tsay's white-noise tests",
    "chang-yao-zhou": "by Chang, Yao and Zhou's white-noise tests",
    "ratio": "by Lam and Yao's ratio",
    "bai-ng": "by Bai and Ng's criterion",
}


def _count(settings: Settings, spanning: Spanning) -> tuple[Settings, dict[str, Array], Array]:
    """The settings with the counts found, their evidence, and the paths that fill holes."""
    fit, paths = panel_roots(*spanning[:3], settings)
    return settings.counted_as(fit), {name: getattr(fit, name) for name in EVIDENCE}, paths


def held(periods: int, series: int, size: int, keywords: Keywords) -> int:
    dimensions = series * size
    kept = min(settings_from(Settings, keywords).kept or periods, periods, dimensions)
    return max(COPIES * periods * kept, held_values(periods, dimensions))


def fit_stacked(curves: Curves, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    panel = plain = as_panel(curves, fill=panel_fill(settings.fill), least=settings.least_periods)
    periods, series, size = panel.shape
    require_room(panel, "The components", held(*panel.shape, keywords), 1, REMEDY)
    count, used, counted_on, width, notes = settings.kept, settings, {}, series * size, []
    if settings.fill == "common" and not panel.present.all():
        (used, counted_on, paths), width, notes = on_spanning(panel, partial(_count, settings))
        panel = replace(panel, paths=varying(paths, panel.present))
    scores = principal_scores(panel, count)
    total = sum_of_squares(panel)
    cut = len(scores.squares) == count and len(scores.squares) < min(periods - 1, series * size)
    fit = fit_unit_roots(scores.values, used, series * size, cut * max(0, total - scores.squares.sum()))
    fit = fit._replace(**counted_on)
    found, trends, rank = fit._asdict(), int(fit.trends), int(fit.rank)
    if _short(found, settings):
        raise InputError(
            f"trends and rank come to more than the {counted(len(fit.eigenvalues), 'principal component')} "
            f"there are. Lower them{', or raise components' if cut else ''}."
        )
    variables = {name: (dims, found[name]) for name, dims in DIMS.items()} | _lifted(scores, fit)
    if series * size > LISTED:
        del variables["cointegrating"]
    variables["noise"] = ("time", "noise_component"), scores.values @ fit.white

    diagnostics = diagnose(panel if trends else plain, settings.lags, stationary=False)
    if cut:
        share = scores.squares.sum() / total
        notes.append(f"Ran on the {count:,} leading principal components, with {share:.1%} of the variance.")
    if 0 < rank == len(fit.statistic) and (cut or rank < len(fit.stationary_eigenvalues)):
        diagnostics.append(
            "None of the components tested is white noise, so the rank is a lower bound. "
            'For a few strong factors, set rank = "ratio".'
        )
    elif rank > MANY and len(fit.statistic):
        diagnostics.append(
            "The tests count all serial dependence, and so many factors suggest that each series has some "
            'of its own. For a few strong factors, set rank = "ratio".'
        )
    static = any(isinstance(each, NoDynamics) for each in diagnostics)
    if static and not trends:
        notes.append(f"Counted 0 unit-root trends, {RULES.get(settings.trends, 'as given')}.")
    white = static or fit.white_p_value > settings.alpha
    if rank and white and settings.rule(width) == "ljung-box":
        diagnostics.append(
            "A joint test of the stationary components finds no serial dependence, so what the Ljung-Box "
            "tests take for factors may be noise."
        )
    conclusion = (
        f"{counted(trends, 'unit-root trend')}, {RULES.get(settings.trends, 'as given')}, and "
        f"{counted(rank, 'stationary factor')}, {RULES.get(settings.rule(width), 'as given')}."
    )
    evidence = [["eigenvalues", "autocorrelation"], *_keep_tables(variables)]
    coords = _numbered(variables, settings)
    return model_result(
        panel,
        NAME,
        keywords,
        variables,
        coords,
        conclusion=conclusion,
        evidence=evidence,
        notes=notes,
        diagnostics=diagnostics,
    )


def _lifted(scores: Scores, fit: UnitRootFit) -> dict[str, Any]:
    """The variables that depend on turning directions among the scores into curves."""
    _, series, size = scores.panel.shape
    trends, rank, width = int(fit.trends), int(fit.rank), series * size
    directions = np.hstack([fit.trend_loadings, fit.loadings, fit.cointegrating][: 2 + (width <= LISTED)])
    count, step = directions.shape[1], max(1, LIFT_BYTES // (8 * width))
    curves, flips = np.empty((series, size, count), "f4" if count > 2 * step else "f8"), np.empty(count)
    for part in (slice(start, start + step) for start in range(0, count, step)):
        curves[..., part], flips[part] = scores.lift(directions[:, part])
    first, second, others = np.split(curves, [trends, trends + rank], axis=2)
    if width <= LISTED:
        others = complete_relations(first.reshape(width, -1), others.reshape(width, -1)).reshape(
            series, size, -1
        )
    return {
        "trend_loadings": (("series", "basis", "trend"), first),
        "trend_factors": (("time", "trend"), fit.trend_factors * flips[:trends]),
        "loadings": (("series", "basis", "factor"), second),
        "factors": (("time", "factor"), fit.factors * flips[trends : trends + rank]),
        "cointegrating": (("series", "basis", "relation"), others),
    }


def fit_series(curves: Curves, settings: Settings, keywords: dict[str, Any]) -> xr.Dataset:
    dims = DIMS | dict.fromkeys(("white_p_value", *Verdict._fields), ())
    kernel = partial(_fit_batch, settings=settings)
    fits = fit_each(curves, kernel, dims, least=settings.least_periods, fill=series_fill(settings.fill))
    verdict = pop_verdict(fits)
    white_p_value = fits.arrays.pop("white_p_value")
    variables, columns = fits.variables, ["trends", "rank"]
    conclusion = f"Unit-root trends: {tally(fits['trends'])}. Stationary factors: {tally(fits['rank'])}."
    if not np.isnan(white_p_value).all():
        adjusted = adjusted_p_values(white_p_value)
        controlled = np.where(adjusted > settings.alpha, 0, fits["rank"])
        variables |= {"adjusted_p_value": ("series", adjusted), "adjusted_rank": ("series", controlled)}
        columns += ["adjusted_p_value", "adjusted_rank"]
        conclusion += f" With false discovery control: {tally(controlled)}."
    _keep_tables(variables)
    return model_result(
        fits.panel,
        NAME,
        keywords,
        variables,
        _numbered(variables, settings),
        conclusion=conclusion,
        evidence=[[*columns, "status"]],
        notes=fits.notes,
        diagnostics=diagnose_each(fits.panel.series, verdict, settings.lags, stationary=False)
        + diagnose_curves(fits.panel),
    )


def _fit_batch(batch: Array, settings: Settings) -> dict[str, Array]:
    leading, rest = truncate(batch, settings.kept)
    groups = fit_batch(leading, settings, batch.shape[2], rest)
    found = stack_ragged((members, fit._asdict()) for members, fit in groups)
    status = np.where(_short(found, settings), "too few dimensions", OK)
    return found | judge(batch, settings.lags)._asdict() | {"status": status}


def _short(found: dict[str, Array], settings: Settings) -> Array:
    """Whether the curves span fewer dimensions than the numbers given."""
    trends, rank = (each if isinstance(each, int) else 0 for each in (settings.trends, settings.rank))
    return (found["trends"] < trends) | (found["rank"] < rank)


def _keep_tables(variables: dict[str, Any]) -> list[list[str]]:
    """Drop the evidence of the selectors that did not run, and name the rest."""
    for names in TABLES:
        if not variables[names[0]][1].size:
            for name in names:
                del variables[name]
    return [names for names in TABLES if names[0] in variables]


def _numbered(variables: dict[str, Any], settings: Settings) -> dict[str, Array]:
    first = {"null": 0, "trends_tried": 0, "rank_tried": int(settings.rank == "ratio")}
    return {
        dim: first.get(dim, 1) + np.arange(size)
        for dim, size in xr.Dataset(variables).sizes.items()
        if isinstance(dim, str) and dim not in ("time", "series", "basis")
    }
