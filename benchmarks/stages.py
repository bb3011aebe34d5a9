"""Time by stage: the real kernel, compiled with a cycle counter around each of its stages."""

import os
import sys
import tempfile
import time

import numba
import numpy as np
from common import table
from numba.core.cpu import CPUContext
from numba.core.funcdesc import FunctionDescriptor

import hpcic
from hpcic.kernel.chain import Chain, Workspace
from hpcic.kernel.simd.emit import I64, Builder, Signature, Value, Values, call_llvm

STAGES = {
    "draw the random numbers": "fill draw_colours",
    "sift the bonds": "thresholds_at sift sift_further settle",
    "grow the forest": "grow_forest",
    "merge its trees": "merge_pairs flatten",
    "join across the seam": "check_seam join_seam release",
    "list bonds, and find their clusters": "list_near find_ends",
    "set leaves aside, and join them": "reset_degrees pick_ordered join_leaves mark_early",
    "draw fine bits, take logarithms": "refine",
    "sort the window": "sort_window",
    "invade it": "invade put_back",
    "flip": "flip",
    "weigh the clusters": "weigh_clusters mass_moments",
    "the rest": "",
}
_NUMBER = {name: n for n, names in enumerate(STAGES.values()) for name in names.split()}
_cycles = np.zeros(len(STAGES), np.int64)
_clock = np.zeros(2, np.int64)  # the running stage, and when it last began or resumed


def _switch(builder: Builder, stage: Value) -> Value:
    """Emit code that charges the running stage, starts another, and gives the former."""
    cycles, clock = (I64(a.ctypes.data).inttoptr(I64.as_pointer()) for a in (_cycles, _clock))
    now, since = call_llvm(builder, "llvm.readcyclecounter", I64), builder.gep(clock, [I64(1)])
    running = builder.load(clock)
    account = builder.gep(cycles, [running])
    builder.store(
        builder.add(builder.load(account), builder.sub(now, builder.load(since))), account
    )
    builder.store(now, since)
    builder.store(stage, clock)
    return running


def instrument() -> None:
    """Must come before the first step."""
    untimed = CPUContext.call_internal

    def timed(
        context: CPUContext,
        builder: Builder,
        callee: FunctionDescriptor,
        call: Signature,
        values: Values,
    ) -> Value:
        if callee.qualname not in _NUMBER:
            return untimed(context, builder, callee, call, values)
        caller = _switch(builder, I64(_NUMBER[callee.qualname]))
        result = untimed(context, builder, callee, call, values)
        _switch(builder, caller)
        return result

    CPUContext.call_internal = timed


def profile(size: int, beta: float | None = None, updates: float = 5e8) -> list[float]:
    """Nanoseconds per bond and step, and their total: of invaded clusters, or of sweeps."""
    graph = hpcic.build_graph("square", size)
    chain = Chain(Workspace(graph), "sw" if beta else "ic", 1, beta)
    steps = int(updates / len(graph.bonds)) + 1
    _clock[0] = len(STAGES) - 1
    chain.advance(128)
    _cycles[:] = 0
    start = time.perf_counter()
    chain.advance(steps)
    total = (time.perf_counter() - start) * 1e9 / steps / len(graph.bonds)
    return [*(_cycles / _cycles.sum() * total).tolist(), total]


def main() -> None:
    instrument()
    columns = {f"ic {L}": profile(L) for L in map(int, sys.argv[1:] or (64, 256, 1024))}
    columns["sw 256"] = profile(256, beta=0.4407)
    rows = zip([*STAGES, "total"], *columns.values(), strict=True)
    table(" | ".join(["stage", *columns]), ([cell or "" for cell in row] for row in rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:  # no later run may reuse this code
        os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = folder
        main()
