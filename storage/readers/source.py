"""The `[source]` table."""

import codecs
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, Field, NonNegativeInt, PrivateAttr, StrictBool, model_validator

from ..settings import Section, known_zone, suggest

Column = str | Annotated[NonNegativeInt, Field(strict=True)]
Columns = Column | Annotated[list[Column], Field(min_length=1)]
Cell = StrictBool | str | float
Finite = Annotated[float, Field(allow_inf_nan=False)]
UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
ClockFormat = Literal["HHMM", "HHMMSS", "HHMMSSmmm", "hours-0-23", "hours-1-24"]
COUNTS = tuple(f"count-{minutes}min" for minutes in (5, 10, 15, 30, 60))
FORMATS = (*UNITS, "excel", "year", "count", *get_args(ClockFormat), *COUNTS)


def _known_format(name: str | None) -> str | None:
    if name is not None and "%" not in name and name not in FORMATS:
        raise ValueError(
            f'"{name}" is unknown. {suggest(name, FORMATS)} Or give a pattern, as "%d/%m/%Y %H:%M".'
        )
    return name


def _known_encoding(name: str | None) -> str | None:
    try:
        return None if name is None or not "x".encode(name) else codecs.lookup(name).name
    except LookupError:
        raise ValueError(f'"{name}" is unknown. Use a name such as "cp1252" or "shift_jis".') from None


def _one_character(separator: str | None) -> str | None:
    separator = "\t" if separator in ("tab", "\\t") else separator
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise ValueError(f'{separator!r} cannot separate cells. Give one character, such as ";" or "\\t".')
    return separator


class Source(Section):
    files: str | list[str] | None = None
    data: Any = Field(default=None, exclude=True, repr=False)
    # Which column is what
    time: Columns | None = None
    value: Columns | None = None
    series: Columns | None = None
    name: str | None = Field(default=None, min_length=1)
    point: Column | None = None
    columns: Literal["points", "series", "times"] | None = None
    positions: list[Finite] | None = None
    # How the file is written
    header: StrictBool | Annotated[int, Field(ge=1, le=100)] | None = None
    separator: Annotated[str | None, AfterValidator(_one_character)] = None
    encoding: Annotated[str | None, AfterValidator(_known_encoding)] = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: list[str | float] = Field(default_factory=list)
    format: Annotated[str | None, AfterValidator(_known_format)] = None
    dayfirst: bool | None = None
    timezone: Annotated[str | None, AfterValidator(known_zone)] = None
    # Which rows count, and as what
    stamp: Literal["start", "end"] = "start"
    ties: Literal["largest", "file-order"] = "largest"
    scale: Finite = 1
    keep: dict[str, Cell | list[Cell]] = Field(default_factory=dict)
    drop: dict[str, Cell | list[Cell]] = Field(default_factory=dict)
    spikes: float | None = Field(default=None, gt=0)
    adjust: str | None = None
    symbols: str | None = None
    max_unreadable: float = Field(default=0.01, ge=0, le=1)
    settle: float = Field(default=1.0, ge=0)

    _folder: Path | None = PrivateAttr(None)
    _stepped: bool = PrivateAttr(False)  # `[curves]` has a step, so points are times
    _settled: dict[str, Any] = PrivateAttr(default_factory=dict)  # what other files have shown

    @model_validator(mode="after")
    def _check(self) -> "Source":
        if (self.files is None) == (self.data is None):
            raise ValueError(
                'files is missing. Add it, as in files = "raw/*.csv".'
                if self.files is None
                else "has both files and data. Remove one."
            )
        for role, wide in (("point", "points"), ("series", "series")):
            if self.columns == wide and getattr(self, role) is not None:
                raise ValueError(
                    f'{role} names a column, but columns = "{wide}" says the headers do. Remove one.'
                )
        if self.positions is not None and self.columns != "points":
            raise ValueError('positions goes with columns = "points". Set that, or remove it.')
        if isinstance(self.value, list) and len(self.value) > 2 and not self.columns:
            raise ValueError(
                "value takes one column, or two for their middle. For a wide table set "
                'columns = "series" or "points".'
            )
        if self.scale == 0:
            raise ValueError("scale cannot be 0. Set it to what every value is multiplied by, as 0.0001.")
        return self

    @property
    def patterns(self) -> list[str]:
        return [self.files] if isinstance(self.files, str) else self.files or []

    def stepped(self) -> "Source":
        """The table for curves that run over time, in which no column or header is a point of its own."""
        stepped = self.model_copy()
        stepped._stepped = True
        return stepped
