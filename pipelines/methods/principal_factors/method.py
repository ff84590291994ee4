"""`principal_factors`: labels and sentences for `ops.methods.principal_factors`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from .... import InputError
from ....ops.forecast.prediction import by_own_components
from ....ops.linalg.operators import stacked
from ....ops.methods import principal_factors as ops
from ....ops.stats.diagnostics import leading_scores, scores_trend
from ...config.keywords import Count, NonNegative, checked, keywords_among, settings_from
from ...config.models import Offer
from ...config.words import counted, label, some_names
from ...panel.reductions import require_room
from ...panel.scores import require_variation
from ...panel.source import Curves
from ...panel.usable import Moments, Panel, as_panel
from ..common.refitted import Factors, factor_form
from ..common.results import model_result
from ..common.spec import Cost, Evidence, Keywords, MethodSpec
from .figures import ends, factor_charts
from .simulate import simulate_principal_factors
from .sweeps import sweep_of

LEAST_PERIODS = 8
NAMED = 5  # at each end of a factor, in its sentence
TRENDING = (
    "The factors trend, and series that each wander by themselves also seem to share such factors. "
    "Use returns or differences."
)


@checked
def principal_factors(
    curves: Curves,
    *,
    rank: Literal["test"] | NonNegative = "test",
    max_rank: Count = 20,
    threshold: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 1.15,
    clip: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 3.0,
    seed: int = 0,
) -> xr.Dataset:
    """Fit Y_t(u) = μ(u) + scale · (A F_t(u) + ε_t(u)): the few curves F that move the series together.

    For returns these are the market and its sectors. Each series is measured in its own usual size, no
    curve has more than a bounded pull, and a missing curve has none.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    rank : int or "test"
        The number of factors, or "test" for as many as stand out from noise, which may be 0.
    max_rank : int
        The most factors that the test accepts. It never accepts more than half the series.
    threshold : float
        How many times a factor's singular value must exceed that of the same remainder with nothing common.
    clip : float
        A residual curve counts as at most this many times as large as its series' median one.
    seed : int
        Of the test's random signs and shifts, with each series' name.

    Returns
    -------
    Dataset
        `rank`, orthonormal `loadings(series, factor)`, `factors(time, factor, basis)`, the `share(factor)`
        of the variation and each series' `series_share(series)`, `eigenvalues(component)` with the
        `noise_ratio(component)` that was held against `threshold`, `mean(series, basis)`, `scale(series)`,
        and the number of curves `clipped(series)`. Loadings and factors are in units of `scale`.

    References
    ----------
    Hong, Sheng and Dobriban, "Selecting the number of components in PCA via random signflips".

    Examples
    --------
    >>> model = cp.principal_factors(cp.simulate_principal_factors(120, series=40, spread=2))
    >>> int(model["rank"]), model.loadings.shape, model.factors.shape
    (3, (40, 3), (120, 3, 7))
    """
    keywords = keywords_among(locals())
    settings, panel = settings_from(ops.Settings, keywords), as_panel(curves, least=LEAST_PERIODS)
    sweep = sweep_of(panel)
    fit = _estimate(panel, sweep, settings)
    shares, found = ops.shares(sweep, fit, clip), len(fit.factors)
    variables = {
        "rank": found,
        "eigenvalues": ("component", fit.eigenvalues),
        "noise_ratio": ("component", fit.ratios),
        "share": ("factor", shares.factors),
        "series_share": ("series", shares.series),
        "clipped": ("series", shares.clipped),
        "loadings": (("series", "factor"), fit.own.loadings),
        "factors": (("time", "factor", "basis"), fit.factors.swapaxes(0, 1)),
    }
    trending = found and scores_trend(leading_scores(stacked(fit.factors.swapaxes(0, 1))))
    return model_result(
        replace(panel, fill="none", own_moments=_moments(fit)),
        SPEC.name,
        keywords,
        variables,
        {"component": np.arange(1, len(fit.eigenvalues) + 1), "factor": np.arange(1, found + 1)},
        conclusion=_conclusion(shares, settings),
        evidence=[["eigenvalues", "noise_ratio"], ["series_share"]],
        notes=[*_factor_notes(panel, fit, shares, settings), *_treatment(panel, fit, shares)],
        diagnostics=[TRENDING] if trending else [],
    )


def _estimate(panel: Panel, sweep: ops.Sweep, settings: ops.Settings) -> ops.Fit:
    periods, _, size = panel.shape
    require_room(panel, "The search for factors", ops.held(*panel.shape), 1)
    fit = ops.estimate(sweep, panel.series, periods, size, settings)
    require_variation(fit.own.scale.max())
    if settings.rank != "test" and (most := len(fit.factors)) < settings.rank:
        raise InputError(f"rank is {settings.rank}, and the curves allow {most}. Set it to {most} or less.")
    return fit


def _moments(fit: ops.Fit) -> Moments:
    return Moments(
        fit.own.centre, np.zeros_like(fit.own.centre), np.where(fit.own.scale > 0, fit.own.scale, 1)
    )


def _factors(panel: Panel, keywords: Keywords) -> Factors:
    fit = _estimate(panel, sweep_of(panel), settings_from(ops.Settings, keywords))
    return Factors(fit.own.loadings, fit.factors.swapaxes(0, 1), _moments(fit))


def _conclusion(shares: ops.Shares, settings: ops.Settings) -> str:
    rank, tested = len(shares.factors), settings.rank == "test"
    if not rank:
        return "No principal factor" + (
            ": the series move together no more than by chance." if tested else ", as given."
        )
    how = "above the noise" if tested else "as given"
    return f"{counted(rank, 'principal factor')}, {how}, with {shares.factors.sum():.1%} of the variation."


def _factor_notes(panel: Panel, fit: ops.Fit, shares: ops.Shares, settings: ops.Settings) -> Iterator[str]:
    for index, (share, loadings) in enumerate(zip(shares.factors, fit.own.loadings.T, strict=True), 1):
        sides = [", ".join(map(str, panel.series[side])) for side in ends(loadings, NAMED)]
        same = max(np.mean(loadings > 0), np.mean(loadings < 0))
        together = f", and moves {same:.0%} of the series the same way" if same > 0.8 else ""
        named = f" Highest: {sides[0]}. Lowest: {sides[1]}." if sides[1] else ""
        yield f"Factor {index} has {share:.1%} of the variation{together}.{named}"
    if fit.capped and len(fit.factors) == settings.max_rank:
        yield "More factors stand out from the noise. Raise max_rank to have them."
    elif fit.capped:
        yield f"More factors may stand out, but {panel.shape[1]:,} series cannot tell them from noise."


def _treatment(panel: Panel, fit: ops.Fit, shares: ops.Shares) -> Iterator[str]:
    if holes := int((~panel.present).sum()):
        yield f"Fitted without {counted(holes, 'missing curve')} ({holes / panel.present.size:.1%})."
    if (still := fit.own.scale == 0).any():
        yield f"No loadings for {still.sum():,} series that never move: {some_names(panel.series[still])}."
    if clipped := int(shares.clipped.sum()):
        worst = int(np.argmax(shares.farthest))
        yield (
            f"Bounded the pull of {counted(clipped, 'far curve')} ({clipped / panel.present.sum():.1%}). The "
            f"farthest is {panel.series[worst]} on {label(panel.time[shares.when[worst]])}, at "
            f"{shares.farthest[worst]:,.0f} times its usual size."
        )


SPEC = MethodSpec(
    name="principal-factors",
    fit=principal_factors,
    simulate=simulate_principal_factors,
    forms={"factors": factor_form(_factors, by_own_components, lambda _: LEAST_PERIODS)},
    cost=Cost(passes=12, held=lambda periods, series, size, keywords: ops.held(periods, series, size)),
    evidence={"noise_ratio": Evidence("How far each component stands out from noise", "threshold")},
    figures=factor_charts,
    offer=Offer("curves", series=4, periods=LEAST_PERIODS, kind="price"),
)
