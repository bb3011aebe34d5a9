"""Sorting bonds by their coarse byte: surely below a window of beta, maybe in it, or above it."""

import math
from typing import Any

import numpy as np

from hpcic.kernel.access import compress, gather, get, load, put
from hpcic.kernel.jit import inlined, stage
from hpcic.kernel.lanes import (
    WIDTH,
    but_not,
    cast,
    count,
    lane_numbers,
    to_bits,
    to_mask,
    total,
    where,
)
from hpcic.kernel.layout import Layout, Work
from hpcic.kernel.stream import bond_beta


@stage
def sift(layout: Layout, work: Work, lo: float, hi: float) -> None:
    """Set `below` where surely beta_b < lo, and `near` where else beta_b <= hi is possible.

    Erring towards `near` costs only time, so the thresholds may be approximate.
    """
    if len(layout.coupling) == 1:
        _sift_equal(work, 2 * layout.coupling[0] * lo, 2 * layout.coupling[0] * hi)
    else:
        _sift_unequal(layout, work, lo, hi)


@stage
def _sift_equal(work: Work, x_lo: float, x_hi: float) -> None:
    first_near = int(max(256 * (1 - math.exp(-x_lo)) - 1e-6, 0.0))
    last_near = int(min(256 * (1 - math.exp(-x_hi)) + 1e-6, 255.0))
    below, near = work.below.view(np.uint64), work.near.view(np.uint64)
    for word in range(len(below)):
        coarse = load(work.coarse, 64 * word, 64)
        put(below, word, to_bits(coarse < first_near))
        put(near, word, to_bits(coarse - first_near <= last_near - first_near))


@stage
def _sift_unequal(layout: Layout, work: Work, lo: float, hi: float) -> None:
    # 256 (1 - t) lies between 255 - coarse and 256 - coarse.
    for row in range(len(work.below)):
        rest = cast(load(work.coarse, WIDTH * row, WIDTH) ^ 255, np.float32)
        coupling = load(layout.rough_coupling, WIDTH * row, WIDTH)
        at_lo = _survival(coupling * (lo / 4))
        at_hi = at_lo if hi == lo else _survival(coupling * (hi / 4))
        below = rest > at_lo + 0.2
        put(work.below, row, to_bits(below))
        put(work.near, row, to_bits(but_not(rest > at_hi - 1.01, below)))


@inlined
def _survival(z: Any) -> Any:
    """256 exp(-8 z), too small by less than 0.18."""
    z = where(z < 1.0, z, 1.0)
    root = 2.0 + z * (-2.0 + z * (1.0 - z * (1 / 3)))
    square = root * root
    fourth = square * square
    return fourth * fourth


@stage
def list_near(work: Work, among: Any, out: Any) -> int:
    """List the slots that are both `near` and `among`; return how many."""
    slots, listed = lane_numbers(np.uint32, WIDTH), 0
    for row in range(len(among)):
        chosen = get(work.near, row) & get(among, row)
        compress(out, listed, slots, to_mask(np.uint16(chosen)))
        listed += count(chosen)
        slots += WIDTH
    return listed


@stage
def refine(layout: Layout, work: Work, key: np.uint64, step: int, listed: int) -> None:
    """Compute the exact beta_b of the listed slots."""
    put(work.slots, listed, lane_numbers(np.uint32, WIDTH) & 0)
    words = work.coarse.view(np.uint32)
    for k in range(0, listed, WIDTH):
        slots = load(work.slots, k, WIDTH)
        coarse = cast(gather(words, slots >> 2) >> (slots << 3 & 24) & 255, np.uint64)
        if len(layout.coupling) == 1:
            coupling = cast(slots & 0, np.float64) + layout.coupling[0]
        else:
            coupling = gather(layout.coupling, slots)
        put(work.betas, k, bond_beta(key, step, cast(slots, np.uint64), coarse, coupling))


@stage
def settle(
    layout: Layout, work: Work, key: np.uint64, step: int, among: Any, beta: float, last_slot: int
) -> None:
    """Set `below` exactly, among the given bonds, where (beta_b, slot) <= (beta, last_slot)."""
    sift(layout, work, beta, beta)
    listed = list_near(work, among, work.slots)
    refine(layout, work, key, step, listed)
    for k in range(listed):
        slot, own = np.int64(get(work.slots, k)), get(work.betas, k)
        taken = (own < beta) | ((own == beta) & (slot <= last_slot))
        put(work.below, slot >> 4, get(work.below, slot >> 4) | taken << (slot & 15))


@stage
def count_both(rows: Any, other_rows: Any) -> int:
    words, other_words = rows.view(np.uint64), other_rows.view(np.uint64)
    both = 0
    for word in range(len(words)):
        both += count(get(words, word) & get(other_words, word))
    return both


@stage
def sum_both(values: Any, grid: float, rows: Any, other_rows: Any) -> float:
    """The sum of the values, rounded to the grid, over the slots that both sets of bits hold."""
    if len(values) == 1:
        return ((values[0] + grid) - grid) * count_both(rows, other_rows)
    sums = load(values, 0, WIDTH) * 0.0
    for row in range(len(rows)):
        both = to_mask(get(rows, row)) & to_mask(get(other_rows, row))
        sums = where(both, sums + ((load(values, WIDTH * row, WIDTH) + grid) - grid), sums)
    return total(sums)
