"""What tests in several folders need."""

import contextlib
import io
import json
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

from curvepanel.cli.main import main

COMMAND = str(Path(sys.executable).with_name("curvepanel"))


def call(*arguments):
    """Run the command in this process: its `status`, `out` and `err`."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(list(map(str, arguments)))
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def call_json(*arguments):
    done = call(*arguments, "--json")
    assert done.status == 0, done.err
    return json.loads(done.out)


def spawn(*arguments, **options):
    """Run the command in a process of its own."""
    command = [COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    return SimpleNamespace(status=done.returncode, out=done.stdout, err=done.stderr)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.25)
    return found
