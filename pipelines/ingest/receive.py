"""Bringing each field's ledger up to date with the files that arrived."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from ... import InputError
from ...storage.files import RawFile
from ...storage.readers.buffers import can_be_parted
from ...storage.readers.rows import EXAMPLES
from ...storage.store.blobs import create_blobs, delete_blob
from ...storage.store.ledger import FILES, read_index, write_index, write_tables
from ...storage.store.pieces import one_index
from ...storage.store.writer import Transaction
from ..config.words import listed
from ..execution.engine import current_engine
from .arrivals import batches
from .clues import Clues
from .deliver import Delivery, Harvest, Job, read_files
from .holding import Holding

BATCH_GROWTH = 12  # the memory that a byte of text takes on its way to a piece
PART_BYTES = 2**25  # a file of over twice this is shared among tasks


class Received(NamedTuple):
    files: pl.DataFrame  # the ledger's, as they now are
    gone: pl.DataFrame  # the pieces that went, but for those that came again just the same
    came: pl.DataFrame  # and the other way round
    read: pl.DataFrame  # the ledger's rows for the files that were read
    busy: list[str]  # files that changed while they were read
    clues: list[Clues]


def receive(transaction: Transaction, holdings: Sequence[Holding], present: set[str]) -> list[Received]:
    """Read each new content once. A file's new rows replace its old ones; a vanished file keeps its rows."""
    files: dict[str, RawFile] = {}
    slots: list[dict[str, int]] = []  # for each field, by content
    for each in holdings:
        if not each.old:
            if (ledger := each.view.path("ledger")) in transaction.root:
                del transaction.root[ledger]
            create_blobs(transaction.root, each.view.prefix)
        known = set(each.files["content"])
        unread = [arrival for arrival in each.arrivals if arrival.content not in known]
        files |= {arrival.content: arrival.file for arrival in reversed(unread)}
        first = 1 + int(each.files["slot", "blob"].to_numpy().max(initial=0))
        slots.append({key: slot for slot, key in enumerate(dict.fromkeys(a.content for a in unread), first)})
    jobs: dict[tuple[int, ...], list[Job]] = defaultdict(list)  # by the fields that want them
    for content, file in sorted(files.items(), key=lambda each: each[1].name):
        wanting = tuple(at for at, own in enumerate(slots) if content in own)
        jobs[wanting].append(Job(file, tuple(slots[at][content] for at in wanting)))
    harvests: list[list[Harvest]] = [[] for _ in holdings]
    for wanting, own in jobs.items():
        for at, found in zip(wanting, _read(transaction, [holdings[at] for at in wanting], own), strict=True):
            harvests[at] += found
    return [_enter(transaction, *each, present) for each in zip(holdings, slots, harvests, strict=True)]


def _read(transaction: Transaction, holdings: list[Holding], jobs: list[Job]) -> list[list[Harvest]]:
    """For each field, what each task gave. A large file is tried in parts, and else read whole."""
    engine, fields = current_engine(), [each.reading for each in holdings]
    ticket, grid = transaction.fork(), holdings[0].measure.grid
    read = partial(
        read_files, ticket, fields=fields, grid=grid, batch_bytes=engine.task_bytes // BATCH_GROWTH
    )
    spikes = any(each.wanted.source.spikes for each in fields)  # their filter needs a row's neighbours
    parts = {job.slots: own for job in jobs if not spikes and (own := _parts(job))}
    whole = [job for job in jobs if job.slots not in parts]
    runs = [[part] for own in parts.values() for part in own] + batches(
        whole, [job.file.size for job in whole]
    )
    results = list(zip(runs, engine.map("reading", [partial(read, run) for run in runs]), strict=True))
    forms = defaultdict(set)  # in which the parts of a file found its times; None for a part that gave up
    for (job, *_), (_, (found, *_)) in results:
        if job.share:
            forms[job.slots].add(
                next((each.tally.found.get("format", "") for each in found.deliveries), None)
            )
    failed = {slots for slots, own in forms.items() if None in own or len(own) > 1}
    kept = [result for run, result in results if run[0].slots not in failed]
    kept += engine.map("reading", [partial(read, [job]) for job in jobs if job.slots in failed])
    transaction.merge(written for written, _ in kept)
    return [[found[at] for _, found in kept] for at in range(len(fields))]


