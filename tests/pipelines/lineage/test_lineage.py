"""lineage, reproduce, diff and tags, on a store whose data was corrected after it was tagged."""

import hashlib
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import zarr
from desk import MARKET, Desk, contents, rows
from support import call, call_json

from curvepanel.pipelines.lineage.reproduce import gap
from curvepanel.storage.store.lineage import publishable
from curvepanel.storage.store.writer import Transaction, writing

MODELS = {
    "market": MARKET | {"seed": 7, "horizon": 2},
    "own": {"method": "predictive-factors", "each": True, "rank": 1, "order": 1},
}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("desk"), models=MODELS).deliver_days(range(18))
    desk.run()
    desk.first_hash = hashlib.sha256((desk.folder / "raw/day3.csv").read_bytes()).hexdigest()
    call_json("tag", desk.store, "before")
    desk.deliver("day3", rows([3], "ABCDE") | rows([3], "B", [1, 2], version=1))
    desk.deliver_days([18], "ABCDEF")
    desk.configure(models={"market": MODELS["market"] | {"rank": 2}, "own": MODELS["own"] | {"rank": 2}})
    desk.run()
    shutil.rmtree(desk.folder / "raw")
    desk.config.unlink()
    return desk


def test_the_tree_reaches_the_files_as_they_were(desk):
    model = call_json("lineage", desk.store, "market", "--at", "before")
    (curves,) = model["inputs"]
    (observations,) = curves["inputs"]
    hashes = {file["name"]: file["sha256"] for file in observations["files"]}
    assert (len(hashes), hashes["raw/day3.csv"]) == (18, desk.first_hash)
    assert (model["parameters"]["seed"], curves["parameters"]["size"]) == (7, 5)
    assert model["versions"]["numpy"] == np.__version__
    assert desk.first_hash in call("lineage", desk.store, "market", "--at", "before").out
    now = call("lineage", desk.store, "forecasts/market").out
    assert desk.first_hash not in now
    assert now.count("raw/day3.csv") == 1


def test_openlineage_client_accepts_the_events(desk, tmp_path):
    from openlineage.client import OpenLineageClient, event_v2
    from openlineage.client.facet_v2 import dataset_version_dataset
    from openlineage.client.transport.file import FileConfig, FileTransport

    lines = call("lineage", desk.store, "forecasts/market", "--openlineage").out.splitlines()
    events = list(map(json.loads, lines))
    assert events == call_json("lineage", desk.store, "forecasts/market", "--openlineage")["events"]
    client = OpenLineageClient(transport=FileTransport(FileConfig(str(tmp_path / "events"), append=True)))
    made = set()
    for event in events:
        sets = {
            side: [kind(each["namespace"], each["name"]) for each in event[side]]
            for side, kind in (("inputs", event_v2.InputDataset), ("outputs", event_v2.OutputDataset))
        }
        built = event_v2.RunEvent(
            eventType=event_v2.RunState(event["eventType"]),
            eventTime=event["eventTime"],
            producer=event["producer"],
            run=event_v2.Run(event["run"]["runId"]),
            job=event_v2.Job(**event["job"]),
            **sets,
        )
        client.emit(built)
        assert built.schemaURL == event["schemaURL"]
        facet = event["outputs"][0]["facets"]["version"]
        assert facet["_schemaURL"] == dataset_version_dataset.DatasetVersionDatasetFacet._get_schema()
        assert all(
            each.name in made or each.name.startswith(f"{desk.folder}/raw/") for each in sets["inputs"]
        )
        made.add(sets["outputs"][0].name)
    assert len((tmp_path / "events").read_text().splitlines()) == len(events) == 8


def test_two_stores_of_one_name_share_no_openlineage_name(tmp_path):
    names = []
    for side in ("east", "west"):
        desk = Desk(tmp_path / side).deliver_days([0])
        call_json("ingest", desk.config)
        event = call_json("lineage", desk.store, "observations", "--openlineage")["events"][0]
        names += [each["name"] for each in (event["job"], *event["inputs"])]
    assert len(set(names)) == 4
    assert names[1] == str(tmp_path / "east/raw/day0.csv")


