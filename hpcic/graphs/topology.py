"""Whether a user's cell repeats to one connected, two-dimensional graph."""

from math import gcd

import numpy as np

from hpcic.errors import InputError
from hpcic.graphs.graph import Graph


def check_topology(graph: Graph) -> None:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sites, seam = len(graph.positions), graph.winding.any(axis=1)
    inner = coo_array((np.ones((~seam).sum()), tuple(graph.bonds[~seam].T)), shape=(sites, sites))
    parts, part = connected_components(inner, directed=False)
    leaving: list[list[tuple[int, int, int]]] = [[] for _ in range(parts)]
    between = np.unique(np.column_stack([part[graph.bonds[seam]], graph.winding[seam]]), axis=0)
    for a, b, x, y in between.tolist():
        leaving[a].append((b, x, y))
        leaving[b].append((a, -x, -y))

    cell, loops, reached = {int(part[0]): (0, 0)}, set(), [int(part[0])]
    for a in reached:
        for b, x, y in leaving[a]:
            x, y = x + cell[a][0], y + cell[a][1]
            if b not in cell:
                cell[b] = x, y
                reached.append(b)
            loops.add((x - cell[b][0], y - cell[b][1]))
    if len(reached) < parts:
        lost = np.flatnonzero(~np.isin(part, reached))[0]
        raise InputError(
            f"the graph is disconnected: no path leads from site 0 to site {lost}; "
            "add the missing bonds, or remove the sites (they count from 0)"
        )
    copies = gcd(*(x * v - y * u for x, y in loops for u, v in loops))
    if copies == 0:
        how = "only in one direction" if len(loops) > 1 else "in no direction"
        raise InputError(
            f"the graph cannot wrap the torus: its bonds lead to other cells {how}, so it has no "
            "transition; give the bonds that leave the cell their winding"
        )
    if copies > 1:
        raise InputError(
            f"the graph is disconnected: its repetition falls into {copies} separate copies; "
            "check the windings, or give the cell of one copy"
        )