def _parts(job: Job) -> list[Job]:
    """Their size is fixed, so that a file that has only grown gives its old pieces again."""
    size = job.file.size
    with suppress(InputError, FileNotFoundError):  # it is met again, and told, when the file is read
        if size > 2 * PART_BYTES and can_be_parted(job.file):
            starts = enumerate(range(0, size, PART_BYTES))
            return [job._replace(share=(at, min(size, at + PART_BYTES)), part=part) for part, at in starts]
    return []


def _tally(parts: list[Delivery]) -> str:
    """A file's counts as the ledger keeps them."""
    times = [time for each in parts for time in each.span]
    counts = {
        "rows": sum(each.tally.rows for each in parts),
        "set_aside": dict(sorted(sum((each.tally.set_aside for each in parts), Counter()).items())),
        "examples": [line for each in parts for line in each.tally.examples],
        "notes": list(dict.fromkeys(line for each in parts for line in each.tally.notes)),
        "counted": any(each.counted for each in parts),
        "span": [min(times), max(times)] if times else [],
    }
    return json.dumps(counts)


def _enter(
    transaction: Transaction,
    holding: Holding,
    slots: dict[str, int],
    harvests: list[Harvest],
    present: set[str],
) -> Received:
    old, prefix, delivered = holding.files, holding.view.prefix, defaultdict(list)
    for delivery in (each for harvest in harvests for each in harvest.deliveries):
        delivered[delivery.slot].append(delivery)
    known = {content: rest for content, *rest in old["content", "slot", "blob", "tally"].iter_rows()}
    for content, slot in slots.items():
        if parts := delivered.get(slot):
            known[content] = [slot, max(each.blob for each in parts), _tally(parts)]
    rows = [
        (each.file.name, each.file.size, each.file.version, each.sha256, each.content, *known[each.content])
        for each in holding.arrivals
        if each.content in known
    ]
    new = pl.DataFrame(rows, schema=FILES, orient="row")
    moved = ~pl.col("name").is_in(present) & pl.col("content").is_in(new["content"].implode())
    files = pl.concat(
        [old.filter(~moved, pl.col("content") != "").join(new, on="name", how="anti"), new]
    ).sort("name")
    came = one_index([each for one in harvests for each in one.pieces])
    lost = set(old["slot"]) - set(files["slot"])
    gone = read_index(holding.view, slots=lost) if lost else came.clear()
    for key in gone.join(files, on="blob", how="anti")["blob", "batch"].unique().iter_rows():
        delete_blob(transaction.session, prefix, key)
    if holding.is_due:
        write_tables(transaction, prefix, {"files": files})
        write_index(transaction, prefix, holding.view if holding.old else None, gone, came)
    if len(gone):  # a file that only grew gives most of its old pieces again, and those touch nothing
        both = pl.concat([gone.with_columns(sign=-1), came.with_columns(sign=1)])
        both = both.filter(pl.col("sign").sum().over("digest", "names", "periods", "positions") != 0)
        gone, came = (both.filter(sign=sign).drop("sign") for sign in (-1, 1))
    busy = [each.file.name for each in holding.arrivals if each.content not in known]
    read = new.filter(pl.col("slot").is_in(list(slots.values())))
    return Received(files, gone, came, read, busy, [each.clues for each in harvests])


def add_tallies(files: pl.DataFrame) -> dict[str, Any]:
    """What became of the rows of some files of a ledger."""
    each = [json.loads(tally) for tally in files["tally"]]
    empty = [name for name, tally in zip(files["name"], each, strict=True) if not tally["rows"]]
    notes = [line for tally in each for line in tally["notes"]]
    if len(empty) > 1:
        others = (line for line in notes if not line.endswith(" has no rows."))
        notes = [f"{len(empty):,} files have no rows: {listed(empty)}.", *others]
    set_aside: Counter[str] = Counter()
    for tally in each:
        set_aside.update(tally["set_aside"])
    return {
        "files": len(each),
        "rows": sum(tally["rows"] for tally in each),
        "set_aside": dict(set_aside),
        "examples": [line for tally in each for line in tally["examples"]][:EXAMPLES],
        "notes": list(dict.fromkeys(notes))[: 2 * EXAMPLES],
    }
