"""Print the table of docs/performance.md. It needs Linux, 8 GB of memory and 25 GB of disk."""

import argparse
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import memory
import nightly
import speed
import vendor

import curvepanel as cp

SPEED = (speed.ingest, speed.smoothing, speed.stored, speed.each, speed.workers, speed.nightly, speed.series)
EXCHANGE = (vendor.vendor, nightly.exchange)
MEMORY = (memory.billion, memory.wide, memory.tall, memory.sparse, memory.listings, memory.decade)
PARTS = {part.__name__: part for part in (*SPEED, *EXCHANGE, *MEMORY)}
DISK = 25e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=list(PARTS), help=f"of {', '.join(PARTS)}; by default all"
    )
    parser.add_argument("--peers", default=".venv/peers/bin/python", help="a Python with peers.txt installed")
    arguments = parser.parse_args()
    if shutil.disk_usage(tempfile.gettempdir()).free < DISK:
        sys.exit(f"{tempfile.gettempdir()} has under {DISK / 1e9:.0f} GB free. Set TMPDIR to a larger disk.")
    warnings.simplefilter("ignore", cp.ModelWarning)
    print(f"| Work | Figure | Target | Measured | Detail |\n{'|---' * 5}|")
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            for row in PARTS[name](Path(folder), arguments.peers):
                print(row, flush=True)


if __name__ == "__main__":
    main()
