"""Imports point down, never in a circle, and nothing heavy loads before it is needed."""

import ast
import os
import subprocess
import sys
import tomllib
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "ops": {"ops"},
    "storage": {"storage"},
    "pipelines": {"ops", "storage", "pipelines"},
    "flows": {"pipelines", "flows"},
    "cli": {"pipelines", "flows", "cli"},
}
HEAVY = {"numpy", "scipy", "pandas", "polars", "dask", "xarray", "zarr", "icechunk", "prefect", "matplotlib"}
NOT_IN = {
    "ops": HEAVY - {"numpy", "scipy"} | {"distributed"},
    "storage": {"dask", "distributed", "prefect"},
    "pipelines": {"prefect"},
    "flows": {"numpy", "zarr", "icechunk"},
    "cli": HEAVY,
}


ROOMS = ["config", "execution", "calendar", "ingest", "onboarding", "smooth", "panel", "methods", "forecast"]
ROOMS += ["lineage", "report"]
FILES = [path.relative_to(ROOT) for folder in MAY_IMPORT for path in sorted((ROOT / folder).rglob("*.py"))]


def imports(path):
    """What a file imports anywhere in it: libraries by name, and the package's own files by path."""
    for node in ast.walk(ast.parse((ROOT / path).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.ImportFrom):
            base = Path(*path.parts[: -node.level], *(node.module or "").split("."))
            for alias in node.names:
                tried = base / f"{alias.name}.py", base / alias.name / "__init__.py", Path(f"{base}.py")
                yield next((each for each in tried if (ROOT / each).is_file()), base / "__init__.py")


@cache
def links():
    return [(path, each) for path in FILES for each in imports(path) if isinstance(each, Path)]


def circle(pairs):
    order = TopologicalSorter()
    for importer, imported in pairs:
        order.add(importer, imported)
    try:
        order.prepare()
    except CycleError as error:
        return error.args[1]


def between_rooms(pairs):
    """Each import as one between two rooms of a folder. Its loose modules count as one room."""
    for pair in pairs:
        depth = len(Path(os.path.commonpath([path.parent for path in pair])).parts)
        rooms = [Path(*path.parent.parts[: depth + 1]) for path in pair]
        if rooms[0] != rooms[1] and pair[1] != Path(*pair[0].parts[:depth], "__init__.py"):
            yield rooms


def loaded_by(code):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_down(folder):
    barred = set(MAY_IMPORT) - MAY_IMPORT[folder] | NOT_IN[folder] | {"curvepanel"}
    found = {
        path: barred & {each.parts[0] if isinstance(each, Path) else each for each in imports(path)}
        for path in FILES
        if path.parts[0] == folder
    }
    assert len(found) > 1
    assert {path: names for path, names in found.items() if names} == {}


def test_no_files_import_in_a_circle():
    assert len(links()) > len(FILES)
    assert circle(links()) is None


def test_no_folders_import_in_a_circle():
    assert circle(between_rooms(links())) is None


def test_a_circle_through_files_of_one_name_is_seen():
    loose, one, other = Path("p/run.py"), Path("p/a/stage.py"), Path("p/b/stage.py")
    pairs = [(loose, one), (one, other), (other, Path("p/words.py"))]
    assert circle(pairs) is None
    assert set(circle(between_rooms(pairs))) == {Path("p"), Path("p/a"), Path("p/b")}


def test_later_rooms_import_earlier_ones():
    assert {path.parts[1] for path in FILES if path.parts[0] == "pipelines" and path.parts[2:]} == set(ROOMS)
    assert len(list(ROOT.glob("pipelines/*.py"))) <= 6
    place = {Path("pipelines", room): index for index, room in enumerate([*ROOMS, ""])}
    inside = [pair for pair in between_rooms(links()) if set(pair) <= set(place)]
    assert inside
    assert [pair for pair in inside if place[pair[0]] < place[pair[1]]] == []


def test_help_loads_no_heavy_library():
    assert not HEAVY & loaded_by("from curvepanel.cli.main import main\nmain(['run', '--help'])")


@pytest.mark.slow
def test_the_library_never_loads_prefect():
    loaded = loaded_by("import curvepanel as cp\n[getattr(cp, name) for name in dir(cp)]")
    assert "xarray" in loaded
    assert "prefect" not in loaded


def test_every_package_is_declared():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {path.parent.relative_to(ROOT) for folder in MAY_IMPORT for path in (ROOT / folder).rglob("*.py")}
    assert set(declared) == {"curvepanel", *(".".join(("curvepanel", *each.parts)) for each in found)}
    assert [path.name for path in ROOT.glob("*.py")] == ["__init__.py"]


def test_each_lower_bound_is_the_version_that_is_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    lines = (ROOT / "constraints-lowest.txt").read_text().splitlines()
    pins = {pin.name: pin.specifier for pin in (Requirement(line) for line in lines if line[0] != "#")}
    for needed in map(Requirement, project["dependencies"] + project["optional-dependencies"]["s3"]):
        (bound,) = (each.version for each in needed.specifier if each.operator == ">=")
        assert bound in pins[needed.name], needed
