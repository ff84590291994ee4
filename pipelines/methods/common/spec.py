"""What a method declares. Commands, flows, the plan, forecasts and the report know it by this alone."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from ....ops.types import Array
from ...config.models import Offer
from ...panel.source import Source
from .plans import Forecaster
from .sequential import Sequential

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Keywords = Mapping[str, Any]


class Form(NamedTuple):
    """One way in which a method forecasts.

    `forecaster` fits windows of the past, for bands and backtests. `rule` takes a model alone and a horizon,
    and gives the (horizon, series, basis) curves less the model's mean. Where there is no rule, or it gives
    None for a model that lacks something, the forecast is fitted from the curves.
    """

    forecaster: Callable[[Keywords], Forecaster]
    rule: Callable[[xr.Dataset, int], Array | None] | None = None


class Cost(NamedTuple):
    """For the plan. `held` takes the numbers of periods, series and basis functions, and the keywords."""

    passes: int = 1  # over the panel, at the least, beside the shared Gram matrix
    held: Callable[[int, int, int, Keywords], int] | None = None  # numbers at once, beside that matrix
    remedy: str = ""  # for a budget that cannot hold them
    ahead: Callable[[int], int] | None = None  # numbers for each series and point in a forecast, by horizon


class Evidence(NamedTuple):
    """How the report draws a variable that a model gives as evidence."""

    title: str
    limit: str | None = None  # the keyword that it is held against


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str  # how to read it
    alt: str  # what it shows, for those who cannot see it
    draw: Callable[["Axes"], object]


@dataclass(frozen=True, kw_only=True)
class MethodSpec:
    name: str
    fit: Callable[..., xr.Dataset]  # takes the curves; its typed keywords are the method's settings
    simulate: Callable[..., xr.Dataset]  # takes `periods` and `seed`, and gives curves that suit the method
    # Each variable that holds a chosen count, with the dimensions along which it was chosen.
    counts: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: {"rank": ("factor", "component")})
    forms: Mapping[str, Form | Sequential] = field(default_factory=dict)  # "factors" is the default
    cost: Cost = field(default_factory=Cost)
    stationary: bool = True  # whether the diagnostics warn of curves that trend
    evidence: Mapping[str, Evidence] = field(default_factory=dict)  # any other is titled by its name
    figures: Callable[[xr.Dataset], Iterable[Chart]] | None = None  # beside evidence, loadings and factors
    operators: Callable[[Source, Keywords], Mapping[str, Array]] | None = None  # (time, time), to be stored
    offer: Offer | None = None
    # What a stored model means by the keywords that it lacks, since they were added after it was fitted.
    formerly: Keywords = field(default_factory=dict)
