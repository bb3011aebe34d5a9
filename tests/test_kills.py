"""SIGKILL at random moments. HPCIC_KILLS=200 makes the long form."""

import os
import random
import shutil
import signal
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from support import HPCIC, MIXED, exported, mpiexec, ranks_of, run, start, steps_done, write

KILLS = int(os.environ.get("HPCIC_KILLS", 12))
FIRST = MIXED | {"sizes": [8, 90], "seeds": "1-6", "bunches": 3, "steps": 200}
EXTENDED = FIRST | {"sizes": [8, 12, 90], "bunches": 5}
LAST = EXTENDED | {"bunches": 6}


class Killer:
    def __init__(self):
        self.random, self.kills = random.Random(1), Counter()

    def until_done(self, phase, words, may_be_parallel=True):
        """Repeat a command until it ends by itself. Its first try dies while it builds the file."""
        for attempt in range(100):
            ranks = self.random.choice([1, 2, 3]) if may_be_parallel else 1
            io = (
                ["--io", "shards"]
                if ranks > 1 and "--shard" not in words and attempt % 3 == 2
                else []
            )
            before = steps_done("a.h5")
            for stale in Path().rglob("*.draft"):
                os.utime(stale, (0, 0))
            process = start(*(mpiexec(ranks) if ranks > 1 else []), *HPCIC, *words, *io)
            self._wait(process, in_draft=attempt == 0)
            victims = ranks_of(process) if process.poll() is None else []
            if victims and self.random.random() < 0.5:
                victims = [self.random.choice(victims)]
            for pid in victims:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            errors = process.communicate(timeout=120)[1]
            assert "warning" not in errors and "error:" not in errors, errors
            assert steps_done("a.h5") >= before
            if process.returncode == 0:
                return
            assert victims, errors
            self.kills[phase if self._has_draft() else "at other moments"] += 1
        raise AssertionError("no progress")

    def _wait(self, process, in_draft):
        deadline = time.monotonic() + (60 if in_draft else self.random.uniform(0.3, 3.5))
        while process.poll() is None and time.monotonic() < deadline:
            if in_draft and self._has_draft():
                time.sleep(self.random.uniform(0, 0.004))
                return
            time.sleep(0.0005)

    @staticmethod
    def _has_draft():
        with suppress(OSError):
            return any(path.stat().st_mtime for path in Path().rglob("*.draft"))


@pytest.mark.timeout(400 + 20 * KILLS)
def test_kills_never_change_the_numbers():
    expected, killer = exported(run(LAST, "unbroken.h5")), Killer()
    while killer.kills.total() < KILLS or len(killer.kills) < 5:
        Path("a.h5").unlink(missing_ok=True)
        line = "run", "c.toml", "-o", "a.h5", "--checkpoint", "0.02s"
        for phase, campaign in (("creating", FIRST), ("extending", EXTENDED)):
            write(Path("c.toml"), campaign)
            killer.until_done(phase, line)
        write(Path("c.toml"), LAST)
        for share in ("1/2", "2/2"):
            killer.until_done("creating a shard", (*line, "--shard", share))
        killer.until_done("merging", ("merge", "a.h5.shards", "-o", "a.h5"), may_be_parallel=False)
        shutil.rmtree("a.h5.shards")
        assert exported("a.h5") == expected
    print(dict(killer.kills))
