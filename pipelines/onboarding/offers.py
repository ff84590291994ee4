"""The first models, from what the methods offer."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..config.models import Offer

Offers = Mapping[str, Offer]  # by method


class Size(NamedTuple):
    periods: int
    series: int
    has_curves: bool


class Choice(NamedTuple):
    name: str
    keys: dict[str, Any]
    idle: str  # why it cannot run yet, if so


def choose_model(size: Size, kind: str | None, offers: Offers) -> Choice:
    """The first offer that holds for this kind of field, or else for any; or else the nearest."""
    panel = "curves" if size.has_curves else "scalars"
    methods = [
        name
        for each in (kind, None)
        for name, offer in offers.items()
        if (offer.panel, offer.kind) == (panel, each)
    ]
    enough = [name for name in methods if size.series >= offers[name].series]
    method = next((name for name in enough if size.periods >= offers[name].periods), (enough or methods)[0])
    offer, idle = offers[method], ""
    if not enough:
        idle = "one series of single values has no factors. Add series, or make curves under [curves]"
    elif size.periods < offer.periods:
        idle = f"it needs about {offer.periods} periods, and the files have {size.periods}"
    return Choice(offer.name, {"method": method, **dict(offer.keys)}, idle)
