"""Bringing the ledger up to date with the files that arrived."""

import json
from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from ...storage.readers.rows import EXAMPLES
from ...storage.store.blobs import delete_blob
from ...storage.store.ledger import FILES, Ledger
from ...storage.store.writer import Transaction
from ..execution.engine import current_engine
from .arrivals import Arrival, batches
from .place import Reading, read_files


class Received(NamedTuple):
    ledger: Ledger
    changed: pl.DataFrame  # the pieces that came or went
    read: pl.DataFrame  # the ledger's rows for the files that were read
    busy: list[str]  # files that changed while they were read


def receive(
    transaction: Transaction, ledger: Ledger, arrivals: list[Arrival], present: set[str], reading: Reading
) -> Received:
    """Read each new content once. A file's new rows replace its old ones; a vanished file keeps its rows."""
    known = {
        content: (slot, tally)
        for content, slot, tally in ledger.files["content", "slot", "tally"].iter_rows()
    }
    unread = {each.content: each.file for each in reversed(arrivals) if each.content not in known}
    first_slot = 1 + int(ledger.files["slot"].to_numpy().max(initial=0))
    contents = dict(enumerate(reversed(unread), first_slot))
    jobs = [(slot, unread[content]) for slot, content in contents.items()]
    ticket = transaction.fork()
    runs = batches(jobs, [file.size for _, file in jobs])
    results = current_engine().map("reading", [partial(read_files, ticket, run, reading) for run in runs])
    transaction.merge(session for session, _ in results)
    deliveries = [delivery for _, some in results for delivery in some]
    known |= {contents[each.slot]: (each.slot, each.tally) for each in deliveries}

    rows = [
        (each.file.name, each.file.size, each.file.version, each.sha256, each.content, *known[each.content])
        for each in arrivals
        if each.content in known
    ]
    new = pl.DataFrame(rows, schema=FILES, orient="row")
    moved = ~pl.col("name").is_in(present) & pl.col("content").is_in(new["content"].implode())
    files = pl.concat([ledger.files.filter(~moved).join(new, on="name", how="anti"), new]).sort("name")
    gone = ledger.pieces.join(files, on="slot", how="anti")
    for key in gone["slot", "batch"].unique().iter_rows():
        delete_blob(transaction.session, key)
    came = pl.concat([gone.clear(), *(each.pieces for each in deliveries)], rechunk=True)
    changed = pl.concat([gone.with_columns(sign=-1), came.with_columns(sign=1)])
    # A file that only grew gives most of its old pieces again, and those touch nothing.
    changed = changed.filter(pl.col("sign").sum().over("digest", "names", "periods", "positions") != 0)
    return Received(
        Ledger(files, pl.concat([ledger.pieces.join(files, on="slot", how="semi"), came])),
        changed.drop("sign"),
        new.filter(pl.col("slot") >= first_slot),
        [each.file.name for each in arrivals if each.content not in known],
    )


def add_tallies(tallies: Iterable[str]) -> dict[str, Any]:
    """What became of the rows of several files."""
    each = [json.loads(tally) for tally in tallies]
    return {
        "files": len(each),
        "rows": sum(tally["rows"] for tally in each),
        "set_aside": dict(sum((Counter(tally["set_aside"]) for tally in each), Counter())),
        "examples": [line for tally in each for line in tally["examples"]][:EXAMPLES],
        "notes": list(dict.fromkeys(line for tally in each for line in tally["notes"]))[: 2 * EXAMPLES],
    }
