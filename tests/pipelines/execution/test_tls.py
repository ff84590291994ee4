"""Joining a scheduler over TLS."""

import dask.config
import pytest
from distributed import LocalCluster, Security

from curvepanel import InputError
from curvepanel.pipelines.execution.cluster import connect


@pytest.fixture(scope="module")
def cluster():
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, host="127.0.0.1", security=Security.temporary(), **options) as cluster:
        yield cluster


def certificates(security, folder):
    files = {"ca-file": "tls_ca_file", "client.cert": "tls_client_cert", "client.key": "tls_client_key"}
    for name, field in files.items():
        (folder / name).write_text(getattr(security, field))
    return dask.config.set({f"distributed.comm.tls.{name}": str(folder / name) for name in files})


def test_certificates_that_are_absent_lost_or_wrong_are_named(cluster, tmp_path):
    def refused(words):
        with pytest.raises(InputError, match=f"{words}.*TLS__CA_FILE"), connect(cluster.scheduler_address):
            pass

    refused("needs certificates")
    with certificates(Security.temporary(), tmp_path):
        refused("has other certificates")
        (tmp_path / "client.key").unlink()
        refused("cannot be loaded")


def test_the_right_certificates_connect(cluster, tmp_path):
    with certificates(cluster.security, tmp_path), connect(cluster.scheduler_address) as client:
        assert client.scheduler_info()["address"].startswith("tls://127.0.0.1")
