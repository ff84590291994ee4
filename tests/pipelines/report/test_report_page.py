"""The page, from stores of every kind, read by an HTML parser and by Chromium."""

import base64
import json
import os
import re
import shutil
import subprocess
from html import unescape
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from desk import MARKET, Desk
from support import call, call_json

import curvepanel as cp
from curvepanel.pipelines.run import Options, load_config, run_backtests, run_stages

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

NAMES = ["$x$", "<script>", "_hidden", '"><b id=x>', "$\\frac{", "東京", "bell\a"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.source = [], "", path.read_text("utf-8")
        self.feed(self.source)
        self.images = [attrs for tag, attrs in self.tags if tag == "img"]
        self.pictures = [ElementTree.fromstring(base64.b64decode(each["src"][26:])) for each in self.images]
        self.labels = {node.text for each in self.pictures for node in each.iterfind(".//{*}text")}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def configuration(folder, table, source, **tables):
    table.write_csv(folder / "raw.csv")
    source = {"files": str(folder / "raw.csv"), "settle": 0, **source}
    return load_config({"store": str(folder / "panel.store"), "source": source, **tables})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Points with their own positions, counted times, awkward names, a forecast and a backtest."""
    folder, random = tmp_path_factory.mktemp("whole"), np.random.default_rng(0)
    values = np.sin(np.arange(60) / 2)[:, None, None] * random.normal(size=(len(NAMES), 1))
    values = (values + 0.2 * random.normal(size=(60, len(NAMES), 6))).reshape(-1, 6)
    table = pl.DataFrame(values, ["1", "3", "6", "12", "24", "60"]).with_columns(
        t=np.arange(1, 61).repeat(len(NAMES)), name=pl.Series(NAMES * 60)
    )
    source = {"time": "t", "series": "name", "columns": "points", "format": "count"}
    config = configuration(
        folder, table[1:], source, smooth={"size": 4}, models={"m": MARKET | {"horizon": 2}}
    )
    cp.run(config)
    run_backtests(config, None, {"start": 40, "refit": 20}, Options())
    store = cp.open(config.location)
    path = cp.report(store, folder / "new folder" / "page.html")
    return store, path, Page(path)


def test_findings_come_before_the_figures(whole):
    store, _, page = whole
    findings = unescape(page.source[: page.source.index("<img")])
    for result in (store.model("m"), store.forecast("m"), store.backtest("m")):
        for sentence in (result.attrs["conclusion"], *json.loads(result.attrs["notes"])):
            assert sentence.replace("\a", "\\x07") in findings
    assert "Missing: 1 no data." in findings
    assert "Out of date" not in findings


def test_the_page_needs_nothing_else(whole):
    *_, page = whole
    assert not {"script", "iframe", "object", "embed", "form"} & {tag for tag, _ in page.tags}
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    anchors = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    assert all(link.startswith("data:") or link in anchors for link in links)
    assert not re.search(r"url\(|@import", page.source)
    assert len(page.images) >= 12
    assert all(len(image["alt"]) > 20 for image in page.images)


def test_names_stay_text(whole):
    *_, page = whole
    assert {name.replace("\a", "\\x07") for name in NAMES} <= page.labels
    assert all(attrs.get("id") != "x" for _, attrs in page.tags)
    assert '"><b id=x>' in page.text
    assert "\a" not in page.source


def test_the_backtest_table_holds_the_stored_scores(whole):
    store, _, page = whole
    scores = store.backtest("m")["rmse"]
    rows = re.findall(
        r'<tr( class="strong")?><td[^>]*>(\d)</td><td>([\w-]+)</td><td[^>]*>([\d.]+)<', page.source
    )
    assert len(rows) == scores.size
    for strong, horizon, forecaster, rmse in rows:
        at = scores.sel(horizon=int(horizon))
        assert float(rmse) == pytest.approx(float(at.sel(forecaster=forecaster)), abs=5e-4)
        assert bool(strong) == (forecaster == at["forecaster"].values[at.values.argmin()])


def test_the_lineage_names_snapshots_and_files_but_no_folder(whole):
    store, path, page = whole
    assert all(commit["snapshot"] in page.text for commit in store.log())
    assert "raw.csv" in page.text
    assert str(path.parents[1]) not in page.source


PROBE = """<body onload="
  const frame = document.querySelector('iframe'), page = frame.contentDocument;
  const images = [...page.images], widths = {};
  for (const width of [360, 1200]) {
    frame.width = width;
    page.querySelectorAll('details').forEach(each => each.open = true);
    const root = page.documentElement, lefts = new Set(images.map(each => each.offsetLeft));
    widths[width] = {overflow: root.scrollWidth - root.clientWidth, columns: lefts.size};
  }
  const drawn = images.filter(each => each.naturalWidth > 0).length;
  document.body.textContent = JSON.stringify({drawn, widths, scripts: page.scripts.length});
"><iframe src="page.html" height="800"></iframe></body>"""


def test_chromium_draws_the_page_on_a_phone_and_a_desktop(whole, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    _, path, page = whole
    shutil.copy(path, tmp_path / "page.html")
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["--headless", "--no-first-run", "--allow-file-access-from-files", "--dump-dom"]
    flags += [
        f"--disable-{each}" for each in ("gpu", "quic", "background-networking", "component-update", "sync")
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, (tmp_path / "probe.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True)
    assert json.loads(re.search(r'\{"drawn".*\}', done.stdout)[0]) == {
        "drawn": len(page.images),
        "widths": {"360": {"overflow": 0, "columns": 1}, "1200": {"overflow": 0, "columns": 2}},
        "scripts": 0,
    }


def test_the_command_reports_an_earlier_snapshot_and_says_what_is_out_of_date(tmp_path):
    desk, page = Desk(tmp_path).deliver_days(range(3)), tmp_path / "out.html"
    first = call_json("ingest", desk.config)["snapshot"]
    desk.run()
    desk.deliver_days([3], names="ABCDEF")
    call_json("ingest", desk.config)

    result = call_json("report", desk.store, "-o", page, "--at", first)
    assert (result["snapshot"], result["report"], result["bytes"]) == (first, str(page), page.stat().st_size)
    early, written = Page(page), page.read_bytes()
    assert "3 periods" in early.text and "No model has been fitted" in early.text
    assert "Out of date" not in early.text
    assert {"00:00", "12:00"} <= early.labels
    assert cp.report(desk.open(first), page).read_bytes() == written

    assert str(page) in call("report", desk.store, "-o", page).out
    assert "since they were made: curves." in Page(page).text


@pytest.mark.parametrize("output", ["panel.toml", "folder.html", "panel.toml/page.html", "page.pdf"])
def test_a_bad_output_is_refused_and_nothing_is_lost(tmp_path, output):
    desk = Desk(tmp_path).deliver_days([0], names="A")
    call_json("ingest", desk.config)
    (tmp_path / "folder.html").mkdir()
    before = sorted(tmp_path.iterdir()), desk.config.read_text()
    done = call("report", desk.store, "-o", tmp_path / output)
    assert done.status == 2
    assert output in done.err
    assert (sorted(tmp_path.iterdir()), desk.config.read_text()) == before


def test_a_missing_store_leaves_the_old_page(tmp_path):
    (page := tmp_path / "page.html").write_text("old")
    done = call("report", tmp_path / "none", "-o", page)
    assert (done.status, page.read_text()) == (2, "old")
    assert "is no store" in done.err


@pytest.mark.parametrize(("periods", "series"), [(24, 5000), (200_000, 1)])
def test_the_page_stays_small_for_large_panels(tmp_path, periods, series):
    random = np.random.default_rng(0)
    table = pl.DataFrame(
        {
            "t": np.arange(1, periods + 1).repeat(series),
            "name": np.tile([f"S{index}" for index in range(series)], periods),
            "value": random.normal(size=periods * series).round(2),
        }
    ).filter(random.random(periods * series) > 0.1)
    source = {"time": "t", "series": "name", "value": "value", "format": "count"}
    config = configuration(tmp_path, table, source, models={"m": MARKET | {"weight": "none"}})
    run_stages(config, ["ingest", "smooth", "fit"], Options())
    path = cp.report(config.location, tmp_path / "page.html")
    assert "Factors over time" in Page(path).text
    assert path.stat().st_size < 400_000
