"""Which files a field has read, by what rules, and where their rows are kept.

The index of pieces is cut into pages by time, so that a night reads and writes only the last of them.
"""

import io
from collections.abc import Collection, Mapping

import polars as pl
import xxhash

from .blobs import blob_name, delete_blob, get_ranges, put_blob
from .pieces import FIRST, LAST, PIECES
from .repository import Snapshot
from .writer import Transaction

_COUNT, _TEXT = pl.Int64(), pl.String()
FILES = pl.Schema(
    {
        "name": _TEXT,  # as the configuration's pattern matched it
        "size": _COUNT,
        "version": _TEXT,  # changes whenever the file may have
        "sha256": _TEXT,
        "content": _TEXT,  # the hash with what the path says of the rows; twins share it
        "slot": _COUNT,
        "blob": _COUNT,  # of its pieces; 0 if it has none
        "tally": _TEXT,  # JSON: the rows read and set aside
    }
)
FACTORS = pl.Schema({"name": _TEXT, "date": _COUNT, "factor": pl.Float64()})  # of the values before the date
TABLES = {  # the blobs (0, 0), (0, 1), …; files take the slots from 1
    "files": FILES,
    "pieces": PIECES,  # the whole index, in format 1
    "pages": pl.Schema(  # each with its first and last period, and its lowest and highest slot
        dict.fromkeys(("page", "first", "last", "lowest", "highest", "length"), _COUNT) | {"digest": _TEXT}
    ),
    "sessions": pl.Schema(dict.fromkeys(("start", "end", "period", "first", "points"), _COUNT)),
    "symbols": pl.Schema({"name": _TEXT, "series": _TEXT, "start": _COUNT, "end": _COUNT}),
    "factors": FACTORS,
    "applied": FACTORS,  # those that the pieces of format 1 hold already
}
PAGE = LAST // (32 * 86_400 * 10**9) + 4096  # a piece's page is the blob (0, this)


def _get(view: Snapshot, entries: list[tuple[int, int, str]]) -> list[pl.DataFrame]:
    """The tables at each (batch, length, digest)."""
    found = get_ranges(view, [((0, batch), 0, length) for batch, length, _ in entries])
    for (batch, _, digest), data in zip(entries, found, strict=True):
        if xxhash.xxh3_64_hexdigest(data) != digest:
            name = blob_name(view.prefix, (0, batch))
            raise OSError(f"{name} does not match its checksum. Run `curvepanel verify`.")
    return [pl.read_parquet(data) for data in found]


def _put(transaction: Transaction, prefix: str, batch: int, table: pl.DataFrame) -> dict[str, int | str]:
    table.write_parquet(buffer := io.BytesIO(), statistics=False)
    data = buffer.getvalue()
    put_blob(transaction.session, prefix, (0, batch), [data])
    return {"length": len(data), "digest": xxhash.xxh3_64_hexdigest(data)}


def has_table(view: Snapshot, name: str) -> bool:
    return name in view.attrs("ledger")


def read_table(view: Snapshot, name: str) -> pl.DataFrame:
    if not has_table(view, name):
        return TABLES[name].to_frame()
    entry = view.attrs("ledger")[name]
    (table,) = _get(view, [(list(TABLES).index(name), entry["length"], entry["digest"])])
    if "slot" in table and "blob" not in table:  # format 1
        table = table.with_columns(blob="slot", format=1, reach=2**31)
    return table.select(TABLES[name].names()).cast(TABLES[name])


def write_tables(transaction: Transaction, prefix: str, tables: Mapping[str, pl.DataFrame]) -> None:
    entries = {name: _put(transaction, prefix, list(TABLES).index(name), tables[name]) for name in tables}
    transaction.root.require_group(f"{prefix}ledger").attrs.update(entries)


def read_pages(view: Snapshot, pages: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([PIECES.to_frame(), *_get(view, pages["page", "length", "digest"].rows())])


def read_index(
    view: Snapshot, *, between: tuple[int, int] | None = None, slots: Collection[int] | None = None
) -> pl.DataFrame:
    """The pieces: all, or those that reach `between` two periods, or those of some slots."""
    pages, wanted = read_table(view, "pages"), pl.lit(True)
    if between:
        pages = pages.filter(pl.col("last") >= between[0], pl.col("first") <= between[1])
        wanted = LAST.ge(between[0]) & FIRST.le(between[1])
    if slots is not None:
        ordered = pl.Series(sorted(slots), dtype=pl.Int64)
        lowest, highest = ordered.search_sorted(pages["lowest"], "left"), pages["highest"]
        pages = pages.filter(lowest < ordered.search_sorted(highest, "right"))
        wanted &= pl.col("slot").is_in(ordered.implode())
    return pl.concat([read_table(view, "pieces"), read_pages(view, pages)]).filter(wanted)


def write_index(
    transaction: Transaction, prefix: str, old: Snapshot | None, gone: pl.DataFrame, came: pl.DataFrame
) -> None:
    """Write the pages that lose or gain a piece. An index of format 1 is cut into pages."""
    pages, pieces = TABLES["pages"].to_frame(), came
    touched = pl.concat([gone, came]).select(page=PAGE).unique()
    if old:
        pages = read_table(old, "pages")
        held = pl.concat([read_table(old, "pieces"), read_pages(old, pages.join(touched, "page", "semi"))])
        pieces = pl.concat([held.join(gone, "slot", "anti"), came])
        if has_table(old, "pieces"):
            delete_blob(transaction.session, prefix, (0, list(TABLES).index("pieces")))
            del transaction.root.require_group(f"{prefix}ledger").attrs["pieces"]
    written = {page: each for (page,), each in pieces.group_by(PAGE.alias("page"), maintain_order=True)}
    for page in set(touched["page"]) & set(pages["page"]) - set(written):
        delete_blob(transaction.session, prefix, (0, page))
    slot = pl.col("slot")
    entries = [
        each.select(first=FIRST.min(), last=LAST.max(), lowest=slot.min(), highest=slot.max()).row(
            0, named=True
        )
        | {"page": page, **_put(transaction, prefix, page, each)}
        for page, each in written.items()
    ]
    pages = pl.concat([pages.join(touched, "page", "anti"), pl.DataFrame(entries, TABLES["pages"])])
    write_tables(transaction, prefix, {"pages": pages.sort("page")})
