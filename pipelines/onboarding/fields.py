"""What the values are: prices, volumes or plain measures; and so their fields and their smoothing."""

import re
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...ops.curves.suspects import placeholders
from ...storage.readers.lookup import NAMES, plain_name
from ...storage.readers.measures import measures_in
from ...storage.readers.source import Column
from .glance import Glance, is_calm
from .sampling import Sample
from .shape import measures

Keys = dict[str, Any]
MOST_FIELDS = 12
PRICES = (*NAMES["value"][: NAMES["value"].index("value")], "adjclose", "c", *NAMES["close"])


class Values(NamedTuple):
    fields: dict[str, Keys]  # none if `[source] value` says it all
    smooth: Keys
    kind: str | None  # of the first field
    assumed: list[str]


def _lines(seen: Sample) -> list[Any]:
    return [part["value"].to_numpy() for part in seen.rows.sort("time").partition_by("series")[:100]]


def _has_bars(look: Glance) -> bool:
    """Whether the value stands among an open, a high and a low, or a bid and an ask."""
    names = {plain_name(name) for row in look.find.table.headers for name in row[:100]}
    said = any("bars" in note or "bid and ask" in note for note in look.roles.notes)
    return said or len((names | set(measures_in(look.find.table))) & set(NAMES["bar"])) > 1


def is_traded(seen: Sample, look: Glance | None, value: Any) -> bool:
    """Whether the values may be an exchange's, by their header or else by how they move."""
    name = plain_name(str(value))
    if name in PRICES + NAMES["volume"] or (look and _has_bars(look)):
        return True
    return is_calm(_lines(seen), 0.005)


def no_values(seen: Sample) -> list[float]:
    """The numbers that stand where there is no value: 0 or -1 among prices, or a code such as -999."""
    if not (seen.rows["value"] <= 0).any():
        return []
    lines = [line[:20_000] for line in _lines(seen)]
    padded = np.array(
        [np.pad(line, (0, max(map(len, lines)) - len(line)), constant_values=np.nan) for line in lines]
    )
    with np.errstate(all="ignore"):
        return np.unique(padded[placeholders(padded)]).tolist()


def _volume(looks: list[Glance]) -> Column | None:
    """The column of volumes or sizes, if the files all have it and it holds any."""

    def own(look: Glance) -> Column | None:
        table, roles = look.find.table, look.roles
        if roles.wide:
            names = {plain_name(name): name for row in table.headers for name in row if row.count(name) > 1}
            names |= {name: name for name in measures_in(table)} if look.source.value else {}
            return next((names[each] for each in NAMES["volume"] if each in names), None)
        columns = look.find.usual(NAMES["volume"], "number")
        if not table.headers and _has_bars(look):
            columns = [each for each in look.numeric if each == roles.values[0] + 1]
        held = (each for each in columns if each in look.numeric and (look.numbers(each) > 0).any())
        return next((look.find.key(each) for each in held if not (look.numbers(each) < 0).any()), None)

    found = {own(look) for look in looks}
    return found.pop() if len(found) == 1 else None


def _others(looks: list[Glance]) -> list[str]:
    """The headers of the further measures of a long table, which the files all have and mostly fill."""

    def own(look: Glance) -> list[str]:
        roles = look.roles
        if roles.wide or len(roles.values) > 1:
            return []
        least = np.isfinite(look.numbers(roles.values[0])).sum() / 2
        columns = (each for each in measures(look, roles.series) if each != roles.values[0])
        keys = (look.find.key(each) for each in columns if np.isfinite(look.numbers(each)).sum() >= least)
        return [key for key in keys if isinstance(key, str)]

    each = [own(look) for look in looks]
    return [name for name in each[0] if all(name in names for names in each)] if each else []


def _field_names(headers: list[Any]) -> list[str]:
    names: list[str] = []
    for header in map(str, headers):
        name = (
            re.sub(r"[\W_]+", "-", re.sub(r"(?<=.)[(\[].*[)\]]", "", header).casefold()).strip("-")[:40]
            or "value"
        )
        names.append(f"{name}-{len(names) + 1}" if name in names else name)
    return names


def _basis(seen: Sample) -> Keys:
    steps = np.diff(np.unique(seen.rows["point"].to_numpy()))
    return {"basis": "natural-spline"} if 2 < len(steps) < 30 and steps.max() > 3 * steps.min() else {}


def _is_price(seen: Sample, looks: list[Glance], source: Keys, exchange: bool) -> bool:
    """Prices of power are no such prices: they swing by the hour, and may reach 0."""
    real = seen.rows.filter(~pl.col("value").is_in([float(each) for each in no_values(seen)]))
    name = plain_name(str(source.get("value")))
    if (real["value"] <= 0).any() or name in NAMES["aside"] + NAMES["volume"]:
        return False
    if exchange or any(map(_has_bars, looks)):
        return True
    named = name in PRICES or isinstance(source.get("value"), int)
    return named and (is_calm(_lines(seen), 0.01) or _volume(looks) is not None)


def find_values(
    seen: Sample, looks: list[Glance], source: Keys, curves: Keys, exchange: bool, chosen: bool
) -> Values:
    """`chosen`: the user named the value, so it is the only field."""
    value, timed = source.get("value"), "step" in curves and not seen.dated
    smooth = (
        _basis(seen) if "point" in seen.rows.columns else {"transform": "none"} if "step" in curves else {}
    )
    if curves.get("reduce") != "sum" and _is_price(seen, looks, source, exchange):
        if not timed:
            return Values({}, smooth, None, [])
        why = "The values are prices: a curve is the return since its start, and a step without a row keeps"
        if chosen or (volume := _volume(looks)) is None:
            smooth = {"transform": "cumulative-return", "fill": "previous"}
            return Values({}, smooth, "price", [f"{why} the last price (transform and fill under [smooth])."])
        fields = {"price": {"value": value, "kind": "price"}, "volume": {"value": volume, "kind": "volume"}}
        return Values(fields, {}, "price", [f"{why} the last price (kind under [fields.price])."])
    if timed and plain_name(str(value)) in NAMES["volume"] and exchange and not chosen:
        return Values({"volume": {"value": value, "kind": "volume"}}, {}, "volume", [])
    if chosen or value is None or exchange or not (others := _others(looks)):
        return Values({}, smooth, None, [])
    headers = [value, *others][:MOST_FIELDS]
    fields = {name: {"value": header} for name, header in zip(_field_names(headers), headers, strict=True)}
    more = f" but the last {len(others) + 1 - MOST_FIELDS}" if len(others) >= MOST_FIELDS else ""
    return Values(
        fields, smooth, None, [f"Each column of numbers{more} is a field; the model is of the first."]
    )
