"""Slurm: the time that a job has left, and submitting the batch scripts."""

import math
import os
import re
import shlex
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hpcic.errors import InputError
from hpcic.resources import packaged
from hpcic.runner.stop import parse_duration

MAX_ARRAY = 100_000


def seconds_left() -> float:
    job = os.environ.get("SLURM_JOB_ID")
    if not job:
        return math.inf
    # The variable misses a change of the limit, and old versions lack it: ask first.
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        job = "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)
    with suppress(InputError):
        return parse_duration(_ask("squeue", "-h", "-j", job, "-o", "%L"), "squeue")
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() if end.isdecimal() and int(end) > time.time() else math.inf


def _ask(*command: str) -> str:
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=20)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return answer.stdout + answer.stderr


def default_launcher() -> str:
    """The srun plugin that suits the MPI library; a wrong one gives N ranks that are all rank 0."""
    probe = "import mpi4py; mpi4py.rc.initialize = False; from mpi4py import MPI; "
    library = _ask(sys.executable, "-c", probe + "print('MPI:', MPI.Get_library_version())")
    plugins = _ask("srun", "--mpi=list")
    if "MPI: Open MPI" in library:
        return "srun --mpi=pmix" if "pmix" in plugins else "mpirun"
    is_mpich_like = "MPI: " in library and "CRAY" not in library
    return "srun --mpi=pmi2" if is_mpich_like and "pmi2" in plugins else "srun"


def script(name: str, campaign: Path, output: Path, launcher: str, options: Sequence[str]) -> str:
    """A template from slurm/, with its settings filled in."""
    try:
        launcher_words = shlex.split(launcher)
    except ValueError as error:
        raise InputError(f"--launcher: {error}; write it as a shell command") from None
    settings = {
        "campaign": shlex.quote(str(campaign)),
        "output": shlex.quote(str(output)),
        "hpcic": f"({shlex.join([sys.executable, '-m', 'hpcic'])})",
        "launcher": f"({shlex.join(launcher_words)})",
        "options": f"({shlex.join(options)})",
    }
    template = (packaged("slurm") / name).read_text()
    pattern = rf"^({'|'.join(settings)})=.*$"
    return re.sub(pattern, lambda line: f"{line[1]}={settings[line[1]]}", template, flags=re.M)


def sbatch(text: str, options: Sequence[str]) -> str:
    """Submit a script, and return the job's id."""
    try:
        answer = subprocess.run(
            ["sbatch", "--parsable", *options], input=text, capture_output=True, text=True
        )
    except FileNotFoundError:
        raise InputError(
            "sbatch: is not on the PATH; submit from a Slurm login node, or use `hpcic run`"
        ) from None
    job = re.search(r"^(\d+)(;.*)?$", answer.stdout, re.M)
    if job is None:
        raise InputError(f"{(answer.stderr or answer.stdout).strip()}; check the options after --")
    sys.stderr.write(answer.stderr)
    return job[1]
