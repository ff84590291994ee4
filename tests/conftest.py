import gc
import os
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from support import call_json

# Set before any client is made: no test may reach beyond this machine.
for key in [key for key in os.environ if key.startswith(("AWS_", "PREFECT_"))]:
    del os.environ[key]
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_REGION="us-east-1",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_EC2_METADATA_DISABLED="true",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    DO_NOT_TRACK="1",
    MPLBACKEND="agg",
    OPENBLAS_NUM_THREADS="1",  # tests run side by side
)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=5)
settings.load_profile("seeded")

DATA = Path(os.environ.get("CURVEPANEL_DATA") or Path(__file__).parents[2] / "shared" / "data")
QUICK_WITH_FILES = ("tests/storage/readers/", "tests/storage/store/test_format_1.py")
FIRST_CASE_ONLY = ("tests/pipelines/methods/", "tests/pipelines/forecast/")


def is_slow(test, first):
    """Time goes on real data, on stores and processes, which need a folder, and on fitting many cases."""
    if test.get_closest_marker("slow") or "data" in test.fixturenames:
        return True
    if "tmp_path_factory" in test.fixturenames:
        return not test.nodeid.startswith(QUICK_WITH_FILES)
    return test.nodeid.startswith(FIRST_CASE_ONLY) and test is not first


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests, and put their files first, so that the workers end together on short ones."""
    first = {test.function: test for test in reversed(items)}
    slow = [test for test in items if is_slow(test, first[test.function])]
    for test in slow:
        test.add_marker("slow")
    files = {test.path for test in slow}
    items.sort(key=lambda test: test.path not in files)
    gc.freeze()  # or each full collection walks all that the libraries loaded
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def data():
    """The folder of real data. It is other people's, and no part of the repository."""
    if not DATA.is_dir():
        reason = "the real data is absent; CURVEPANEL_DATA names its folder"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return DATA


@pytest.fixture(scope="session")
def nasdaq(data, tmp_path_factory):
    """The store that `init` and `run` make of a real exchange, once for all workers. Copy it to change it."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "nasdaq"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "panel.toml").exists():
            call_json("init", data / "prices/nasdaq_5min", "--out", folder / "panel.toml")
        return Path(call_json("run", folder / "panel.toml")["store"])


@pytest.fixture(scope="session", autouse=True)
def prefect_home():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ["PREFECT_HOME"] = folder
        yield
