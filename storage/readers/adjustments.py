"""The two small files beside the data: splits and dividends, and dated symbols."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from ... import InputError
from ..files import RawFile, find_files
from ..urls import redact
from .forms import day_first
from .lookup import NAMES, Chooser
from .numbers import decimal_mark, read_numbers
from .opening import open_tables
from .rows import Tally
from .source import Source
from .stamps import FIRST, LAST, NAT, Ints, from_text
from .table import Batch, Table, as_text

_DATES = ("date", "exdate", "effectivedate", "executiondate", "time")
_SPLITS = ("split", "ratio", "splitratio", "stocksplits")
_SYMBOLS = {"name": pl.String, "series": pl.String, "start": pl.Int64, "end": pl.Int64}
DAY = 86_400 * 10**9


def side_file(source: Source, key: str, folder: Path) -> RawFile:
    """The file of `adjust` or of `symbols`."""
    files = find_files([pattern := getattr(source, key)], folder)
    if len(files) != 1:
        raise InputError(f'{key} = "{redact(pattern)}" matches {len(files)} files. Name one under [source].')
    return files[0]


def _tables(file: RawFile, header: int) -> Iterator[Table]:
    return open_tables(file, Source(files=file.name, header=header), 2**28)


def _cells(table: Table, columns: Sequence[list[int]]) -> tuple[Batch, list[pl.Series]]:
    """All of a table's rows, and the text of the first of each list of columns; blank where there is none."""
    batch = next(table.batches(sorted({each[0] for each in columns if each}), ()))
    blank = pl.repeat("", len(batch.frame), eager=True)
    cells = (as_text(batch.frame[str(each[0])]) if each else blank for each in columns)
    return batch, [each.fill_null("").str.strip_chars().str.normalize("NFC") for each in cells]


def _dates(text: pl.Series, place: str, dayfirst: bool | None) -> Ints:
    if not len(text):
        return np.zeros(0, np.int64)
    time = from_text(
        text, lambda: day_first([text], place, False) if dayfirst is None else dayfirst, Tally().note
    ).time
    return np.where(time == NAT, NAT, time // DAY * DAY)


def _refuse(table: Table, batch: Batch, wrong: Ints, needs: str) -> None:
    if lines := [line for line, _ in batch.ragged] + [
        batch.lines[at] for at in np.flatnonzero(wrong).tolist()
    ]:
        raise InputError(f"{table.place}, {table.unit} {min(lines)}: a row needs {needs}. Mend it.")


def _amounts(text: pl.Series) -> Ints:
    """Numbers, or ratios such as "3:2" and "3-for-2"."""
    new, old = text.str.replace(r"\s*(-?for-?|/)\s*", ":").str.splitn(":", 2).struct.unnest()
    decimal = decimal_mark(new.to_list()) or "."
    return read_numbers(new, decimal)[0] / read_numbers(old.fill_null("1"), decimal)[0]


def _has_titles(file: RawFile) -> bool:
    """Whether the header must be sought. If it is, rows above a faulty one can pass for titles."""
    with suppress(InputError):
        if any(Chooser(table).usual((*NAMES["series"], *_SPLITS)) for table in _tables(file, 1)):
            return False
    return any(_tables(file, True))


def _adjustments(table: Table, dayfirst: bool | None) -> pl.DataFrame:
    find = Chooser(table)
    found = [find.usual(names) for names in (NAMES["series"], _DATES, ("factor",), _SPLITS)]
    if not all(found[:2]) or not any(found[2:]):
        raise InputError(
            f'{table.place} needs the columns "series", "date", and "factor" or "split". '
            "Head it so, or change adjust under [source]."
        )
    batch, (name, date, *texts) = _cells(table, found)
    time, used = _dates(date, table.place, dayfirst), ((name != "") | (date != "")).to_numpy()
    with np.errstate(all="ignore"):
        factor, split = (_amounts(each) for each in texts)
        split = np.where((texts[1] == "").to_numpy() | (split == 0) & (factor > 0), np.nan, split)
        price = np.where((texts[0] == "").to_numpy(), 1 / split, factor)
    wrong = (
        (name == "").to_numpy()
        | (time == NAT)
        | ~(price > 0)
        | np.isinf(price)
        | (split < 0)
        | np.isinf(split)
    )
    _refuse(table, batch, used & wrong, "a series, a date and a number above 0")
    shares = np.nan_to_num(split, nan=1)
    return pl.DataFrame({"name": name, "date": time, "price": price, "shares": shares}).filter(used)


def read_adjustments(source: Source, folder: Path) -> pl.DataFrame:
    """For each name and date, what earlier values are multiplied by: as a `price`, and as `shares`."""
    file = side_file(source, "adjust", folder) if source.adjust else None
    tables = _tables(file, True if _has_titles(file) else 1) if file else ()
    empty = pl.DataFrame(schema={"name": pl.String, "date": pl.Int64, "price": float, "shares": float})
    return pl.concat([empty, *(_adjustments(table, source.dayfirst) for table in tables)]).unique()


def _symbols(table: Table, dayfirst: bool | None) -> pl.DataFrame:
    find = Chooser(table)
    found = [find.usual((column,)) for column in _SYMBOLS]
    if not all(found[:2]):
        raise InputError(
            f'{table.place} needs the columns "name", "series", "start" and "end". '
            "Head it so, or change symbols under [source]."
        )
    batch, (name, series, *texts) = _cells(table, found)
    dates = _dates(pl.concat(texts), table.place, dayfirst).reshape(2, -1)
    start, end = np.where([(each == "").to_numpy() for each in texts], [[FIRST], [LAST]], dates)
    used, lacking = (((name == "") & (series == "")).not_(), (name == "") | (series == ""))
    wrong = used.to_numpy() & (lacking.to_numpy() | (start == NAT) | (end < start))
    _refuse(table, batch, wrong, "a name and a series, and dates that are empty or in order")
    rows = pl.DataFrame({"name": name, "series": series, "start": start, "end": end, "line": batch.lines})
    rows = rows.filter(used).unique(list(_SYMBOLS), keep="first").sort("name", "start", "line")
    rows = rows.with_columns(other=pl.col("line").shift())
    clashes = rows.filter(pl.col("name") == pl.col("name").shift(), pl.col("start") <= pl.col("end").shift())
    for name, *lines in clashes["name", "line", "other"].head(1).iter_rows():
        raise InputError(
            f'{table.place}, {table.unit}s {min(lines)} and {max(lines)}: the dates of "{name}" overlap. '
            "Both ends count, so end one range before the other starts."
        )
    return rows.select(list(_SYMBOLS))


def read_symbols(source: Source, folder: Path) -> pl.DataFrame:
    """The series that each name in the files stands for, from the date `start` to the date `end`."""
    # Its rows may hold no date and no number, so nothing but their place tells them from the header.
    tables = _tables(side_file(source, "symbols", folder), 1) if source.symbols else ()
    return pl.concat([pl.DataFrame(schema=_SYMBOLS), *(_symbols(table, source.dayfirst) for table in tables)])
