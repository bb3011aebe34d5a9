"""A family: one kind of graph with its couplings, in all its sizes."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

from hpcic.graphs.faces import dual
from hpcic.graphs.graph import Graph, repeat


@dataclass(frozen=True)
class Size:
    L: int
    sites: int
    bonds: int


class Family(ABC):
    # "periodic": every size repeats one cell; "approximant": each size is another cell, nearer
    # the limit; "random": each size and seed is another sample.
    kind: Literal["periodic", "approximant", "random"]

    @abstractmethod
    def nearest(self, size: int) -> Size:
        """The size that exists and is closest to the one asked for."""

    @abstractmethod
    def build(self, size: int, seed: int = 1) -> Graph:
        """The torus of a size that exists. Only a random family uses the seed."""

    def cell(self, size: int, seed: int = 1) -> Graph:
        """The smallest graph with the same periodic repetition as `build` gives."""
        return self.build(size, seed)

    def dual(self) -> "Family":
        return Dual(self)


@dataclass(frozen=True, eq=False)
class Lattice(Family):
    unit: Graph
    kind = "periodic"

    def nearest(self, size: int) -> Size:
        return Size(size, len(self.unit.positions) * size**2, len(self.unit.bonds) * size**2)

    def build(self, size: int, seed: int = 1) -> Graph:
        return repeat(self.unit, size)

    def cell(self, size: int, seed: int = 1) -> Graph:
        return self.unit

    def dual(self) -> Family:
        return Lattice(dual(self.unit))


class Dual(Family):
    """Of a family whose L is not a count of sites, and so stays what it is."""

    def __init__(self, primal: Family) -> None:
        self.primal, self.kind = primal, primal.kind

    def nearest(self, size: int) -> Size:
        found = self.primal.nearest(size)
        return Size(found.L, found.bonds - found.sites, found.bonds)

    def build(self, size: int, seed: int = 1) -> Graph:
        return dual(self.primal.build(size, seed))

    def cell(self, size: int, seed: int = 1) -> Graph:
        return dual(self.primal.cell(size, seed))


def closest(ascending: Iterable[tuple[Size, Any]], size: int) -> tuple[Size, Any]:
    """From an endless list of sizes, each with how to build it. The smaller wins a tie."""
    items = iter(ascending)
    below = above = next(items)
    while size > above[0].L:
        below, above = above, next(items)
    return below if size - below[0].L <= above[0].L - size else above


def sizes_up_to(family: Family, sites: int) -> Iterator[Size]:
    """The sizes of an approximant family, ascending."""
    last, asked = 0, 1
    while (found := family.nearest(asked)).sites <= sites:
        if last < found.L:
            yield found
        last, asked = found.L, asked + 1 + asked // 8
