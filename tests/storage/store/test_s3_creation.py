"""Making a store on S3, against a server on loopback."""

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
