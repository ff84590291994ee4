"""Files on a web server of the tests' own."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest
from reading import ingest
from support import call, free_port

from curvepanel import InputError
from curvepanel.storage.web import web_names


def prices(level):
    return f"date,close\n2024-05-01,{level}\n2024-05-02,{level + 1}\n"


class Handler(SimpleHTTPRequestHandler):
    """The files of a folder, /get?symbol=…, and /fail?status=…"""

    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        if address.path == "/fail":
            return self.send_error(int(query["status"]))
        if address.path not in ("/get", "/cut"):
            return super().do_GET()
        body = prices(ord(query.get("symbol", "A")) + int(query.get("page", 0))).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(body) + 50 * (address.path == "/cut")))
        self.end_headers()
        return self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(tmp_path):
    (folder := tmp_path / "site").mkdir()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", folder=folder)
        server.shutdown()


def by_series(panel):
    return {str(name): panel.sel(series=name).values.ravel().tolist() for name in panel["series"].values}


def test_urls_that_differ_in_their_query_are_different_files(site, tmp_path):
    def urls(token):
        return [f"{site.url}/get?symbol={name}&token={token}{name}" for name in "AB"]

    summary, panel = ingest(tmp_path, {"files": urls("hunter")})
    assert by_series(panel) == {"A": [65, 66], "B": [66, 67]}
    assert "hunter" not in str(summary)
    assert not ingest(tmp_path, {"files": urls("renewed")})[0]["changed"]


def test_names_tell_urls_apart_and_show_no_secret():
    for urls in (
        ["page=1&k=hunter", "page=2&k=hunter"],
        ["key=hunter1", "key=hunter2"],
        ["s=A&n=1", "s=A&n=2"],
    ):
        names = web_names([f"http://me:hunter@host/get?{each}" for each in urls]).values()
        assert len(set(names)) == 2
        assert "hunter" not in str(names)
    assert web_names(["http://host/a.csv?sig=1"]) == {"http://host/a.csv?sig=1": "http://host/a.csv"}


def test_a_pattern_is_matched_against_a_listing(site, tmp_path):
    (site.folder / "A.csv").write_text(prices(1))
    (site.folder / "B B.csv").write_text(prices(5))
    source = {"files": f"{site.url}/{{series}}.csv"}
    assert by_series(ingest(tmp_path, source)[1]) == {"A": [1, 2], "B B": [5, 6]}
    assert not ingest(tmp_path, source)[0]["changed"]
    (site.folder / "A.csv").write_text(prices(3))
    assert by_series(ingest(tmp_path, source)[1])["A"] == [3, 4]


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("/gone.csv", "/gone.csv cannot be read: the server answers 404"),
        ("/gone/*.csv", "/gone/*.csv cannot be read: the server answers 404"),
        ("/fail?status=403&token=hunter", "/fail cannot be read: the server answers 403"),
        ("/fail?status=503", "/fail cannot be read: the server answers 503"),
    ],
)
def test_one_url_that_fails_stops_the_run(path, words, site, tmp_path):
    config = tmp_path / "panel.toml"
    config.write_text(f'store = "a.store"\n[source]\nfiles = ["{site.url}/get?symbol=A", "{site.url}{path}"]')
    done = call("ingest", config)
    assert done.status == 2
    assert site.url + words in done.err
    assert "hunter" not in done.err


def test_a_broken_transfer_and_a_dead_server_are_named(site, tmp_path):
    (site.folder / "cut").touch()
    for url in (f"{site.url}/cut", f"http://127.0.0.1:{free_port()}/a.csv"):
        with pytest.raises(InputError, match=f"{url} cannot be read: the transfer fails"):
            ingest(tmp_path, {"files": url})
