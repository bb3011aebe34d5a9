"""Setting aside the window's bonds whose order cannot matter, which are most of them.

A bond within a bulk cluster joins nothing. A bond is a leaf if it is the only one at one of its
two clusters. It then lies on no loop, so it can wait until the wrapping point is known, and its
first byte nearly always tells whether it came before that.
"""

import numpy as np

from hpcic.kernel.bulk import merge_pairs
from hpcic.kernel.layout import Layout
from hpcic.kernel.schedule import BLOCK
from hpcic.kernel.simd.access import compress, gather, load, load_mask, store
from hpcic.kernel.simd.cpu import LANES
from hpcic.kernel.simd.jit import inlined, stage
from hpcic.kernel.simd.lanes import maximum, minimum, repeated, where
from hpcic.kernel.simd.masks import count, first_lanes
from hpcic.kernel.spins import Spins, label_of
from hpcic.kernel.work import Work
from hpcic.kernel.wrap import append

_ROW_BITS = BLOCK.bit_length() - 1


@stage
def reset_degrees(work: Work, labels: int, hooked: int) -> None:
    """At first only the clusters that the seam has joined have a bond."""
    for label in range(0, labels, 64):
        store(work.degree, label, repeated(0, np.uint8, 64))
    for k in range(hooked):
        work.degree[work.hooked[k]] = work.degree[work.parent[work.hooked[k]]] = 1


@stage
def find_ends(layout: Layout, work: Work, spins: Spins, start: int, stop: int, waiting: int) -> int:
    """Let those of `listed[start:stop]` wait that cross the seam or join two bulk clusters.

    Returns the new length of `waiting`. Each pass follows both ends by one link, so that many
    loads are under way at once.
    """
    slots, first, second = work.listed.slots, work.listed.first, work.listed.second
    seam_start = layout.seam_start
    for k in range(start, stop, LANES):
        slot = load(slots, k, LANES)
        row, after_rows = slot >> _ROW_BITS, slot + (seam_start // BLOCK - seam_start)
        store(first, k, where(slot < seam_start, row, after_rows))
        store(second, k, gather(layout.neighbour, slots, k))
    for k in range(start, stop, LANES):
        slot = load(slots, k, LANES)
        lane = where(slot < seam_start, slot & (BLOCK - 1), 0)
        store(first, k, gather(layout.owner, first, k) + lane)
        store(second, k, label_of(spins, gather(work.site, second, k)))
    for k in range(start, stop, LANES):
        store(first, k, label_of(spins, gather(work.site, first, k)))
        store(second, k, label_of(spins, gather(work.cluster, second, k)))
    kept = waiting
    for k in range(start, stop, LANES):
        slot, b = load(slots, k, LANES), load(second, k, LANES)
        a = label_of(spins, gather(work.cluster, first, k))
        joins = ((a != b) | (slot >= seam_start)) & first_lanes(stop - k)
        kept = append(work.waiting, kept, slot, a, b, joins)
    for k in range(waiting, kept):
        _raise_degree(work, work.waiting.first[k])
        _raise_degree(work, work.waiting.second[k])
    return kept


@inlined
def _raise_degree(work: Work, label: int) -> None:
    """One more bit is set, so the byte cannot overflow to 0 or 1."""
    work.degree[label] = 2 * work.degree[label] + 1


@stage
def pick_ordered(work: Work, waiting: int) -> tuple[int, int]:
    """Move the waiting bonds that are no leaves to `joining`. Returns the two lists' lengths."""
    bonds, leaves, joining = work.waiting, 0, 0
    store(bonds.first, waiting, repeated(0, np.int32, LANES))
    store(bonds.second, waiting, repeated(0, np.int32, LANES))
    for k in range(0, waiting, LANES):
        both = gather(work.degree, bonds.first, k) & gather(work.degree, bonds.second, k)
        slot, a, b = (
            load(bonds.slots, k, LANES),
            load(bonds.first, k, LANES),
            load(bonds.second, k, LANES),
        )
        joining = append(work.joining, joining, slot, a, b, (both > 1) & first_lanes(waiting - k))
        leaves = append(bonds, leaves, slot, a, b, (both == 1) & first_lanes(waiting - k))
    return leaves, joining


@stage
def join_leaves(work: Work, leaves: int) -> None:
    """Those marked `is_early`. No winding is kept, since nothing is joined after them."""
    pairs = 0
    for k in range(0, leaves, LANES):
        a, b = load(work.waiting.first, k, LANES), load(work.waiting.second, k, LANES)
        is_early = load_mask(work.is_early, k)
        compress(work.pair_low, pairs, minimum(a, b), is_early)
        compress(work.pair_high, pairs, maximum(a, b), is_early)
        pairs += count(is_early)
    merge_pairs(work, pairs)
