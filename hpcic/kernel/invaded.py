"""The fast invaded cluster step. `plain.invaded_step` defines what it must compute.

Order matters only near the wrapping point. Bonds below a window [lo, hi) of beta are labelled in
bulk, and only those inside it are sorted. A window that misses is moved and the same random
numbers are used again, so the outcome never depends on it.
"""

from typing import Any

import numpy as np

from hpcic.kernel.bulk import flip, label_bulk
from hpcic.kernel.jit import entry, inlined, stage
from hpcic.kernel.layout import Layout, Work
from hpcic.kernel.sieve import count_both, refine, settle, sift, sum_both
from hpcic.kernel.stream import COARSE, COIN, fill
from hpcic.kernel.window import invade, list_candidates, sort_candidates
from hpcic.kernel.wrap import join_seam, release

# The window's edges, in units of beta_est's mean relative deviation. Missing below repeats the
# whole bulk, while missing above only opens the next window: hence the asymmetry.
_BELOW, _ABOVE = 2.0, 1.0


def first_guess(layout: Layout) -> np.ndarray:
    """Centre, relative spread, and number of steps seen. It affects only the speed."""
    return np.array([0.6 * layout.sites / layout.coupling_sum, 0.02, 0.0])


@entry
def invaded_steps(
    layout: Layout, work: Work, key: np.uint64, first_step: int, guess: Any, rows: Any
) -> None:
    for n in range(len(rows)):
        step, row = first_step + n, rows[n]
        fill(key, step, COARSE, work.coarse.view(np.uint64))
        fill(key, step, COIN, work.coins.view(np.uint64))
        beta, slot, labels, wrapped = _find_wrapping_bond(layout, work, key, step, guess)
        settle(layout, work, key, step, work.satisfied, beta, slot)
        row.beta_est = beta
        row.f = count_both(work.satisfied, work.below) / count_both(work.satisfied, layout.used)
        row.energy = energy(layout, work)
        row.magnetisation, row.mass = flip(layout, work, labels, wrapped)
        _learn(guess, beta)


@inlined
def energy(layout: Layout, work: Work) -> float:
    satisfied = sum_both(layout.coupling, layout.grid, work.satisfied, layout.used)
    return (layout.coupling_sum - satisfied) - satisfied


@stage
def _find_wrapping_bond(
    layout: Layout, work: Work, key: np.uint64, step: int, guess: Any
) -> tuple[float, int, int, int]:
    """Returns its beta_b and slot, the number of labels, and the wrapping cluster's label."""
    centre, spread = guess[0], max(guess[1], 1e-4)
    lo, hi = centre / (1 + _BELOW * spread), centre * (1 + _ABOVE * spread)
    while True:
        sift(layout, work, lo, hi)
        labels = label_bulk(layout, work)
        rank, hooked = join_seam(layout, work)
        k, floor, stride = -1, lo, spread
        while rank == 0:
            listed = list_candidates(layout, work)
            refine(layout, work, key, step, listed)
            k, hooked = invade(layout, work, sort_candidates(work, listed, floor, hi), hooked)
            if k >= 0:
                break
            if hi == np.inf:
                raise RuntimeError("the satisfied bonds do not wrap")
            stride *= 2
            floor, hi = hi, hi * (1 + stride)
            sift(layout, work, floor, hi)
        release(work, hooked)
        if k >= 0 and work.betas[k] >= lo:
            return work.betas[k], np.int64(work.slots[k]), labels, work.parent[work.first[k]]
        spread *= 2
        lo, hi = lo / (1 + spread), lo


@inlined
def _learn(guess: Any, beta: float) -> None:
    guess[2] += 1
    rate = max(1 / guess[2], 1 / 64)
    deviation = 2 * abs(beta - guess[0]) / (beta + guess[0])
    guess[0] += rate * (beta - guess[0])
    if guess[2] > 1:
        guess[1] += rate * (deviation - guess[1])
