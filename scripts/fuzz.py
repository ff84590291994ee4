"""Fuzz one of the parsers with atheris: python scripts/fuzz.py TARGET [CORPUS] [libFuzzer's flags].

The targets are those of tests/fuzzing.py. An input that fails, or takes over 20 seconds, is saved as crash-*
or timeout-* in the working folder; give that file as CORPUS to run it again.
"""

import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
with atheris.instrument_imports(include=["curvepanel", "fuzzing"], enable_loader_override=False):
    from fuzzing import TARGETS, Draw

if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
    sys.exit(f"Name a target: {', '.join(TARGETS)}.")
target, defaults = (
    TARGETS[sys.argv[1]],
    ["-max_total_time=120", "-timeout=20", "-max_len=400", "-len_control=0"],
)


def run(data: bytes) -> None:
    with tempfile.TemporaryDirectory(prefix="curvepanel-fuzz-") as folder:
        target(Draw(data), Path(folder))


atheris.Setup([sys.argv[0], *defaults, "-print_final_stats=1", *sys.argv[2:]], run)
atheris.Fuzz()
