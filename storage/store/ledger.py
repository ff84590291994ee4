"""Which files a store has read, and where their rows are kept."""

import io
from dataclasses import dataclass, field

import polars as pl
import xxhash

from .blobs import blob_name, get_ranges, put_blob
from .pieces import PIECES
from .repository import Snapshot
from .writer import Transaction

FILES = pl.Schema(
    {
        "name": pl.String(),  # as the configuration's pattern matched it
        "size": pl.Int64(),
        "version": pl.String(),  # changes whenever the file may have
        "sha256": pl.String(),
        "content": pl.String(),  # the hash with what the path says of the rows; twins share it
        "slot": pl.Int64(),
        "tally": pl.String(),  # JSON: the rows read and set aside
    }
)
TABLES = ("files", "pieces")  # the blobs (0, 0) and (0, 1); files take the slots from 1


@dataclass(frozen=True)
class Ledger:
    files: pl.DataFrame = field(default_factory=FILES.to_frame)
    pieces: pl.DataFrame = field(default_factory=PIECES.to_frame)


def read_table(snapshot: Snapshot, name: str) -> pl.DataFrame:
    entry = snapshot.attrs("ledger").get(name)
    if entry is None:
        return getattr(Ledger(), name)
    key = (0, TABLES.index(name))
    (data,) = get_ranges(snapshot.session, [(key, 0, entry["length"])])
    if xxhash.xxh3_64_hexdigest(data) != entry["digest"]:
        raise OSError(f"{blob_name(key)} does not match its checksum. Run `curvepanel verify`.")
    return pl.read_parquet(data)


def read_ledger(snapshot: Snapshot) -> Ledger:
    return Ledger(*(read_table(snapshot, name) for name in TABLES))


def write_ledger(transaction: Transaction, ledger: Ledger) -> None:
    entries = {}
    for batch, name in enumerate(TABLES):
        getattr(ledger, name).write_parquet(buffer := io.BytesIO())
        data = buffer.getvalue()
        put_blob(transaction.session, (0, batch), [data])
        entries[name] = {"length": len(data), "digest": xxhash.xxh3_64_hexdigest(data)}
    transaction.root.require_group("ledger").attrs.update(entries)
