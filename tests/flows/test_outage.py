"""A user's own Prefect server, which asks for a login and is out of reach for a while."""

import json
import os
import signal
import socket
import socketserver
import subprocess
import threading
import time
from contextlib import contextmanager, suppress

import httpx
import pytest
from desk import Desk
from support import COMMAND, spawn, until

from curvepanel.flows.server import local_server

LOGIN = "desk:secret"


class Relay(socketserver.ThreadingTCPServer):
    """The way to the server. While it is `down`, it hangs up."""

    daemon_threads, block_on_close, down, turned_away = True, False, False, 0

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port, self.api = port, f"http://127.0.0.1:{self.server_address[1]}/api"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, near, _):
        with socket.create_connection(("127.0.0.1", self.port)) as far:
            threading.Thread(target=self.carry, args=(far, near), daemon=True).start()
            self.carry(near, far)

    def carry(self, source, target):
        with suppress(OSError):
            while (data := source.recv(2**16)) and not self.down:
                target.sendall(data)
            self.turned_away += self.down and b"get_scheduled_flow_runs" in data
            target.shutdown(socket.SHUT_RDWR)


@contextmanager
def held_up(config, start_run):
    """A run that has begun, and waits for its configuration to come through a pipe."""

    def writing_end():
        with suppress(OSError):  # until the run has opened the other
            return os.open(config, os.O_WRONLY | os.O_NONBLOCK)

    kept = config.rename(config.with_suffix(".kept"))
    os.mkfifo(config)
    start_run()
    with open(until(writing_end), "wb") as pipe:
        kept.replace(config)
        yield
        pipe.write(config.read_bytes())


@pytest.fixture(scope="module")
def api():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PREFECT_SERVER_API_AUTH_STRING", LOGIN)
        with local_server(lasting=False) as (url, _):
            patch.undo()
            yield url


def test_a_refused_login_is_named(api, tmp_path):
    done = spawn("run", Desk(tmp_path).deliver_days([0]).config, env=os.environ | {"PREFECT_API_URL": api})
    assert done.status == 2
    assert "refuses the login. Set PREFECT_API_AUTH_STRING" in done.err


def test_serve_and_its_run_outlast_an_outage(api, tmp_path):
    def post(path, **body):
        login = tuple(LOGIN.split(":"))
        return httpx.post(f"{api}/{path}", json=body, auth=login, trust_env=False, timeout=60).json()

    def start_run():
        (deployment,) = post("deployments/filter")
        post(f"deployments/{deployment['id']}/create_flow_run")

    desk, relay, log = Desk(tmp_path).deliver_days([0]), Relay(httpx.URL(api).port), tmp_path / "log"
    desk.run()
    settings = {
        "PREFECT_API_URL": relay.api,
        "PREFECT_API_AUTH_STRING": LOGIN,
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_CLIENT_MAX_RETRIES": "0",
    }
    command = [COMMAND, "serve", desk.config, "--cron", "0 0 1 1 *", "--json"]
    with log.open("w") as err:
        process = subprocess.Popen(command, env=os.environ | settings, stdout=subprocess.PIPE, stderr=err)
    try:
        assert json.loads(process.stdout.readline())["api"] == relay.api
        with held_up(desk.deliver_days([1]).config, start_run):
            relay.down = True
            limit = time.monotonic() + 10  # a poll that is cut off in its answer goes uncounted
            until(lambda: relay.turned_away >= 3 or time.monotonic() > limit)
        until(lambda: "No run starts until Prefect is back" in log.read_text())
        desk.assert_complete()

        desk.deliver_days([2])
        start_run()  # falls due during the outage
        relay.down = False
        until(lambda: log.read_text().count("Read 60 rows") == 2)
        desk.assert_complete()
        process.send_signal(signal.SIGTERM)
        out, _ = process.communicate(timeout=60)
    finally:
        process.kill()
        relay.shutdown()
        relay.server_close()
    assert (process.returncode, out) == (0, b"")
    assert log.read_text().count("the schedule goes on") == 1
    assert post("deployments/filter")[0]["paused"]
