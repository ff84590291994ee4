"""What the command and the library do as processes: signals, sockets, terminals and scripts."""

import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from support import COMMAND

import curvepanel as cp
from curvepanel.pipelines.demo import write_demo

GUARDLESS = """
import curvepanel as cp

print("started")
print(cp.run("panel.toml", workers=2)["fit"]["models"]["market"]["rank"])
"""


@pytest.fixture
def folder(tmp_path):
    config = write_demo(tmp_path, 0)
    prices = config.read_text().partition("[fields.volume]")[0]
    config.write_text(prices + '[models.market]\nmethod = "functional-factors"\n')
    return tmp_path


def test_a_script_needs_no_main_guard_and_hears_no_logs(folder):
    (folder / "script.py").write_text(GUARDLESS)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert (done.stdout, done.stderr) == ("started\n3\n", "")


def test_ctrl_c_leaves_no_process_and_sockets_stay_on_loopback(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    process = psutil.Popen([COMMAND, "run", "--workers", "2"], cwd=folder, start_new_session=True, **pipes)
    try:
        while not any(folder.glob("demo.store/chunks/*")):
            assert process.poll() is None, process.communicate()
            time.sleep(0.01)
        family = [process, *process.children(recursive=True)]
        os.killpg(process.pid, signal.SIGSTOP)
        sockets = [each for member in family for each in member.net_connections()]
        os.killpg(process.pid, signal.SIGINT)  # a terminal signals the whole group
        os.killpg(process.pid, signal.SIGCONT)
        _, err = process.communicate(timeout=60)
        _, alive = psutil.wait_procs(family[1:], timeout=10)
        alive = [each for each in alive if each.status() != psutil.STATUS_ZOMBIE]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert {end.ip for each in sockets for end in (each.laddr, each.raddr) if end} == {"127.0.0.1"}
    assert (process.returncode, err) == (130, "Error: Stopped. The store is at its last commit.\n")
    assert len(family) > 2
    assert alive == []
    assert cp.run(folder / "panel.toml")["fit"]["models"]["market"]["rank"] == 3


def test_a_terminal_gets_progress_bars(folder):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([COMMAND, "ingest"], cwd=folder, stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := os.read(ours, 2**16):
                shown += more
    os.close(ours)
    assert b"reading" in shown
    assert b"100%" in shown
