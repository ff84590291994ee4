"""The door: a raw file's rows, in batches of bounded size."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ... import InputError
from ..files import RawFile, find_files
from .columns import Roles, choose_roles
from .containers import members, stem
from .faults import Faults
from .filters import find_filters, passing, without_spikes
from .identity import identities
from .lookup import Chooser, plain_name
from .opening import open_tables
from .points import position
from .rows import UNKNOWN, Rows, Tally, index_names
from .sifting import sift
from .source import Source
from .stamps import NAT
from .table import Batch, Table, as_text, by_value
from .times import Times
from .values import Values, sampled_mark

MOST_ASKED = 400  # other files that are looked at for what one file leaves open
_TRADE_ID = re.compile(
    r"(agg)?(trade|trd|tr|exec|match|deal|tick)?(id|no|num|number|seq|seqnum|sequence(number)?)"
)


class Wanted(NamedTuple):
    """One field of a file."""

    source: Source  # with that field's `value`
    identify: bool = False  # whether to give `Rows.identity`
    kind: str | None = None  # a price of 0 is no price, and a volume cannot be negative
    bars: bool = False  # whether a row with no value is kept, as `UNKNOWN`
    table: str = "[source]"  # where `value` is set


def read_rows(
    file: RawFile, source: Source, tally: Tally, *, timezone: str, batch_bytes: int, identify: bool
) -> Iterator[Rows]:
    """A file's rows. `timezone` is that of stamps which carry none; `identify` asks for `Rows.identity`."""
    return (rows for (rows,) in read_fields(file, [Wanted(source, identify)], [tally], timezone, batch_bytes))


def read_fields(
    file: RawFile, wanted: Sequence[Wanted], tallies: Sequence[Tally], zone: str, batch_bytes: int
) -> Iterator[list[Rows]]:
    """Each batch's rows for each field, from one pass. A cube holds its fields apart, and takes one each."""
    if len(wanted) > 1 and (file.is_folder or any(each.kind == "netcdf" for each in members(file))):
        for at, (field, tally) in enumerate(zip(wanted, tallies, strict=True)):
            for (rows,) in read_fields(file, [field], [tally], zone, batch_bytes):
                yield [rows if each == at else rows.take(slice(0)) for each in range(len(wanted))]
        return
    for table in open_tables(file, wanted[0].source, batch_bytes):
        batches = table_rows(table, file, wanted, tallies, zone, batch_bytes, table.batches)
        yield from (
            _despiked(batches, wanted, tallies) if any(each.source.spikes for each in wanted) else batches
        )
    for tally in (each for each in tallies if not each.rows):
        tally.note(f"{file.name} has no rows.")


def _despiked(
    batches: Iterator[list[Rows]], wanted: Sequence[Wanted], tallies: Sequence[Tally]
) -> Iterator[list[Rows]]:
    fields = []
    for at, own in enumerate(itertools.tee(batches, len(wanted))):
        rows, share = map(itemgetter(at), own), wanted[at].source.spikes
        fields.append(without_spikes(rows, share, tallies[at]) if share else rows)
    for found in itertools.zip_longest(*fields):  # the filter holds rows back for one more batch
        none = next(filter(None, found)).take(slice(0))
        yield [each or none for each in found]


def series_name(file: RawFile, source: Source, part: str = "") -> str:
    """Of the rows of a table in which nothing names the series."""
    return unicodedata.normalize("NFC", file.series or source.name or part or stem(file.name))


