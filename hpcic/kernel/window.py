"""Invading, in ascending beta_b, the few bonds whose order matters."""

import numpy as np

from hpcic.kernel.access import compress, gather, get, load, put
from hpcic.kernel.bulk import cluster_of
from hpcic.kernel.jit import stage
from hpcic.kernel.lanes import WIDTH, count, lane_numbers, where
from hpcic.kernel.layout import Layout, Work
from hpcic.kernel.sieve import list_near
from hpcic.kernel.wrap import join


@stage
def list_candidates(layout: Layout, work: Work) -> int:
    """List, by slot, the satisfied `near` bonds that join two bulk clusters or cross the seam."""
    listed = list_near(work, work.satisfied, work.order)
    inner = listed
    while inner and get(work.order, inner - 1) >= layout.seam_start:
        inner -= 1
    lane, kept = lane_numbers(np.uint32, WIDTH), 0
    for k in range(0, inner, WIDTH):
        valid = lane + k < inner
        slots = where(valid, load(work.order, k, WIDTH), 0)
        owner = gather(layout.block_start, slots >> 4) + (slots & 15)
        a = gather(work.parent, gather(work.site, owner) >> 1)
        b = gather(work.parent, gather(work.site, gather(layout.neighbour, slots)) >> 1)
        joins = valid & (a != b)
        compress(work.slots, kept, slots, joins)
        compress(work.first, kept, a, joins)
        compress(work.second, kept, b, joins)
        kept += count(joins)
    for slot in work.order[inner:listed]:
        put(work.slots, kept, slot)
        put(work.first, kept, cluster_of(work, get(layout.seam_owner, slot - layout.seam_start)))
        put(work.second, kept, cluster_of(work, get(layout.neighbour, slot)))
        kept += 1
    return kept


@stage
def sort_candidates(work: Work, listed: int, lo: float, hi: float) -> int:
    """Put the candidates with beta_b < hi in `order`, ties by slot, and return their number.

    Those below lo come first, in any order. The rest go to as many buckets as there are
    candidates, by their bits, which ascend with a positive float; insertion finishes the sort.
    """
    bits, buckets, order = work.betas.view(np.int64), work.buckets, work.order
    least, most = np.int64(2**63 - 1), np.int64(0)
    for k in range(listed):
        if get(work.betas, k) < lo:
            put(bits, k, 0)
        least = min(least, get(bits, k) if get(bits, k) else least)
        most = max(most, get(bits, k))
    scale = listed / (max(most - least, 0) + 1.0)
    for bucket in range(listed + 3):
        put(buckets, bucket, 0)
    inside = 0
    for k in range(listed):
        bucket = int(max(get(bits, k) - least, 0) * scale) + 2
        put(buckets, bucket, get(buckets, bucket) + 1)
        inside += get(work.betas, k) < hi
    before = 0
    for bucket in range(2, listed + 3):
        before += get(buckets, bucket)
        put(buckets, bucket, before)
    for k in range(listed):
        bucket = int(max(get(bits, k) - least, 0) * scale) + 1
        put(order, get(buckets, bucket), k)
        put(buckets, bucket, get(buckets, bucket) + 1)
    for position in range(1, listed):
        k, to = get(order, position), position
        while to and get(bits, get(order, to - 1)) > get(bits, k):
            put(order, to, get(order, to - 1))
            to -= 1
        put(order, to, k)
    return inside


@stage
def invade(layout: Layout, work: Work, listed: int, hooked: int) -> tuple[int, int]:
    """Join the sorted candidates until one wraps. Returns its entry, or -1, and `hooked`."""
    for position in range(listed):
        k = get(work.order, position)
        seam = np.int64(get(work.slots, k)) - layout.seam_start
        shift = get(layout.seam_shift, seam) if seam >= 0 else 0
        loop, hooked = join(work, get(work.first, k), get(work.second, k), shift, hooked)
        if loop != 0:
            return np.int64(k), hooked
    return -1, hooked
