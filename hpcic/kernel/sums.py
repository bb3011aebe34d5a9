"""Sums of a value over a set of bonds. They are made in integers, so they ignore the order."""

import math
from dataclasses import dataclass

import numpy as np

from hpcic.kernel.layout import Layout
from hpcic.kernel.simd.access import load, load_mask
from hpcic.kernel.simd.bundle import Bitmap, Bundle, Indices, Reals, padded, zeros
from hpcic.kernel.simd.cpu import LANES
from hpcic.kernel.simd.jit import inlined, stage
from hpcic.kernel.simd.lanes import cast, repeated, total, view, where
from hpcic.kernel.simd.masks import count
from hpcic.kernel.spins import Spins
from hpcic.kernel.work import Work

LIMB = 2.0**31


@dataclass(frozen=True)
class Fixed(Bundle):
    """Positive values in fixed point: each is quantum (high + low / 2^31), rounded down."""

    quantum: float
    limbs: int  # 1 leaves `low` out, and keeps 31 bits of the largest value
    high: Indices
    low: Indices


def to_fixed(values: Reals, limbs: int = 1) -> Fixed:
    """Equal values stay exact, and so do those with few binary digits."""
    largest = float(values.max())
    equal = largest == values.min()
    quantum = largest / 2**30 if equal else math.ldexp(1.0, math.frexp(largest)[1] - 31)
    high = zeros(len(values))
    np.divide(values, quantum, out=high, casting="unsafe")
    low = padded((values / quantum - high) * LIMB) if limbs == 2 else high[:0]
    return Fixed(quantum, limbs, high, low)


@dataclass(frozen=True)
class Couplings(Bundle):
    """The couplings in fixed point, and each limb's sum over all bonds."""

    values: Fixed
    all_high: int
    all_low: int


def fixed_couplings(layout: Layout, limbs: int = 1) -> Couplings:
    values = to_fixed(layout.values, limbs)
    bonds_with = layout.bonds_with_value()
    low = np.sum(values.low * bonds_with, dtype=np.int64) if limbs == 2 else 0
    return Couplings(values, int(np.sum(values.high * bonds_with, dtype=np.int64)), int(low))


@stage
def count_satisfied(layout: Layout, work: Work, among: Bitmap) -> int:
    """The number of satisfied bonds among some.

    Leaves them marked as `counted`, and their number of each kind in `tally`.
    """
    satisfied, chosen = view(work.satisfied, np.int64), view(among, np.int64)
    of_kind, words = view(layout.of_kind, np.int64), layout.slots >> 6
    counted, number = view(work.counted, np.int64), 0
    for word in range(words):
        counted[word] = satisfied[word] & chosen[word]
        number += count(counted[word])
    work.tally[0] = number
    for kind in range(1, layout.kinds):
        own = 0
        for word in range(words):
            own += count(counted[word] & of_kind[(kind - 1) * words + word])
        work.tally[kind] = own
        work.tally[0] -= own
    return number


@inlined
def sum_satisfied(layout: Layout, work: Work, values: Fixed) -> float:
    """Over the bonds that `count_satisfied` counted last."""
    high, low = _sum_limbs(layout, work, values)
    return values.quantum * (high + low / LIMB)


@inlined
def energy(layout: Layout, work: Work, spins: Spins, couplings: Couplings) -> float:
    """-sum J (factor delta - (factor - 1)). `count_satisfied` must have counted all bonds."""
    high, low = _sum_limbs(layout, work, couplings.values)
    high = (spins.factor - 1) * couplings.all_high - spins.factor * high
    low = (spins.factor - 1) * couplings.all_low - spins.factor * low
    return couplings.values.quantum * (high + low / LIMB)


@inlined
def _sum_limbs(layout: Layout, work: Work, values: Fixed) -> tuple[int, int]:
    high = _sum_limb(layout, work, values.high)
    return high, _sum_limb(layout, work, values.low) if values.limbs == 2 else 0


@stage
def _sum_limb(layout: Layout, work: Work, limb: Indices) -> int:
    if layout.kinds:
        result = 0
        for kind in range(layout.kinds):
            result += limb[kind] * work.tally[kind]
        return result
    sums = repeated(0, np.int64, LANES)
    for slot in range(0, layout.slots, LANES):
        sums += cast(where(load_mask(work.counted, slot), load(limb, slot, LANES), 0), np.int64)
    return total(sums)
