"""Run the manual's SLURM recipe on a SLURM of one node, and hold it against a run with no cluster.

The recipe's sizes are cut to two jobs of one core, and the second waits in the queue until the run has
begun. The daemons have a network namespace, a key and a configuration of their own. It needs root, Debian's
iproute2, slurmctld, slurmd, slurm-client and munge, and `pip install dask-jobqueue`.
"""

import os
import re
import socket
import subprocess
import warnings
from pathlib import Path

import dask.config
from distributed import default_client
from testbed import (
    HEAD,
    compare,
    logs_on_failure,
    on_a_network,
    start,
    tasks_done,
    until,
    write_config,
    write_files,
)

import curvepanel as cp
from curvepanel.pipelines.execution.engine import watching

MANUAL = Path(__file__).parents[1] / "docs" / "clusters.md"
SIZES = {"cores": 1, "processes": 1, "memory": "2GB", "jobs": 2}
CONFIG = """ClusterName=check
SlurmctldHost={node}({address})
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={node} NodeAddr={address} CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""


def ask(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True).stdout.strip()


def start_slurm(folder: Path) -> None:
    Path("slurm.conf").write_text(
        CONFIG.format(node=socket.gethostname().partition(".")[0], address=HEAD, folder=folder)
    )
    Path("cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # unused, but slurmd would search for one
    Path("spool").mkdir()
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    subprocess.run(["mungekey", "--create", f"--keyfile={folder}/munge.key"], check=True)
    folder.chmod(0o755)  # munged insists that all can reach its socket
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    start("munged", "munged", "--foreground", f"--socket={folder}/munge.socket", *files)
    until(Path("munge.socket").exists, 20)
    start("slurmctld", "slurmctld", "-D")
    start("slurmd", "slurmd", "-D")
    until(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle", 60)


def recipe() -> str:
    blocks = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)
    (code,) = [each for each in blocks if "SLURM" in each]
    return re.sub(rf"\b({'|'.join(SIZES)})=[^,)]+", lambda found: f"{found[1]}={SIZES[found[1]]!r}", code)


@logs_on_failure()
def check(_: list[str]) -> None:
    warnings.simplefilter("ignore", cp.ModelWarning)
    dask.config.set({"jobqueue.slurm.interface": "lan"})
    start_slurm(Path.cwd())
    write_files()
    alone, store = write_config("alone", os.getcwd()), write_config("panel", os.getcwd())
    cp.run("alone.toml")
    other, counts = ask("sbatch", "--parsable", "--wrap=sleep 3600"), {}

    def interfere(what: str, done: int, total: int) -> None:
        client = default_client()
        if (what, done) == ("reading", 0):
            assert len(client.nthreads()) == 1
            print("As the reading began, the queue was:", ask("squeue", "--format=%j %T"), sep="\n")
            ask("scancel", other)
            client.wait_for_workers(2, timeout=180)
        elif done == total:
            counts.update(tasks_done(client))

    watching.set(interfere)
    exec(recipe(), {})
    watching.set(None)
    print(f"Under {ask('sinfo', '--version')}, the workers' tasks came to {list(counts.values())}.")
    assert len(counts) == 2 and all(counts.values())
    until(lambda: not ask("squeue", "--noheader"))
    compare(store, alone)


if __name__ == "__main__":
    on_a_network(check, hosts=0)
