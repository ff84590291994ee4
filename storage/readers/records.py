"""Records in JSON."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import polars as pl

from ... import InputError
from .delimited import delimited_table
from .documents import document_rows
from .source import Source
from .table import SAMPLE_ROWS, Batch, Table, check_width
from .text import Text
from .typed import sample_of


def _record(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _records_frame(records: list[dict[str, Any]], names: list[str]) -> pl.DataFrame:
    def cell(value: Any) -> str | None:
        return value if value is None or isinstance(value, str) else json.dumps(value)

    return pl.DataFrame(
        [pl.Series(name, [cell(each.get(name)) for each in records], pl.String) for name in names]
    )


def _is_document(head: bytes) -> bool:
    """Whether the text is one value, as against a record on each line."""
    records = list(filter(None, map(_record, head.split(b"\n", 20)[:20])))
    nested = any(isinstance(each, list | dict) for record in records for each in record.values())
    alone = len(records) == 1 and (nested or not head.lstrip().startswith(b'{"'))
    return head.lstrip().startswith(b"[") or not records or alone


def is_json(head: bytes) -> bool:
    return bool(re.match(rb'\s*(\[\s*[{\[]|((#|//|```).*\s*)?\{\s*")', head))


def json_table(text: Text, source: Source, batch_bytes: int) -> Table | None:
    """An object on each line, or a document that holds a table. Its first rows' keys are the columns."""
    if _is_document(text.head):
        rows, others = document_rows(b"".join(text.chunks(batch_bytes)))
        text.notes += [f'Only the longest table in JSON was read, and not "{key}".' for key in others[:3]]
        if rows and isinstance(rows[0], list):
            csv.writer(lines := io.StringIO(), delimiter="\t").writerows(rows)
            text.head, text.whole = lines.getvalue().encode(errors="replace"), True
            return delimited_table(text, source, batch_bytes)
        if rows or text.head.lstrip().startswith(b"["):
            text.head, text.whole = "\n".join(map(json.dumps, rows)).encode(), True
    records = list(filter(None, map(_record, text.head.split(b"\n", 1000)[:1000])))
    names = list(dict.fromkeys(key for record in records for key in record))
    if len(names) < 2 or (len(records) == 1 and any(isinstance(each, list) for each in records[0].values())):
        raise InputError(
            f"{text.member.place} is JSON, but holds no list of flat records. "
            "Save it with one object on each line, or as CSV."
        )

    def batches(columns: Sequence[int], numbers: Collection[int]) -> Iterator[Batch]:
        line, wanted = 1, {names[column]: str(column) for column in columns}
        for data in text.chunks(batch_bytes):
            count = data.count(b"\n") + (not data.endswith(b"\n"))
            try:
                frame = pl.read_ndjson(data, schema=dict.fromkeys(wanted, pl.String))
            except pl.exceptions.PolarsError:
                frame = pl.DataFrame()
            if len(frame) == count:
                yield Batch(frame.rename(wanted), range(line, line + count))
            else:
                rows = [
                    (at, each, _record(each))
                    for at, each in enumerate(data.split(b"\n"), line)
                    if each.strip()
                ]
                good = {at: record for at, _, record in rows if record is not None}
                ragged = [(at, [each.decode()]) for at, each, record in rows if record is None]
                yield Batch(
                    _records_frame(list(good.values()), list(wanted)).rename(wanted), list(good), ragged
                )
            line += count

    check_width(text.member.place, len(names))
    sample = sample_of(_records_frame(records[:SAMPLE_ROWS], names))
    return Table(text.member.place, [names], sample, batches, text.member.part, notes=text.notes)
