"""One job at a time on a results file, by a guard that a killed job cannot leave stuck.

The guard is a file beside it. Its owner locks byte 0; all who write on the owner's behalf, and the
elements of a job array, share a lock on byte 1. The system drops locks when a process dies. Where
locks are missing or hold within one node only, the owner's heartbeat stands in for them.
"""

import errno
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcic.errors import InputError

_PATIENCE = 3.0  # seconds; the ranks of a job that was just killed may still be dying
_BEAT = 5.0
_OWNER, _WRITERS = 0, 1


@contextmanager
def own(path: Path) -> Iterator[None]:
    """Be the only job on `path`."""
    with _guard(path, _OWNER, fcntl.LOCK_EX) as guard:
        _acquire(guard, path, _WRITERS, fcntl.LOCK_EX)
        enforced = _try(guard, _WRITERS, fcntl.LOCK_UN) is not None
        if _beats_elsewhere(guard, enforced):
            raise _busy(path, guard)
        job = os.environ.get("SLURM_JOB_ID")
        owner = f"{socket.gethostname()} process {os.getpid()}" + (f", job {job}" if job else "")
        finished = threading.Event()
        with suppress(OSError):  # a full disk gets its own message later
            os.pwrite(guard, owner.ljust(300).encode(), 0)
            os.fsync(guard)
        heart = threading.Thread(target=_beat, args=(guard, finished), daemon=True)
        heart.start()
        try:
            yield
        finally:
            finished.set()
            heart.join()
            os.ftruncate(guard, 0)


@contextmanager
def share(path: Path, beside_owner: bool = True) -> Iterator[None]:
    """Keep a new owner away. Unless `beside_owner`, there must be none now either."""
    with _guard(path, _WRITERS, fcntl.LOCK_SH) as guard:
        if not beside_owner:
            _acquire(guard, path, _OWNER, fcntl.LOCK_SH)
            _try(guard, _OWNER, fcntl.LOCK_UN)
        yield


@contextmanager
def _guard(path: Path, byte: int, mode: int) -> Iterator[int]:
    name = path.with_name(path.name + ".lock")
    while True:
        try:
            guard = os.open(name, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); "
                "choose an output in a folder that exists and is writable"
            ) from None
        try:
            _acquire(guard, path, byte, mode)
            # The last holder may have removed the file while this process waited for it.
            if not (name.exists() and os.path.samestat(os.fstat(guard), name.stat())):
                continue
            try:
                yield guard
            finally:
                alone = all(_try(guard, b, fcntl.LOCK_EX) is not False for b in (_OWNER, _WRITERS))
                if alone and os.fstat(guard).st_size == 0:
                    name.unlink(missing_ok=True)
            return
        finally:
            os.close(guard)


def _try(guard: int, byte: int, mode: int) -> bool | None:
    """None where the filesystem has no locks."""
    try:
        fcntl.lockf(guard, mode if mode == fcntl.LOCK_UN else mode | fcntl.LOCK_NB, 1, byte)
    except OSError as error:
        return False if error.errno in (errno.EACCES, errno.EAGAIN) else None
    return True


def _acquire(guard: int, path: Path, byte: int, mode: int) -> None:
    deadline = time.monotonic() + _PATIENCE
    while _try(guard, byte, mode) is False:
        if time.monotonic() > deadline:
            raise _busy(path, guard)
        time.sleep(0.05)


def _owner(guard: int) -> str:
    return os.pread(guard, 300, 0).decode(errors="replace").strip()


def _busy(path: Path, guard: int) -> InputError:
    return InputError(
        f"{path}: is in use by another job ({_owner(guard) or 'its workers or array elements'}); "
        "wait for it to end, or choose another output"
    )


def _beat(guard: int, finished: threading.Event) -> None:
    while not finished.wait(_BEAT):
        with suppress(OSError):
            os.pwrite(guard, time.time_ns().to_bytes(8, "little"), 300)
            os.fsync(guard)


def _beats_elsewhere(guard: int, locks_work: bool) -> bool:
    """An owner that did not sign off is either dead or beyond the reach of locks. Listen."""
    owner = _owner(guard)
    if not owner or (locks_work and owner.split()[0] == socket.gethostname()):
        return False
    last = os.pread(guard, 8, 300)
    for _ in range(30):
        time.sleep(_BEAT / 10)
        if os.pread(guard, 8, 300) != last:
            return bool(_owner(guard))
    return False
