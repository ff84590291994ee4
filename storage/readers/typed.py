"""Containers whose columns have names and types: Parquet, Arrow and Excel."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import polars as pl

from ... import InputError
from ..files import on_this_disk
from ..settings import suggest
from .containers import Member
from .layout import find_layout
from .offsets import read_footer, universal_columns, with_offset, without_odd_offsets
from .source import Source
from .table import SAMPLE_ROWS, Batch, Table, as_text, check_width

BYTES_A_CELL = 16  # of the text that a typed cell is taken to stand for, in sizing batches


@contextmanager
def on_disk(member: Member) -> Iterator[str]:
    """A path to a member that must be read out of order. A copy is made on disk, not in memory."""
    if member.path:
        yield member.path
        return
    with member.open() as stream, on_this_disk(stream) as path:
        yield path


@contextmanager
def refusing(place: str, *faults: type[BaseException]) -> Iterator[None]:
    """Report a library's failure to read a file as the file's fault."""
    try:
        yield
    except InputError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, *faults) as error:
        why = str(error).strip().partition("\n")[0]
        raise InputError(
            f"{place} is cut short or damaged ({why}). Fetch it again, or move it away."
        ) from None


def sample_of(frame: pl.DataFrame) -> list[list[str]]:
    columns = (as_text(column).to_list() for column in frame.head(SAMPLE_ROWS))
    return [[(cell or "").strip() for cell in row] for row in zip(*columns, strict=True)]


def frame_table(
    place: str,
    part: str,
    head: pl.DataFrame,
    frames: Callable[[list[pl.Expr]], Iterable[pl.DataFrame]],
    notes: list[str],
) -> Table:
    """A table from its first rows, and a function that gives all rows of the selected columns."""
    check_width(place, head.width)

    def batches(columns: Sequence[int], _: Collection[int]) -> Iterator[Batch]:
        row = 1
        with refusing(place):
            for frame in frames([pl.nth(column).alias(str(column)) for column in columns]):
                yield Batch(frame, range(row, row + len(frame)))
                row += len(frame)

    headers = [[name.strip() for name in head.columns]]
    return Table(place, headers, sample_of(head), batches, part, unit="row", notes=notes)


def columnar_tables(member: Member, source: Source, batch_bytes: int) -> Iterator[Table]:
    with on_disk(member) as path, ExitStack() as stack:
        with refusing(member.place, OSError):
            start, footer = read_footer(path, member.kind)
            path, offset = stack.enter_context(without_odd_offsets(path, start, footer))
            if member.kind == "stream":
                scan = pl.read_ipc_stream(path).lazy()
            else:
                scan = (pl.scan_parquet if member.kind == "parquet" else pl.scan_ipc)(path, glob=False)
            if offset:
                scan = scan.with_columns(with_offset(pl.col(pl.Datetime(time_zone="UTC")), offset))
            int96 = set() if source.timezone else universal_columns(footer)
            if int96:
                naive = pl.selectors.datetime(time_zone=None)
                scan = scan.with_columns(
                    with_offset(naive & pl.selectors.by_name(int96, require_all=False), 0)
                )
            head = scan.head(SAMPLE_ROWS).collect()
            rows = scan.select(pl.len()).collect().item()

        def frames(columns: list[pl.Expr]) -> Iterator[pl.DataFrame]:
            size = max(1, batch_bytes // (BYTES_A_CELL * max(2, len(columns) - 1)))
            # Slices keep memory level, as Polars' own batches do not; but each parses the footer anew.
            for start in range(0, rows, 4 * size):
                yield from scan.slice(start, 4 * size).select(columns).collect().iter_slices(size)

        if rows:
            note = "Spark's and Hive's stamps were read as UTC (timezone under [source])."
            yield frame_table(member.place, member.part, head, frames, [note] if int96 else [])


def excel_tables(member: Member, source: Source, batch_bytes: int) -> Iterator[Table]:
    """Each sheet that holds rows of data, or the one named."""
    import fastexcel

    with member.open() as stream, refusing(member.place, fastexcel.FastExcelError):
        book = fastexcel.read_excel(stream.read())
        if source.sheet is not None and source.sheet not in book.sheet_names:
            raise InputError(
                f'{member.place} has no sheet "{source.sheet}". {suggest(source.sheet, book.sheet_names)} '
                "Set sheet under [source]."
            )
        found = {}
        for name in book.sheet_names if source.sheet is None else [source.sheet]:
            load = partial(book.load_sheet, name, header_row=None, skip_rows=0)
            sheet = load(dtypes="string", n_rows=SAMPLE_ROWS + 40)
            if sheet.width > 1 and (sheet.visible == "visible" or source.sheet):
                rows = [[cell.strip() for cell in row] for row in _cells(sheet).fill_null("").rows()]
                layout = find_layout(rows, source.header, source.columns is not None)
                if body := [row for row in rows[layout.start :] if any(row)]:
                    found[name] = layout, body, partial(_sheet_batches, load, layout.start, batch_bytes)
    passed = [name for name in book.sheet_names if name not in found and source.sheet is None]
    notes = [f'The sheet "{name}" is hidden or has no table, and was not read.' for name in passed]
    for name, (layout, body, batches) in found.items():
        place, part = f"{member.place} ({name})", name if len(found) > 1 else member.part
        yield Table(place, layout.headers, body[:SAMPLE_ROWS], batches, part, unit="row", notes=notes)


def _cells(sheet: Any) -> pl.DataFrame:
    """Excel keeps a time of day as a stamp on its day zero."""
    return sheet.to_polars().select(pl.all().str.replace(r"^1899-12-3[01] ", ""))


def _sheet_batches(
    load: Callable[..., Any], start: int, batch_bytes: int, columns: Sequence[int], numbers: Collection[int]
) -> Iterator[Batch]:
    text, exact = _cells(load(dtypes="string")), load(dtypes="float").to_polars() if numbers else None
    chosen = {str(column): text.to_series(column) for column in columns}
    for column in numbers if exact is not None else ():  # as text, numbers come rounded to nine decimals
        cell, number = chosen[str(column)], exact.to_series(column)  # pyright: ignore
        plain = cell.cast(pl.Float64, strict=False).is_not_null() & number.is_not_null()
        chosen[str(column)] = number.cast(pl.String).zip_with(plain, cell)
    frame, size = pl.DataFrame(chosen), max(1, batch_bytes // (BYTES_A_CELL * len(columns)))
    for first in range(start, len(frame), size):
        yield Batch(frame.slice(first, size), range(first + 1, first + 1 + size))
