"""A throw-away Slurm of one node, listening on loopback only. It needs root."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support import need, wait_for

SEARCH = os.environ.get("PATH", "") + ":/usr/sbin"


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=30).stdout.strip()


def _settings(folder, host):
    with socket.socket() as one, socket.socket() as other:
        one.bind(("127.0.0.1", 0))
        other.bind(("127.0.0.1", 0))
        ports = one.getsockname()[1], other.getsockname()[1]
    return {
        "ClusterName": "tests",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": ports[0],
        "SlurmdPort": ports[1],
        "CommunicationParameters": "NoCtldInAddrAny,NoInAddrAny",
        "SlurmUser": "root",
        "AuthInfo": f"socket={folder}/munge.socket",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool",
        "SlurmctldPidFile": folder / "slurmctld.pid",
        "SlurmdPidFile": folder / "slurmd.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "MailProg": "/bin/true",
        "KillWait": 10,
        "ReturnToService": 2,
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=4",
        "PartitionName": "all Nodes=ALL Default=YES",
    }


@contextmanager
def _daemon(folder, name, *options):
    with open(folder / f"{name}.log", "w") as log:
        words = [shutil.which(name, path=SEARCH), *options]
        process = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
    try:
        yield
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()


@contextmanager
def cluster(environment):
    """`environment` is a MonkeyPatch, through which Slurm's commands find this cluster."""
    programs = ("munged", "slurmctld", "slurmd", "sbatch")
    need(all(shutil.which(name, path=SEARCH) for name in programs), "Slurm and munge")
    need(os.geteuid() == 0, "root, for a Slurm of its own")
    # The daemons bind to whatever the host name resolves to.
    addresses = socket.gethostbyname_ex(socket.gethostname())[2]
    need(all(address.startswith("127.") for address in addresses), "a host name on loopback")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(64))
        settings = _settings(folder, socket.gethostname().split(".")[0])
        (folder / "slurm.conf").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        environment.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        stack.enter_context(
            _daemon(folder, "munged", "-F", f"--socket={folder}/munge.socket", *files)
        )
        wait_for((folder / "munge.socket").exists, 20)
        stack.enter_context(_daemon(folder, "slurmctld", "-D", "-c"))
        stack.enter_context(_daemon(folder, "slurmd", "-D"))
        wait_for(lambda: slurm("sinfo", "-h", "-o", "%t") == "idle", 60, nap=0.25)
        try:
            yield
        finally:
            slurm("scancel", "--partition=all")
            wait_for(lambda: not slurm("squeue", "-h"), 60, nap=0.25)
