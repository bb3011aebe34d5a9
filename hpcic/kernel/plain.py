"""The definitions of both update steps. The fast kernel must equal them bit for bit.

They take the graph as it is. Of the layout they use only the addresses in the random stream:
each bond's slot and each site's place.
"""

from typing import Any

import numba
import numpy as np

from hpcic.kernel.canonical import LARGE
from hpcic.kernel.stream import COARSE, COIN, bond_beta, byte


@numba.njit
def invaded_step(torus: Any, spins: Any, key: np.uint64, step: int, row: Any) -> None:
    """Occupy satisfied bonds in ascending beta_b until one closes a loop that winds.

    `torus` is (bonds, winding, couplings, slot, place, couplings in fixed point).
    Spins are +1 and -1.
    """
    bonds, winding = torus[:2]
    satisfied, betas = _satisfied_in_order(torus, spins, key, step)
    parent, offset = np.arange(len(spins)), np.zeros((len(spins), 2), np.int64)
    for n, bond in enumerate(satisfied):
        if _occupy(parent, offset, bonds[bond], winding[bond]) != (0, 0):
            cluster = _roots(parent, offset)
            row.beta_est = betas[bond]
            row.f = (n + 1) / len(satisfied)
            row.mass = (cluster == cluster[bonds[bond, 0]]).sum()
            _measure_and_flip(torus, spins, cluster, key, step, row)
            return
    raise RuntimeError("the satisfied bonds do not wrap")


@numba.njit
def canonical_step(
    torus: Any, spins: Any, key: np.uint64, step: int, weights: Any, row: Any
) -> None:
    """Occupy the satisfied bonds with beta_b < beta: each with probability 1 - exp(-2 beta J)."""
    bonds, winding, _, _, place, _ = torus
    satisfied, betas = _satisfied_in_order(torus, spins, key, step)
    occupied = satisfied[betas[satisfied] < weights.beta]
    parent, offset = np.arange(len(spins)), np.zeros((len(spins), 2), np.int64)
    rank, first = 0, (0, 0)
    for bond in occupied:
        loop = _occupy(parent, offset, bonds[bond], winding[bond])
        if rank == 0 and loop != (0, 0):
            rank, first = 1, loop
        elif loop[0] * first[1] != loop[1] * first[0]:
            rank = 2
    cluster = _roots(parent, offset)
    masses = np.bincount(_first_places(cluster, place)[cluster])
    row.beta, row.rank, row.occupied = weights.beta, rank, len(occupied)
    row.mass, row.mass2 = masses.max(), (masses**2).sum()
    large = 0.0
    for mass in masses[masses >= LARGE]:
        large += float(mass**2) * float(mass**2)
    row.mass4 = (masses[masses < LARGE] ** 4).sum() + large
    row.score = weights.first.quantum * weights.first.units[occupied].sum()
    row.curvature = -(weights.minus_second.quantum * weights.minus_second.units[occupied].sum())
    _measure_and_flip(torus, spins, cluster, key, step, row)


@numba.njit
def _satisfied_in_order(torus: Any, spins: Any, key: np.uint64, step: int) -> Any:
    """The satisfied bonds by ascending beta_b, ties by slot; and beta_b of all bonds."""
    bonds, _, couplings, slot, _, _ = torus
    betas = np.empty(len(bonds))
    for bond in range(len(bonds)):
        coarse = byte(key, step, COARSE, slot[bond])
        betas[bond] = bond_beta(key, step, np.uint64(slot[bond]), coarse, couplings[bond])
    order = np.argsort(slot, kind="mergesort")
    order = order[np.argsort(betas[order], kind="mergesort")]
    return order[spins[bonds[order, 0]] == spins[bonds[order, 1]]], betas


@numba.njit
def _find(parent: Any, offset: Any, site: int) -> tuple[np.int64, int, int]:
    """A site's root, and the winding of the path there."""
    root, x, y = np.int64(site), 0, 0
    while parent[root] != root:
        root, x, y = parent[root], x + offset[root, 0], y + offset[root, 1]
    parent[site], offset[site, 0], offset[site, 1] = root, x, y
    return root, x, y


@numba.njit
def _occupy(parent: Any, offset: Any, ends: Any, winding: Any) -> tuple[int, int]:
    """Join a bond's ends. Returns the winding of the loop that this closes, if any."""
    a, ax, ay = _find(parent, offset, ends[0])
    b, bx, by = _find(parent, offset, ends[1])
    x, y = winding[0] + bx - ax, winding[1] + by - ay
    if a == b:
        return x, y
    parent[a], offset[a, 0], offset[a, 1] = b, x, y
    return 0, 0


@numba.njit
def _roots(parent: Any, offset: Any) -> Any:
    return np.array([_find(parent, offset, site)[0] for site in range(len(parent))])


@numba.njit
def _first_places(cluster: Any, place: Any) -> Any:
    first = np.full(len(cluster), place.max())
    for site in range(len(cluster)):
        first[cluster[site]] = min(first[cluster[site]], place[site])
    return first


@numba.njit
def _measure_and_flip(
    torus: Any, spins: Any, cluster: Any, key: np.uint64, step: int, row: Any
) -> None:
    """Record the spins that the step began with; each cluster then takes its first place's coin."""
    bonds, _, _, _, place, couplings = torus
    alignment = spins[bonds[:, 0]] * spins[bonds[:, 1]]
    row.energy = couplings.quantum * -(couplings.units * alignment).sum()
    row.magnetisation = spins.sum()
    first = _first_places(cluster, place)
    for site in range(len(spins)):
        p = first[cluster[site]]
        spins[site] = 1 if byte(key, step, COIN, p // 8) >> np.uint64(p % 8) & np.uint64(1) else -1
