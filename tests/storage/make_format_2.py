"""How `format_2/` was made, from simulated data. It stands for stores in users' hands: never make it again.

python tests/storage/make_format_2.py NEW_FOLDER
"""

import shutil
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from desk import FIELDS, Desk, rows
from support import call_json

FLOW = {"method": "predictive-factors", "field": "volume", "rank": 1, "order": 1, "horizon": 1}


def configured(folder):
    """Reykjavik keeps UTC, but as a zone it has its sessions recorded."""
    curves = {"chunks": [32, 4], "timezone": "Atlantic/Reykjavik"}
    desk = Desk(folder, curves=curves, smooth={"size": 4}, models={"flow": FLOW}, **FIELDS)
    desk.configure(source={"adjust": "splits.csv", "symbols": "names.csv"})
    (desk.folder / "splits.csv").write_text("series,date,split\nB,2024-03-05,4\n")
    (desk.folder / "names.csv").write_text("name,series,start,end\nOLD,C,,2024-03-12\n")
    return desk


def first_delivery(desk):
    for name in ("A", "B", "OLD"):
        desk.deliver(name, rows(range(12), [name]))


def second_delivery(desk):
    desk.deliver("day12", rows([12], "ABC", [0, 1, 3]))


def make(folder):
    desk = configured(folder)
    first_delivery(desk)
    desk.run()
    call_json("tag", desk.store, "first")
    second_delivery(desk)
    call_json("ingest", desk.config)
    call_json("gc", desk.store)
    return desk.store


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(make(scratch), sys.argv[1], ignore=shutil.ignore_patterns("writer.lock"))
