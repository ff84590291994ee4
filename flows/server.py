"""A Prefect server on loopback, as a child process that ends when its parent does, however that ends.

The parent holds the child's standard input open, and reads the port from its standard output.
"""

import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .. import InputError

HOST = "127.0.0.1"
USUAL_PORT = 4200
START_SECONDS = 300
STOP_SECONDS = 3


@contextmanager
def local_server(*, lasting: bool) -> Iterator[tuple[str, Callable[[], None]]]:
    """Yields the API's URL once it answers, and a function that raises if the server has ended.

    Only a `lasting` server has a scheduler and a web interface.
    """
    with tempfile.TemporaryDirectory(prefix="curvepanel-") as folder, Path(folder, "log").open("wb") as log:
        command = [sys.executable, "-P", "-m", __name__, *([folder] if lasting else [])]
        pipe = subprocess.PIPE
        # In a session of its own it outlives a Ctrl-C, and can still record the stopped run.
        child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, start_new_session=True)
        assert child.stdin and child.stdout

        def check() -> None:
            if child.poll() is not None:
                said = Path(folder, "log").read_text(errors="replace")
                if "Can't locate revision" in said:
                    raise InputError(
                        "The records in Prefect's home folder were made by a newer Prefect. "
                        "Upgrade prefect, or set PREFECT_HOME to another folder."
                    )
                last = said.strip().splitlines()[-3:]
                raise OSError(" ".join([f"The Prefect server ended with status {child.returncode}.", *last]))

        try:
            url = f"http://{HOST}:{child.stdout.readline().decode().strip()}/api"
            _await(url, check)
            yield url, check
        finally:
            child.stdin.close()
            try:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(STOP_SECONDS)
            finally:
                child.kill()
                child.wait()
                child.stdout.close()


def _await(url: str, check: Callable[[], None]) -> None:
    import httpx

    deadline = time.monotonic() + START_SECONDS
    with httpx.Client(trust_env=False, timeout=1) as client:
        while time.monotonic() < deadline:
            check()
            with suppress(httpx.HTTPError, httpx.InvalidURL):
                if client.get(f"{url}/health").is_success:
                    return
            time.sleep(0.1)
    raise OSError(f"The Prefect server did not start in {START_SECONDS} s.")


def _serve(pages: str | None) -> None:
    """`pages` is a folder for the web interface's files, which Prefect would put among its own."""
    try:
        listener = socket.create_server((HOST, USUAL_PORT if pages else 0))
    except OSError:
        listener = socket.create_server((HOST, 0))
    port = listener.getsockname()[1]
    print(port, flush=True)
    os.dup2(2, 1)  # nobody reads the pipe any more
    running = []

    def watch() -> None:
        os.read(0, 1)
        for server in running:
            server.should_exit = True
            time.sleep(STOP_SECONDS * server.started)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
    os.environ["PREFECT_API_URL"] = f"http://{HOST}:{port}/api"
    os.environ.setdefault(
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS", f"http://{HOST}:{port}"
    )  # Prefect allows all
    if pages:
        os.environ.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", os.path.join(pages, "ui"))
        os.environ.setdefault("PREFECT_SERVER_UI_API_URL", "/api")

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not pages, final=True)
    running.append(uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on")))
    running[0].run([listener])
    os._exit(0 if running[0].started else 1)


if __name__ == "__main__":
    _serve(sys.argv[1] if sys.argv[1:] else None)
