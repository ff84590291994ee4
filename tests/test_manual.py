"""The demo, and then the manual's commands and code and the docstrings' examples, run beside its files."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import call, spawn

import curvepanel as cp
from curvepanel.pipelines.run import load_config

pytestmark = pytest.mark.filterwarnings("ignore::curvepanel.ModelWarning")

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.md")])
BLOCK = re.compile(r"(<!-- not run -->\s*)?```(\w*)\n(.*?)```", re.S)
API = runpy.run_path(str(ROOT / "scripts" / "api.py"))
PUBLIC = API["public"]()


def steps(page):
    for skipped, language, text in BLOCK.findall(page.read_text("utf-8")):
        if not skipped and language == "python":
            yield language, text
        elif not skipped and language == "sh":
            lines = text.replace("\\\n", " ").splitlines()
            yield from (("sh", line) for line in lines if line.startswith("curvepanel "))


def configurations(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [tomllib.loads(text) for _, language, text in blocks if language == "toml"]


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def named(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-try")
    return folder / "curvepanel-demo", spawn("demo", cwd=folder)


def test_the_demo_finds_what_it_planted(demo):
    folder, done = demo
    assert done.status == 0, done.err
    assert len(done.err.splitlines()) == 2  # its own two lines, and no library's log
    assert "Simulated" in done.out
    assert re.search(r"factors +3 +3\n", done.out)
    assert re.search(r"span +100% +9\d\.\d%", done.out)
    assert "market" in (folder / "report.html").read_text("utf-8")


@named([page for page in PAGES if any(steps(page))])
def test_a_page_runs(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "here"))
    names = {}
    for language, text in steps(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            done = call(*shlex.split(text, comments=True)[1:])
            assert done.status == 0, f"{text}\n{done.err}"


@named(list(filter(configurations, PAGES)))
def test_a_pages_toml_is_configuration(page):
    for tables in configurations(page):  # a fragment gets the two keys that have no default
        source = {"files": "*.csv"} | tables.get("source", {})
        assert load_config({"store": "a.store"} | tables | {"source": source})


def test_links_lead_to_their_pages_and_headings():
    links = [
        (page, page.parent / path if path else page, anchor)
        for page in PAGES
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    ]
    assert any(anchor for *_, anchor in links)
    assert [
        (page.name, target.name, anchor)
        for page, target, anchor in links
        if not target.exists() or (anchor and anchor not in anchors(target))
    ] == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "Store"])
def test_a_docstring_describes_each_parameter_and_the_result(name):
    sections = API["sections"](PUBLIC[name])
    described = [
        each
        for names, _, words in API["entries"](sections.get("Parameters", ""))
        for each in names.split(", ")
        if words
    ]
    assert sorted(described) == sorted(each.name for each in API["parameters"](PUBLIC[name]))
    assert sections[""] and sections["Returns"]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_example_runs(name, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "here"))
    text = inspect.getdoc(PUBLIC[name])
    for command in re.findall(r"^After `curvepanel (.*)`:$", text, re.M):
        assert call(*command.split()).status == 0
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "xr": xr, "cp": cp}, name, None, None)
    assert example.examples
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed


def test_the_reference_is_current():
    assert API["PAGE"].read_text("utf-8") == API["page"](), "Run python scripts/api.py."
