"""A real Prefect server, started by `serve`, and flows run against it."""

import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import httpx
import psutil
import pytest
from desk import Desk
from support import COMMAND, spawn, until


def start(*arguments, **environment):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [COMMAND, *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | environment, start_new_session=True, **pipes)


def alive(processes):
    return [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]


def ask(api, what):
    return httpx.post(f"{api}/{what}/filter", json={}, trust_env=False, timeout=60).json()


# Retries are quickened, and faults that pass are put in the way. The server is the one of `serve`.
FLOWS = """
import json, sys
from curvepanel.flows.launch import quieten
quieten()
from curvepanel import InputError
from curvepanel.flows import stages
from curvepanel.pipelines import run
from curvepanel.storage.store.repository import Unavailable

stages.RETRY_SECONDS[:] = [0, 0]
calls = {}

def failing(name, function, faults):
    def call(*arguments, **options):
        calls[name] = calls.get(name, 0) + 1
        if faults:
            raise faults.pop()
        return function(*arguments, **options)
    return call

run.updating = failing("open", run.updating, [Unavailable("no answer")])
run.STAGES["ingest"] = failing("passing", run.STAGES["ingest"], [OSError("reset")])
stages.ingest(sys.argv[1])
run.STAGES["smooth"] = failing("bad", None, [InputError("bad input")] * 9)
run.STAGES["fit"] = failing("lasting", None, [OSError("at https://me:hunter2@example.org/a")] * 9)
states = [flow(sys.argv[1], return_state=True).name for flow in (stages.smooth, stages.fit)]
print(json.dumps([calls, states]))
"""


def test_a_schedule_picks_up_a_new_file_and_flows_retry_only_what_may_pass(tmp_path):
    desk = Desk(tmp_path, source={"timezone": "Asia/Tokyo"}, curves={"timezone": "Etc/UTC"})
    desk.deliver_days(range(3)).run()
    process = start(
        "serve", desk.config, "--cron", "* * * * *", "--json", PREFECT_HOME=str(tmp_path / "home")
    )
    try:
        served = SimpleNamespace(**json.loads(process.stdout.readline()))
        desk.deliver_days([3])
        assert served.api.startswith("http://127.0.0.1:")
        (deployment,) = ask(served.api, "deployments")
        schedule = deployment["schedules"][0]["schedule"]
        assert (schedule["cron"], schedule["timezone"]) == ("* * * * *", "Etc/UTC")
        artifacts = until(lambda: ask(served.api, "artifacts"))
        assert "Read 60 rows from 1 file" in artifacts[0]["data"]
        desk.assert_complete()

        other = Desk(tmp_path / "other").deliver_days([0])
        environment = os.environ | {"PREFECT_API_URL": served.api}
        done = subprocess.run(
            [sys.executable, "-c", FLOWS, other.config],
            env=environment,
            capture_output=True,
            text=True,
            timeout=400,
        )
        assert done.stderr == ""
        calls, states = json.loads(done.stdout)
        assert (calls, states) == ({"open": 4, "passing": 2, "bad": 1, "lasting": 3}, ["Failed", "Failed"])
        kept = json.dumps([ask(served.api, what) for what in ("logs", "artifacts", "flow_runs", "task_runs")])
        assert "Error: bad input" in kept
        assert "https://example.org/a" in kept
        assert "hunter2" not in kept

        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
        ports = [port for each in alive(family) for port in each.net_connections() if port.status == "LISTEN"]
        assert {port.laddr.ip for port in ports} == {"127.0.0.1"}
        os.killpg(process.pid, signal.SIGINT)  # as a terminal sends it
        out, err = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, out) == (0, "")
    assert "Read 60 rows from 1 file" in err
    assert "Traceback" not in err
    assert err.endswith("Stopped. The store is at its last commit.\n")
    until(lambda: not alive(family), 10)


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGTERM, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_run_takes_its_server_with_it(tmp_path, stop, status):
    process = start("run", Desk(tmp_path).deliver_days([0]).config, "--prefect")
    try:
        family = until(
            lambda: [each for each in psutil.Process(process.pid).children() if each.net_connections()]
        )
        process.send_signal(stop)
        _, err = process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == status
    assert len(err.splitlines()) == (stop == signal.SIGTERM)
    until(lambda: not alive(family), 30)


def test_a_bad_schedule_is_refused_before_a_server_starts(tmp_path):
    done = spawn("serve", Desk(tmp_path).config, "--cron", "at half past four")
    assert done.status == 2
    assert "30 16 * * 1-5" in done.err
