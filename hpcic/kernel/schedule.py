"""Placing sites in blocks of 16 so that a whole block can be labelled at once.

Sites are ranked by a breadth-first search that does not cross the seam. A site is ready when all
its neighbours of lower rank stand in finished blocks; so no bond stays within a block, and each
bond belongs to its later end. A block takes as many rows of 16 slots as its busiest site has such
bonds. Ready sites therefore queue by that number, which leaves few slots empty.

Only integers of the graph enter, so the placement is the same on every machine. It has to be: a
bond's slot and a site's place are their addresses in the random stream.
"""

from typing import Any

import numpy as np

from hpcic.graphs.graph import Graph
from hpcic.kernel.jit import entry, inlined, stage
from hpcic.kernel.lanes import WIDTH

_QUEUES = 16  # sites with more bonds share the last queue


def place_sites(graph: Graph) -> np.ndarray:
    """Each site's place: 16 times its block plus its lane."""
    sites = len(graph.positions)
    start = np.zeros(sites + 2, np.int32)
    neighbours = np.empty(2 * len(graph.bonds), np.int32)
    place, rank, waiting, earlier, following = (np.zeros(sites, np.int32) for _ in range(5))
    queues = np.zeros((3, _QUEUES), np.int32)
    _place(*edges(graph), start, neighbours, place, rank, waiting, earlier, following, queues)
    return place


def edges(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Bonds and windings in the one array type that compiled code is built for."""
    arrays = np.ascontiguousarray(graph.bonds).view(), np.ascontiguousarray(graph.winding).view()
    for array in arrays:
        array.flags.writeable = False
    return arrays


@inlined
def on_seam(winding: Any, bond: int) -> bool:
    return (winding[bond, 0] | winding[bond, 1]) != 0


@entry
def _place(
    bonds: Any,
    winding: Any,
    start: Any,
    neighbours: Any,
    place: Any,
    rank: Any,
    waiting: Any,
    earlier: Any,
    following: Any,
    queues: Any,
) -> None:
    _list_neighbours(bonds, winding, start, neighbours)
    _rank_by_search(start, neighbours, rank, following)
    for site in range(len(rank)):
        for k in range(start[site], start[site + 1]):
            earlier[site] += rank[neighbours[k]] < rank[site]
        waiting[site] = earlier[site]
        if earlier[site] == 0:
            _push(queues, following, 0, site)
    # `following` links the queues; a placed site is reused to link those of the current wave.
    blocks, placed = 0, 0
    while placed < len(rank):
        first, last, taken = -1, -1, 0
        full_blocks = False
        for queue in range(_QUEUES):
            full_blocks |= queues[2, queue] >= WIDTH
        for queue in range(_QUEUES - 1, -1, -1):
            ready = queues[2, queue]
            for _ in range(ready // WIDTH * WIDTH if full_blocks else min(ready, WIDTH - taken)):
                site = _pop(queues, following, queue)
                place[site] = blocks * WIDTH + taken
                if taken == 0:
                    first = site
                else:
                    following[last] = site
                last, taken = site, taken + 1
        blocks, placed = blocks + (taken + WIDTH - 1) // WIDTH, placed + taken
        for _ in range(taken):
            for k in range(start[first], start[first + 1]):
                later = neighbours[k]
                if rank[later] > rank[first]:
                    waiting[later] -= 1
                    if waiting[later] == 0:
                        _push(queues, following, min(earlier[later], _QUEUES - 1), later)
            first = following[first]


@stage
def _list_neighbours(bonds: Any, winding: Any, start: Any, neighbours: Any) -> None:
    """Afterwards `neighbours[start[s] : start[s + 1]]` are those of site s, seam bonds aside."""
    for bond in range(len(bonds)):
        if not on_seam(winding, bond):
            start[bonds[bond, 0] + 2] += 1
            start[bonds[bond, 1] + 2] += 1
    for site in range(1, len(start)):
        start[site] += start[site - 1]
    for bond in range(len(bonds)):
        if not on_seam(winding, bond):
            for end in range(2):
                site = bonds[bond, end]
                neighbours[start[site + 1]] = bonds[bond, 1 - end]
                start[site + 1] += 1


@stage
def _rank_by_search(start: Any, neighbours: Any, rank: Any, order: Any) -> None:
    """Ranks count from 1; 0 marks a site not yet reached."""
    reached, visited = 0, 0
    for origin in range(len(rank)):
        if rank[origin] == 0:
            order[reached], rank[origin] = origin, reached + 1
            reached += 1
        while visited < reached:
            for k in range(start[order[visited]], start[order[visited] + 1]):
                site = neighbours[k]
                if rank[site] == 0:
                    order[reached], rank[site] = site, reached + 1
                    reached += 1
            visited += 1


@inlined
def _push(queues: Any, following: Any, queue: int, site: int) -> None:
    """The rows of `queues` hold each queue's head, tail and length."""
    if queues[2, queue] == 0:
        queues[0, queue] = site
    else:
        following[queues[1, queue]] = site
    queues[1, queue] = site
    queues[2, queue] += 1


@inlined
def _pop(queues: Any, following: Any, queue: int) -> int:
    site = queues[0, queue]
    queues[0, queue] = following[site]
    queues[2, queue] -= 1
    return site
