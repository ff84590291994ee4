"""Making a store on S3, against a server on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import s3fs
from moto.server import ThreadedMotoServer
from support import free_port

from curvepanel import InputError
from curvepanel.storage.store.repository import find_snapshot
from curvepanel.storage.store.writer import Transaction, writing


def test_a_creation_cut_short_is_finished_and_other_files_are_refused(monkeypatch):
    port = free_port()
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    s3fs.S3FileSystem.clear_instance_cache()
    try:
        system = s3fs.S3FileSystem(endpoint_url=f"http://127.0.0.1:{port}", use_listings_cache=False)
        system.mkdir("creation")
        with writing("s3://creation/cut", create=True):
            pass
        system.rm_file("creation/cut/refs/branch.main/ref.json")
        with writing("s3://creation/cut", create=True) as writer:
            made = Transaction(writer).commit("Write", {"stage": "ingest"})
        assert find_snapshot("s3://creation/cut") == made

        system.pipe_file("creation/mine/notes.txt", b"mine")
        with pytest.raises(InputError, match="holds other files"), writing("s3://creation/mine", create=True):
            pass
        assert system.find("creation/mine") == ["creation/mine/notes.txt"]
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
        server.stop()


@pytest.mark.parametrize(("profile", "region"), [("desk", "eu-west-1"), ("bare", "us-east-1")])
def test_requests_are_signed_for_the_region_of_the_profile(monkeypatch, tmp_path, profile, region):
    signatures = []

    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            signatures.append(self.headers["Authorization"])
            self.send_error(403)

    (tmp_path / "config").write_text(
        "[default]\nregion = ap-south-1\n[profile desk]\nregion = eu-west-1\n[profile bare]\n"
    )
    with ThreadingHTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.delenv("AWS_REGION")
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("AWS_PROFILE", profile)
        for variable in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            monkeypatch.setenv(variable, str(tmp_path / variable.split("_")[1].lower()))
        with pytest.raises(InputError, match="cannot be reached"):
            find_snapshot("s3://bucket/panel")
        server.shutdown()
    assert {each.split("/")[2] for each in signatures} == {region}
