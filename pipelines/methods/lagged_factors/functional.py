"""Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series"."""

from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from .... import InputError
from ....ops.forecast.arma import by_functional_arma
from ....ops.forecast.prediction import by_own_components
from ....ops.methods.sparse_loadings import Sparse
from ....ops.types import Array
from ...config.keywords import Count, Share, checked, keywords_among, settings_from
from ...config.models import Offer
from ...config.words import counted
from ...panel.source import Curves, Source
from ...panel.usable import as_panel
from ..common.diagnostics import diagnose_fit
from ..common.results import model_result
from ..common.spec import Cost, Keywords, MethodSpec
from .estimate import EVIDENCE, Ridge, Settings, Size, describe, fit_factor_curves, form_of
from .matrix import projected_weight
from .residuals import Test, residual_tests
from .simulate import simulate_functional_factors


@checked
def functional_factors(
    curves: Curves,
    *,
    lags: Count = 4,
    weight: Literal["projected", "none", "diagonal"] = "projected",
    directions: Count = 12,
    rank: Literal["ratio"] | Count = "ratio",
    ridge: Ridge = 0.0,
    sparse: Literal["row", "column"] | None = None,
    threshold: Size | None = None,
    nonzero: Count | None = None,
    folds: Annotated[int, Field(ge=2)] = 5,
    orthogonal: bool = False,
    varimax: bool = False,
    scale: bool = False,
    test: Test = "bootstrap",
    alpha: Share = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """Fit Y_t(u) = A X_t(u) + ε_t(u): a few factor curves X, scalar loadings A and white noise ε.

    A spans the leading eigenvectors of a weighted sum of squared autocovariances, so the factors are what is
    serially dependent.

    Parameters
    ----------
    curves : Dataset or array
        From a store or `smooth`; or orthonormal coordinates (time, series, basis), NaN for a missing curve.
    lags : int
        The number of autocovariances whose weighted squares are summed.
    weight : {"projected", "none", "diagonal"}
        "projected" is the inverse covariance of a few random projections. "none" is the identity, and so is
        "diagonal", which integrates along u = v alone.
    directions : int
        The number of random projections in the weight, which should outnumber the factors.
    rank : int or "ratio"
        The number of factors, or "ratio" for where the ratio of successive eigenvalues is least.
    ridge : float or "auto"
        Added to each eigenvalue in that ratio. "auto" is the largest over the number of periods.
    sparse : {"row", "column"}, optional
        Leaves `nonzero` series with loadings: in all ("row"), or for each factor ("column").
    threshold : float, optional
        A sparse model drops the pairs of series whose autocovariance has a smaller norm. By default
        cross-validation chooses it; 0 skips that work.
    nonzero : int, optional
        How many series a sparse model leaves. By default cross-validation chooses.
    folds : int
        The number of blocks of consecutive periods in that cross-validation.
    orthogonal : bool
        Keeps the columns of `sparse="column"` orthogonal, by a greedy search that fails where they overlap.
    varimax : bool
        Rotates the loadings to be easier to read.
    scale : bool
        Gives every series unit variance first. Loadings and factors are then in those units.
    test : {"bootstrap", "zhang", "portmanteau"}
        Of each series' residuals for white noise. "bootstrap" looks `lags` periods back, and Zhang's test at
        all lags. The plain "portmanteau" is misled by clusters of volatility and by missing curves.
    alpha : float
        The false discovery rate of those tests.
    seed : int
        Of the random projections, with each series' name, and of Zhang's bootstrap.

    Returns
    -------
    Dataset
        `rank`, `loadings(series, factor)`, `factors(time, factor, basis)`, `eigenvalues(component)`,
        `ratio(component)`, `projection(series, direction)`, `mean(series, basis)`, `scale(series)`,
        `residual_p_value(series)` and `residual_dependent(series)`. A sparse model also has `nonzero`,
        `threshold(lag)` and, after cross-validation, `validation_distance(nonzero_tried)`.

    References
    ----------
    Guo, Qiao, Wang and Wang, "Factor modelling for high-dimensional functional time series".

    Examples
    --------
    >>> model = cp.functional_factors(cp.simulate_functional_factors(periods=80, series=30, rank=2))
    >>> model.loadings.shape, model.factors.shape
    ((30, 2), (80, 2, 50))
    """
    keywords = keywords_among(locals())
    settings = settings_from(Settings, keywords)
    _refuse_conflicts(settings)
    panel = as_panel(curves, scale=scale, least=settings.least_periods)
    estimate = fit_factor_curves(panel, settings)
    variables, coords, how = describe(estimate, settings)
    diagnostics = diagnose_fit(panel, lags, estimate.whitened, estimate.factors)
    tests, note = residual_tests(panel, estimate, keywords, diagnostics)
    variables |= tests | {
        "loadings": (("series", "factor"), estimate.loadings),
        "factors": (("time", "factor", "basis"), estimate.factors),
        "projection": (("series", "direction"), estimate.projection),
    }
    conclusion = f"{counted(variables['rank'], 'factor curve')}, {how}."
    evidence, notes = [["eigenvalues", "ratio"]], [note]
    if found := estimate.sparse:
        variables |= _sparse_variables(found)
        most = int((estimate.loadings != 0).sum(axis=0).max())
        loading = "Each loads on at most" if sparse == "column" else "The loadings are zero for all but"
        series = panel.shape[1]
        conclusion += (
            f" {loading} {most:,} of {series:,} series." if most < series else " The loadings are not sparse."
        )
        evidence += [["threshold"], ["validation_distance"]] if found.distances else [["threshold"]]
        if found.declined is not None:
            notes.append(
                "No autocovariance was thresholded: on held-out periods the loadings were no better with "
                f"the thresholds of least risk ({', '.join(f'{each:.3g}' for each in found.declined)})."
            )
    if estimate.residual > 1e-6:
        diagnostics.append(
            f"The loadings are settled only to {estimate.residual:.0e}: "
            "the last factor's eigenvalue is close to the next. Try another rank."
        )
    return model_result(
        panel,
        SPEC.name,
        keywords,
        variables,
        coords,
        conclusion=conclusion,
        evidence=evidence,
        notes=notes,
        diagnostics=diagnostics,
    )


def _refuse_conflicts(settings: Settings) -> None:
    if (settings.nonzero or settings.threshold) and not settings.sparse:
        raise InputError(
            'threshold and nonzero belong to a sparse model. Set sparse to "row" or "column" too.'
        )
    if settings.sparse and settings.weight != "projected":
        raise InputError(f'A sparse model needs the projected weight. Remove weight = "{settings.weight}".')
    if settings.sparse == "column" and settings.varimax:
        raise InputError('varimax would undo the zeros of sparse = "column". Choose one, or sparse = "row".')


def _sparse_variables(found: Sparse) -> dict[str, Any]:
    variables = {
        "nonzero": found.nonzero,
        "lag": np.arange(1, len(found.thresholds) + 1),
        "threshold": ("lag", found.thresholds),
    }
    if found.distances:
        variables["nonzero_tried"] = list(found.distances)
        variables["validation_distance"] = "nonzero_tried", list(found.distances.values())
    return variables


def _operators(source: Source, keywords: Keywords) -> dict[str, Array]:
    panel = as_panel(source, scale=keywords["scale"])
    if keywords["weight"] != "projected" or panel.tall:
        return {}
    whitened = projected_weight(panel, keywords["directions"], keywords["seed"]).whitened
    return {} if whitened is None else {"weighted_gram": whitened @ whitened.T}


SPEC = MethodSpec(
    name="functional-factors",
    fit=functional_factors,
    simulate=simulate_functional_factors,
    forms={
        "factors": form_of(fit_factor_curves, by_own_components),
        "arma": form_of(fit_factor_curves, partial(by_own_components, rule=by_functional_arma)),
    },
    cost=Cost(passes=5),
    evidence=EVIDENCE,
    operators=_operators,
    offer=Offer("curves", series=3, periods=8),
    formerly={"orthogonal": True, "test": "portmanteau"},
)
