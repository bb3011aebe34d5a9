"""Jobs on a real Slurm."""

import re
import shutil
import sys
import time
from pathlib import Path

import pytest
from hpcic_analysis import status
from local_slurm import cluster, slurm
from support import (
    HPCIC,
    MIXED,
    OPENMPI_ENV,
    OPENMPI_PYTHON,
    ROOT,
    SLOW,
    cli,
    command,
    exported,
    need,
    steps_done,
    wait_for,
    write,
)


@pytest.fixture(scope="module")
def local_cluster():
    with pytest.MonkeyPatch.context() as environment, cluster(environment):
        yield


pytestmark = pytest.mark.usefixtures("local_cluster")


def submit(campaign, *options, output="a.h5", hpcic=HPCIC):
    path = write(Path("c.toml"), campaign)
    done = command(*hpcic, "submit", path, "-o", output, *options, env=OPENMPI_ENV)
    return re.findall(r"\d+", done.stdout)


def queue():
    """The jobs in it. Slurm holds a requeued job for two minutes, which this skips."""
    jobs = [line.split() for line in slurm("squeue", "-h", "-r", "-o", "%i %r").splitlines()]
    for job, reason, *_ in jobs:
        if reason == "BeginTime":
            time.sleep(2.5)  # a restart in the second of the requeue finds its credential revoked
            slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
    return jobs


def finish():
    """Waits for an empty queue, and returns the jobs' logs."""
    wait_for(lambda: not queue(), 300, nap=0.3)
    return "".join(path.read_text() for path in sorted(Path().glob("slurm-*.out")))


def field(job, name):
    return re.search(rf"\b{name}=(\S+)", slurm("scontrol", "show", "job", job))[1]


def test_an_mpi_job_with_an_awkward_file_name(mixed_export):
    output = "it's $(touch x) `touch x` %j & \\1.h5"
    (job,) = submit(MIXED, "--", "-n", 3, output=output)
    assert "3 ranks" in finish()
    assert field(job, "JobState") == "COMPLETED"
    assert exported(output) == mixed_export
    assert not Path("x").exists()


def test_an_mpi_job_with_open_mpi(mixed_export):
    need(OPENMPI_PYTHON.exists(), "Open MPI with an MPI build of h5py")
    submit(MIXED, "--", "-n", 2, hpcic=[OPENMPI_PYTHON, "-m", "hpcic"])
    assert "2 ranks (io: mpio)" in finish()
    assert exported("a.h5") == mixed_export


def test_an_array_merges_and_resubmitting_redoes_nothing(mixed_export):
    assert len(submit(MIXED | {"sizes": [6, 12]}, "--array", 3)) == 2
    assert "dev./error" in finish()
    submit(MIXED, "--array", 2)
    counts = re.findall(r"-of-2-\w+\.h5: (\d+) tasks to run", finish())
    assert sum(map(int, counts)) == 10  # the chains of the new size
    shutil.rmtree("a.h5.shards")
    assert exported("a.h5") == mixed_export
    assert submit(MIXED, "--array", 5) == []


@pytest.mark.parametrize("target", [["--batch"], []], ids=["shell", "ranks"])
def test_a_signalled_job_requeues_and_finishes(target, slow_export):
    (job,) = submit(SLOW, "--checkpoint", "0.1s", "--", "-n", 2)
    wait_for(lambda: steps_done("a.h5"))
    slurm("scancel", "--signal=USR1", *target, job)
    log = finish()
    assert "stopped by SIGUSR1" in log and "resuming from" in log
    assert (field(job, "Restarts"), field(job, "JobState")) == ("1", "COMPLETED")
    assert exported("a.h5") == slow_export


def test_array_elements_requeue_before_the_merge_starts(slow_export):
    array, _ = submit(SLOW, "--array", 2, "--checkpoint", "0.1s")
    wait_for(lambda: steps_done("a.h5"))
    slurm("scancel", "--signal=USR1", "--batch", "--state=RUNNING", array)
    log = finish()
    assert "requeueing" in log and "gap" not in log
    shutil.rmtree("a.h5.shards")
    assert exported("a.h5") == slow_export


def test_a_job_stops_before_its_end_time_and_a_cancelled_one_stays_cancelled():
    (job,) = submit(SLOW | {"bunches": 400}, "--", "-n", 1, "--time=1")
    log = Path(f"slurm-{job}.out")
    wait_for(lambda: queue() and log.exists() and "resuming from" in log.read_text(), 200, nap=0.3)
    assert "stopped by the time limit" in log.read_text()
    before = steps_done("a.h5")
    wait_for(lambda: steps_done("a.h5") > before)
    slurm("scancel", job)
    finish()
    assert field(job, "JobState") == "CANCELLED"
    assert not status("a.h5").complete


def test_the_templates_work_with_plain_sbatch(mixed_export):
    env, campaign = {"HPCIC": f"{sys.executable} -m hpcic"}, write(Path("c.toml"), MIXED)
    run, merge = (ROOT / "slurm" / f"{name}.sbatch" for name in ("run", "merge"))
    array = command("sbatch", "--parsable", "--array=0-2", run, campaign, "a.h5", env=env).stdout
    command("sbatch", f"--dependency=afterany:{array.strip()}", merge, "a.h5", env=env)
    command("sbatch", "-n", 2, run, campaign, "b.h5", env=env)
    finish()
    shutil.rmtree("a.h5.shards")
    assert exported("a.h5") == exported("b.h5") == mixed_export


def test_srun_without_an_mpi_plugin_is_refused():
    line = "run", write(Path("c.toml"), MIXED), "-o", "a.h5"
    done = command("srun", "--mpi=none", "-n", 2, *HPCIC, *line, status=2)
    assert done.stderr.count("thinks it is alone") == 1


def test_a_dry_run_prints_a_script_and_bad_options_are_explained():
    line = "submit", write(Path("c.toml"), MIXED), "-o", "a.h5"
    Path("job.sh").write_text(cli(*line, "--array", 4, "--dry-run", "--", "-t", 5).stdout)
    command("bash", "-n", "job.sh")
    assert "sbatch -t 5 --array=1-4" in Path("job.sh").read_text()
    assert not Path("a.h5").exists()
    assert "partition" in cli(*line, "--", "-p", "nowhere", status=2).stderr