@pytest.mark.parametrize("name", ["observations", "curves", "market", "own", "forecasts/market"])
def test_every_result_is_reproduced_without_files_or_configuration(desk, name):
    before = contents(desk.store)
    result = call_json("reproduce", desk.store, name, "--at", "before")
    assert result["reproduced"]
    assert result["largest_difference"] < 1e-9
    assert contents(desk.store) == before


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("market", "models/market/loadings"),
        ("curves", "curves/coefficients"),
        ("observations", "observations/value"),
    ],
)
def test_an_altered_result_is_not_reproduced(desk, tmp_path, name, path):
    store = shutil.copytree(desk.store, tmp_path / "copy")
    with writing(str(store)) as writer:
        transaction = Transaction(writer)
        array = zarr.open_array(transaction.session.store, path=path)
        array[1, 1] = array[1, 1] + 1e-3 * np.nanmax(np.abs(array[...]))
        transaction.commit("Alter", {"stage": "other"})
    done = call("reproduce", store, name)
    assert done.status == 1
    assert f"0.001, in {path.rpartition('/')[2]}" in done.out
    assert call("reproduce", store, name, "--tolerance", "0.01").status == 0


def test_a_missing_value_or_another_label_is_an_infinite_difference():
    assert gap(np.array([1, np.nan, np.inf]), np.array([1.5, np.nan, np.inf])).relative == 0.5
    assert gap(np.array([1, np.nan]), np.array([1.0, 0])).relative == np.inf
    assert gap(np.array(["a"], "T"), np.array(["a"], object)).relative == 0
    assert gap(np.array(["a"], "T"), np.array(["b"])).relative == np.inf
    assert gap(np.zeros((3, 0)), np.zeros((3, 1))).relative == np.inf


def test_diff_names_the_files_days_series_and_ranks(desk):
    change = call_json("diff", desk.store, "before")
    assert change["files"] == {"added": ["raw/day18.csv"], "removed": [], "changed": ["raw/day3.csv"]}
    assert change["periods"] == {"added": ["2024-03-19"], "removed": [], "changed": ["2024-03-04"]}
    assert change["series"] == {"added": ["F"], "removed": [], "changed": ["B"]}
    assert change["values"] == 2
    assert change["details"]["models/market"] == {"rank": [1, 2]}
    assert change["details"]["models/own"]["rank[A]"] == [1, 2]
    assert "Periods removed (1): 2024-03-19" in call("diff", desk.store, desk.open().snapshot, "before").out
    assert "Nothing changed" in call("diff", desk.store, "before", "before").out


def test_diff_follows_labels_across_a_backfill(tmp_path):
    desk = Desk(tmp_path).deliver_days(range(6))
    first = desk.run()["snapshot"]
    desk.deliver_days([-1]).deliver_days([2], "ABCD").run()
    change = call_json("diff", desk.store, first)
    assert change["periods"] == {"added": ["2024-02-29"], "removed": [], "changed": ["2024-03-03"]}
    assert (change["series"]["changed"], change["values"]) == (["E"], 12)


def test_a_snapshot_is_found_by_tag_id_and_time(desk):
    old = desk.open("before")
    assert old.observations().sizes["time"] == 18
    assert desk.open(old.snapshot[:8].lower()).snapshot == old.snapshot
    assert desk.open(old.log()[0]["time"]).snapshot == old.snapshot
    assert [each["stage"] for each in old.log()] == ["forecast", "fit", "smooth", "ingest"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["lineage", "markt"], 'Did you mean "market"'),
        (["lineage", "market", "--at", "1999-01-01"], "does not reach back"),
        (["reproduce", "operators"], "Name a model"),
        (["reproduce", "market", "--tolerance", "nan"], "--tolerance cannot be"),
        (["diff", "nowhere"], "no snapshot, tag or time"),
        (["tag", "before"], "never moves"),
        (["tag", "../up"], "cannot be a tag"),
        (["tag", "befor", "--delete"], 'Did you mean "before"'),
        (["gc", "--keep-days=-1"], "--keep-days cannot be"),
    ],
)
def test_mistakes_are_named(desk, arguments, words):
    done = call(arguments[0], desk.store, *arguments[1:])
    assert done.status == 2
    assert words in done.err


def test_records_are_strict_json_without_credentials():
    quoted = 'see "https://me:secret@example.org/a?token=secret" here'
    record = publishable({"note": quoted, "score": [np.nan, np.float32(0.5)], "count": np.int64(3)})
    assert record == {"note": 'see "https://example.org/a" here', "score": [None, 0.5], "count": 3}


def test_commands_that_only_read_never_import_prefect(desk, tmp_path):
    commands = [["lineage", "market"], ["reproduce", "market"], ["verify"], ["diff", "before"], ["tag"]]
    commands += [["gc", "--dry-run"], ["export", "market", str(tmp_path / "market.csv")]]
    script = (
        "import sys\nfrom curvepanel.cli.main import main\n"
        f"assert not any(main([name, {str(desk.store)!r}, *rest]) for name, *rest in {commands!r})\n"
        "assert 'prefect' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
