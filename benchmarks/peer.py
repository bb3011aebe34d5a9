"""The square lattice beside mcising's Swendsen-Wang, in nanoseconds per bond and step."""

from collections.abc import Iterator

from common import Timer, medians, seconds, step_timer, table
from mcising._core import IsingSimulation

import hpcic

T_C = 2.269185


def peer_timer(size: int) -> Timer:
    simulation = IsingSimulation(size, 1.0, 0.0, 0.0, 0.0, 1, "swendsen_wang", "square")
    simulation.sweep(100, temperature=T_C)
    bonds = 2 * size**2
    sweeps = max(5, 2 * 10**7 // bonds)
    return lambda: seconds(lambda: simulation.sweep(sweeps, temperature=T_C)) * 1e9 / sweeps / bonds


def rows() -> Iterator[tuple[object, ...]]:
    for size in (64, 256, 1024):
        graph = hpcic.build_graph("square", size)
        timers = {
            "peer": peer_timer(size),
            "ic": step_timer(graph),
            "sw": step_timer(graph, 1 / T_C),
        }
        peer, invaded, sweep = medians(timers).values()
        yield size, peer, invaded, peer / invaded, sweep, peer / sweep


if __name__ == "__main__":
    table("L | mcising | hpcic ic | times faster | hpcic sw | times faster", rows())
