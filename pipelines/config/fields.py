"""The `[fields.NAME]` tables, and what each field comes to with its kind and the other tables."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from pydantic import ValidationError, model_validator

from ...storage.readers.lookup import plain_name
from ...storage.readers.source import Columns, Finite, Source
from ...storage.settings import suggest
from .errors import explain_keyword
from .grid import Grid
from .smoothing import Smoothing

VolumeRows = Literal["bars", "trades", "numbered", "totals"]
PRICE_KEYS = ("transform", "fill", "support", "outside")  # of `[smooth]`: no volume or volatility takes them


class Kind(NamedTuple):
    reduce: str
    smooth: dict[str, Any]


KINDS = {
    "price": Kind("last", {"transform": "cumulative-return", "fill": "previous"}),
    "volume": Kind("sum", {"transform": "log1p"}),
    "volatility": Kind("last", {"transform": "sqrt", "max_end_gap": 0.25}),  # its first point is always empty
}


class FieldTable(Smoothing):
    value: Columns | None = None
    kind: Literal["price", "volume", "volatility"] | None = None
    of: str | None = None
    reduce: Literal["last", "first", "mean", "sum"] | None = None
    scale: Finite | None = None
    missing: list[str | float] | None = None  # beside those of `[source]`
    rows: VolumeRows | None = None

    @model_validator(mode="after")
    def _supported(self) -> "FieldTable":
        """Its keys of `[smooth]` are checked once they are joined with the others."""
        if self.of is not None and (
            own := {"value", "reduce", "scale", "missing", "rows"} & self.model_fields_set
        ):
            raise ValueError(f"a field with of is not read from the files. Remove of, or {min(own)}.")
        if self.of is not None and self.kind != "volatility":
            raise ValueError('only a volatility is derived. Set kind = "volatility", or remove of.')
        if self.rows and (self.kind != "volume" or self.reduce not in (None, "sum")):
            raise ValueError('rows goes with a volume that is summed. Set kind = "volume", or remove rows.')
        if self.scale == 0:
            raise ValueError("scale cannot be 0. Set it to what every value is multiplied by, as 0.0001.")
        return self


@dataclass(frozen=True)
class Measure:
    """One field, with the tables as they hold for it."""

    source: Source
    grid: Grid
    smooth: Smoothing
    kind: str | None = None
    of: str | None = None
    rows: VolumeRows | None = None
    table: str = "[source]"  # where its column is named

    @property
    def unit(self) -> Literal["price", "shares"] | None:
        """What a split changes it as. Without `[fields]`, the column's name tells."""
        if self.table != "[source]":
            return "price" if self.kind == "price" else "shares" if self.kind == "volume" else None
        shares = re.fullmatch(r".*volume.*|vol|size|qty|quantity|shares", plain_name(str(self.source.value)))
        return "shares" if shares else "price"


def measures_of(
    tables: Mapping[str, FieldTable], source: Source, grid: Grid, smooth: Smoothing
) -> dict[str, Measure]:
    """Raises a ValueError that names the table."""
    if source.value is not None:
        raise ValueError("[source] value cannot stand beside [fields]. Move it into a table [fields.NAME].")
    read = [name for name, table in tables.items() if table.of is None]
    if source.adjust and not any(tables[name].kind in ("price", "volume") for name in read):
        raise ValueError('[source] adjust changes no field. Give a field kind = "price" or "volume".')
    levels = [name for name in read if tables[name].kind in (None, "price")] or read[:1]
    measures = {}
    for name, table in tables.items():
        try:
            if table.of is not None:
                _check_derived(name, table.of, read, grid)
            alone = source.columns is not None and len(read) == 1  # every column of a wide table
            measures[name] = _measure(name, table, source, grid, smooth, name in levels, alone)
        except ValueError as error:
            why = explain_keyword(error) if isinstance(error, ValidationError) else error
            raise ValueError(f"[fields.{name}] {why}") from None
    return measures


def _check_derived(name: str, of: str, read: list[str], grid: Grid) -> None:
    if of not in read:
        fault = "is the field itself" if of == name else "names no field that is read from the files"
        raise ValueError(f'of = "{of}" {fault}. {suggest(of, read) if read else "Add the field of prices."}')
    if not grid.step:
        raise ValueError("a volatility needs the points of a period. Set period and step under [curves].")


def _measure(
    name: str, table: FieldTable, source: Source, grid: Grid, smooth: Smoothing, common: bool, alone: bool
) -> Measure:
    """A field's own keys come first, then those given in the `common` tables, and then its kind's."""
    kind = KINDS.get(table.kind or "", Kind("last", {}))
    given = smooth.model_dump(exclude_unset=True, exclude=set() if common else set(PRICE_KEYS))
    own = table.model_dump(exclude_unset=True, include=set(Smoothing.model_fields))
    reduce = table.reduce or (grid.reduce if common and "reduce" in grid.model_fields_set else kind.reduce)
    keys = {
        "value": name if table.value is None and not alone else table.value,
        "scale": table.scale or (source.scale if common else 1),
        "missing": source.missing + (table.missing or []),
        "spikes": source.spikes if common else None,
    }
    return Measure(
        source.model_copy(update=keys),
        grid.model_copy(update={"reduce": reduce}),
        Smoothing(**(kind.smooth | given | own)),
        table.kind,
        table.of,
        table.rows,
        f"[fields.{name}]",
    )
