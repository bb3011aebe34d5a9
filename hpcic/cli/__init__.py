"""The command line. Each command imports what it needs only when it runs, so that help is quick."""

import gc
import io
import os
import signal
import sys
import time
from contextlib import nullcontext

from hpcic.machine.launcher import is_root
from hpcic.messages import BAD_INPUT, EXPECTED_ERRORS, exit_code, explain, say
from hpcic.runner.stop import listen


def main() -> None:
    is_run = sys.argv[1:2] in (["run"], ["find"])
    if is_run:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # for the moments after `listen`
    if not is_root():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):  # the same bytes in any locale
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    with listen() if is_run else nullcontext():
        status = _status()
    _drop_unwritten_output()
    gc.freeze()  # searching numba's objects for garbage at the exit would take a third of a second
    sys.exit(status)


def _status() -> int:
    from hpcic.cli.app import invoke

    try:
        status = invoke()
        sys.stdout.flush()
    except BrokenPipeError:  # as under `| head`
        return 0
    except EXPECTED_ERRORS as error:
        return _fail(explain(error), exit_code(error))
    return status


def _fail(message: str, status: int) -> int:
    """Every rank comes here with the same message, and rank 0 prints it."""
    if is_root():
        say(f"error: {message}")
    elif "mpi4py.MPI" not in sys.modules or status == BAD_INPUT:
        time.sleep(1)  # some launchers kill all ranks as soon as one fails
    return status


def _drop_unwritten_output() -> None:
    """Python would try once more at its exit, complain, and change the exit code."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