def _elsewhere(source: Source, batch_bytes: int, question: str) -> Any:
    """The first answer that one of the source's files gives to a question of `Times`."""
    if source._folder is not None and question not in source._settled:
        files, answer = find_files(source.patterns, source._folder), None
        for file in files[:: len(files) // MOST_ASKED + 1]:
            with suppress(InputError, OSError):  # a file's own faults are reported when it is read
                for table in open_tables(file, source, batch_bytes):
                    roles = choose_roles(Chooser(table), source, file)
                    answer = getattr(Times(table, roles, source, file, Tally(), print), question)()
            if answer is not None:
                break
        source._settled[question] = answer
    return source._settled.get(question)


class _Field(NamedTuple):
    """How one field is read from one table."""

    wanted: Wanted
    roles: Roles
    values: Values
    faults: Faults
    others: dict[int, str]  # the columns of a row's identity


def _field(table: Table, file: RawFile, wanted: Wanted, tally: Tally) -> _Field:
    find, source = Chooser(table), wanted.source
    try:
        roles = choose_roles(find, source, file)
    except InputError as error:
        error.args = (str(error).replace("value under [source]", f"value under {wanted.table}"),)
        raise
    _describe(find, roles, tally, file)
    used, others = {*roles.time, *roles.series, *roles.values, roles.point}, {}
    if wanted.identify and not roles.wide:  # a column without a header is taken to number the rows
        spare = (each for each in range(table.width) if table.name(each) or not table.headers)
        others = {each: plain_name(table.name(each)) or str(each) for each in spare if each not in used}
        tally.found["numbered"] = any(_TRADE_ID.fullmatch(name) for name in others.values())
    values = Values(table, roles, source, tally, source.decimal or sampled_mark(table, roles))
    return _Field(wanted, roles, values, Faults(table, roles, tally, source.max_unreadable), others)


def table_rows(
    table: Table,
    file: RawFile,
    wanted: Sequence[Wanted],
    tallies: Sequence[Tally],
    zone: str,
    batch_bytes: int,
    batches: Callable[[Sequence[int], Collection[int]], Iterator[Batch]],
) -> Iterator[list[Rows]]:
    """The rows of `batches`, which are laid out as the table's own. Fields share what arrays they can."""
    source = wanted[0].source
    filters = find_filters(Chooser(table), source)
    fields = [_field(table, file, *each) for each in zip(wanted, tallies, strict=True)]
    roles, name = fields[0].roles, series_name(file, source, table.part)
    first: list[Batch] = []
    scanned = replace(table, batches=partial(_first_again, first, table, batches is table.batches))
    times = Times(scanned, roles, source, file, tallies[0], partial(_elsewhere, source, batch_bytes))
    textual = {
        *(each.column for each in filters),
        *(at for each in fields for at in each.roles.time + each.roles.series),
    }
    numbers = {at for each in fields if each.values.decimal != "," for at in each.roles.values} - textual
    used = {
        at for each in fields for at in (*each.roles.values, each.roles.point, *each.others) if at is not None
    }
    for count, batch in enumerate(batches(sorted(used | textual), numbers)):
        if not len(batch.frame):
            for each in fields:
                each.faults.timeless(batch, np.zeros(0, int), np.zeros(0, bool), 0)
            continue
        first[:] = [] if count else [batch]
        time, skipped, dated = times.read(batch.frame, zone)
        first.clear()
        passed, found, shared = passing(batch.frame, filters) if filters else None, [], None
        for each in fields:
            if shared is None or each.roles.wide or each.roles.series != roles.series:
                shared = _labels(batch.frame, each, name, time, skipped)
            found.append(
                replace(_rows(batch, each, *shared, passed), counted=times.form == "count", dated=dated)
            )
        del batch
        yield found
    for each in fields:
        each.faults.finish()
        for note in table.notes:
            each.faults.tally.note(note)


def _first_again(
    first: list[Batch], table: Table, own: bool, columns: Sequence[int], numbers: Collection[int]
) -> Iterator[Batch]:
    """Most questions about times need only one batch, and the `first` need not be parsed anew."""
    held = [each for each in first if {*map(str, columns)} <= {*each.frame.columns}]
    yield from held
    yield from itertools.islice(table.batches(columns, numbers), len(held) if own else 0, None)


def _labels(frame: pl.DataFrame, field: _Field, name: str, time: Any, skipped: Any) -> tuple[Rows, Any]:
    """A row for each cell of values, as yet without them; and the mask of those in a skipped hour."""
    shape, (names, series) = (len(frame), field.faults.cells), _series(frame, field.roles, name)
    time, series, skipped = (np.broadcast_to(each, shape).reshape(-1) for each in (time, series, skipped))
    point = _points(frame, field.roles)
    point = point if point is None else np.broadcast_to(point, shape).reshape(-1)
    return Rows(names, series, time, np.zeros(0), point), skipped


def _rows(batch: Batch, field: _Field, rows: Rows, skipped: Any, passed: NDArray[Any] | None) -> Rows:
    faults, point = field.faults, rows.point
    faults.saw(len(rows.time))
    value, unreadable = field.values.read(batch.frame)
    if field.wanted.kind == "volume" and (negative := (value < 0) & (rows.time != NAT)).any():
        _refuse_negative(
            batch, field, value, negative if passed is None else negative & passed.repeat(faults.cells)
        )
    if field.wanted.bars and not field.roles.wide and (blank := np.isnan(value) & ~unreadable).any():
        value = np.where(blank & (rows.time != NAT), UNKNOWN, value)
    rows = replace(
        rows, value=value, identity=identities(batch.frame, field.others) if field.others else None
    )
    zero = value == 0 if field.wanted.kind == "price" else np.False_
    clean = rows.time.min() != NAT and np.isfinite(value).all() and rows.names[0] and not zero.any()
    if (
        clean
        and not batch.ragged
        and (passed is None or passed.all())
        and (point is None or not np.isnan(point).any())
    ):
        faults.timeless(batch, np.zeros(0, int), np.zeros(0, bool), batch.lines[len(batch.frame) - 1])
        return rows
    lacking = {
        "series": (rows.series == 0) & (not rows.names[0]),
        "point": np.isnan(0.0 if point is None else point),
    }
    wanted: Any = np.True_ if passed is None else np.repeat(passed, faults.cells)
    keep = sift(batch, faults, rows.time, skipped, value, unreadable, lacking, wanted)
    faults.tally.count("with a price of 0", (keep & zero).sum())
    keep &= ~zero
    return replace(rows.take(keep), kept=keep)


def _refuse_negative(batch: Batch, field: _Field, value: NDArray[Any], negative: NDArray[Any]) -> None:
    table = field.faults.table
    for at in np.flatnonzero(negative)[:1].tolist():
        raise InputError(
            f"{table.place}, {table.unit} {batch.lines[at // field.faults.cells]}: the volume is "
            f"{value[at]:g}, and cannot be negative. Mend the row, or list the number in missing under "
            f"[source] if it stands for none, or remove kind from {field.wanted.table}."
        )


def _describe(find: Chooser, roles: Roles, tally: Tally, file: RawFile) -> None:
    for note in roles.notes:
        tally.note(note)
    if find.table.part and not (roles.series or file.series or roles.wide == "series"):
        tally.note("Each sheet, or file in an archive, is a series of its name.")
    if roles.wide:
        tally.note("Each cell of a wide table counts as a row.")
    columns = {"time": roles.time, "series": roles.series, "value": [] if roles.wide else roles.values}
    for key, each in (columns | {"point": [] if roles.point is None else [roles.point]}).items():
        if each:
            tally.found[key] = [find.key(column) for column in each] if len(each) > 1 else find.key(each[0])
    if roles.wide:
        tally.found["columns"] = roles.wide
        if (
            find.free("number")
            and len({row[column] for row in find.table.headers[:1] for column in roles.values}) == 1
        ):
            tally.found["value"] = find.table.headers[0][roles.values[0]]


def _series(frame: pl.DataFrame, roles: Roles, name: str) -> tuple[list[str], NDArray[Any]]:
    """The sorted names, and an index into them that broadcasts to (row, column)."""
    if roles.wide == "series":
        names, index = index_names(pl.Series(roles.labels))
        return names, index[None]
    if not roles.series:
        return [name], np.zeros((1, 1), np.int32)
    parts = [as_text(frame[str(column)]) for column in roles.series]
    if len(parts) > 1:
        trimmed = (pl.lit(part).str.strip_chars().replace("", None) for part in parts)
        parts = [pl.select(pl.concat_str(trimmed, separator=".", ignore_nulls=True)).to_series()]
    names, index = index_names(parts[0])
    return names, index[:, None]


def _points(frame: pl.DataFrame, roles: Roles) -> NDArray[Any] | None:
    if roles.point is None:
        return np.array([roles.positions], float) if roles.positions else None
    column = frame[str(roles.point)]
    if not column.dtype.is_numeric():
        column = by_value(as_text(column), partial(position, loosely=True), pl.Float64)
    points = column.cast(pl.Float64).to_numpy()[:, None]
    return np.where(np.isfinite(points), points, np.nan)
