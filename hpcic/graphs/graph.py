"""A graph on a torus."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcic.errors import InputError

MAX_BONDS = 500_000_000  # the kernel indexes bonds and sites with 32 bits
MAX_WINDING = 127
# Wide enough for couplings in joules, narrow enough for the kernel's single-precision sieve.
COUPLING_RANGE = (1e-30, 1e30)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Graph:
    """One cell of a periodic graph or, which is the same, a graph on a torus.

    Bond b joins site `bonds[b, 0]` to the copy of site `bonds[b, 1]` that is shifted by
    `winding[b] @ periods`. Double bonds are allowed, and so are self-loops with a winding.

    Args:
        positions: (N, 2) Cartesian coordinates. Only drawings and planarity use them.
        periods: (2, 2), one period a row.
        bonds: (B, 2) site numbers, counted from 0.
        winding: (B, 2) integers.
        couplings: (B,) positive numbers, or one for all bonds.
    """

    positions: NDArray[np.float64]
    periods: NDArray[np.float64]
    bonds: NDArray[np.int32]
    winding: NDArray[np.int8]
    couplings: NDArray[np.float64]

    def __init__(
        self,
        positions: ArrayLike,
        periods: ArrayLike,
        bonds: ArrayLike,
        winding: ArrayLike,
        couplings: ArrayLike = 1.0,
    ) -> None:
        positions = _pairs("positions", positions, "site").astype(np.float64, copy=False)
        periods = _pairs("periods", periods, "period", rows=2).astype(np.float64)
        unit = periods / np.maximum(np.abs(periods).max(axis=1, keepdims=True), 1e-300)
        if abs(cross(*unit)) < 1e-9:
            raise InputError("periods: the two are parallel; give vectors that span the plane")
        bonds = _integers("bonds", _pairs("bonds", bonds, "bond"), 0, len(positions) - 1)
        winding = _pairs("winding", winding, "bond", rows=len(bonds))
        winding = _integers("winding", winding, -MAX_WINDING, MAX_WINDING)
        for name, array in {
            "positions": positions,
            "periods": periods,
            "bonds": bonds.astype(np.int32, copy=False),
            "winding": winding.astype(np.int8, copy=False),
            "couplings": _couplings(couplings, len(bonds)),
        }.items():
            frozen = array.view()
            frozen.flags.writeable = False
            object.__setattr__(self, name, frozen)
        loops = np.flatnonzero(self.bonds[:, 0] == self.bonds[:, 1])
        for bond in loops[~self.winding[loops].any(axis=1)][:1]:
            raise InputError(
                f"bonds: bond {bond} joins site {self.bonds[bond, 0]} to itself within one cell; "
                "give it a winding or remove it"
            )

    def __repr__(self) -> str:
        return f"<Graph: {len(self.positions)} sites, {len(self.bonds)} bonds>"

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of bonds, windings and couplings. Coordinates vary between CPUs: left out."""
        digest = hashlib.sha256(f"{len(self.positions)} {len(self.bonds)}".encode())
        couplings = self.couplings[:1] if has_equal_couplings(self) else self.couplings
        for array, dtype in ((self.bonds, "<i4"), (self.winding, "i1"), (couplings, "<f8")):
            digest.update(np.ascontiguousarray(array, dtype).data)
        return digest.hexdigest()


def has_equal_couplings(graph: Graph) -> bool:
    return graph.couplings.strides == (0,) or len(graph.couplings) == 1


def with_couplings(graph: Graph, couplings: ArrayLike) -> Graph:
    return Graph(graph.positions, graph.periods, graph.bonds, graph.winding, couplings)


def bond_vectors(graph: Graph) -> NDArray[np.float64]:
    """The vector from each bond's first end to its second."""
    first, second = graph.bonds.T
    return graph.positions[second] - graph.positions[first] + graph.winding @ graph.periods


def cross(u: NDArray[Any], v: NDArray[Any]) -> Any:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def repeat(cell: Graph, size: int) -> Graph:
    """A torus of size x size cells, numbered row by row."""
    if size == 1:
        return cell
    sites, steps = len(cell.positions), np.arange(size, dtype=np.int32)
    # Each has shape (size, bonds of the cell): the column or row that a bond ends in.
    wind_x, to_x = np.divmod(steps[:, None] + cell.winding[:, 0], size)
    wind_y, to_y = np.divmod(steps[:, None] + cell.winding[:, 1], size)
    bonds = np.empty((size, size, len(cell.bonds), 2), np.int32)
    winding = np.empty(bonds.shape, np.int8)
    column, row = steps[:, None] * sites, steps[:, None, None] * (size * sites)
    np.add(row, column + cell.bonds[:, 0], out=bonds[..., 0])
    np.add(to_y[:, None] * (size * sites), to_x * sites + cell.bonds[:, 1], out=bonds[..., 1])
    winding[..., 0], winding[..., 1] = wind_x, wind_y[:, None]
    across, up = (steps[:, None, None] * period for period in cell.periods)
    positions = up[:, None] + (across + cell.positions)
    equal = has_equal_couplings(cell)
    return Graph(
        positions.reshape(-1, 2),
        size * cell.periods,
        bonds.reshape(-1, 2),
        winding.reshape(-1, 2),
        cell.couplings[0] if equal else np.tile(cell.couplings, size * size),
    )


def _numbers(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length; give two numbers a row") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name}: must hold real numbers only")
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0]
        raise InputError(f"{name}: entry {row} is NaN or infinite; give finite numbers")
    return array


def _pairs(name: str, values: ArrayLike, item: str, rows: int | None = None) -> NDArray[Any]:
    array = _numbers(name, values)
    if array.shape[1:] != (2,) or len(array) == 0 or rows not in (None, len(array)):
        raise InputError(
            f"{name}: has shape {array.shape}, not ({rows or 'n'}, 2); "
            f"give two numbers for each {item}"
        )
    return array


def _integers(name: str, array: NDArray[Any], low: int, high: int) -> NDArray[Any]:
    fractional = array.dtype.kind == "f" and (array % 1).any()
    if fractional or array.min() < low or array.max() > high:
        row = np.argwhere((array < low) | (array > high) | (array % 1 != 0))[0, 0]
        raise InputError(
            f"{name}: bond {row} has {array[row].tolist()}, which is out of range; "
            f"use whole numbers from {low} to {high}"
        )
    return array


def _couplings(values: ArrayLike, bonds: int) -> NDArray[np.float64]:
    array = _numbers("couplings", values).astype(np.float64, copy=False)
    if array.shape not in ((), (bonds,)):
        raise InputError(f"couplings: has shape {array.shape}; give one number or {bonds}")
    low, high = array.min(), array.max()
    check_coupling("couplings", low)
    check_coupling("couplings", high)
    # Equal couplings take no memory.
    return np.broadcast_to(low, bonds) if low == high else array


def check_coupling(key: str, value: float) -> None:
    if not COUPLING_RANGE[0] <= value <= COUPLING_RANGE[1]:
        raise InputError(
            f"{key}: {value:g} is no ferromagnetic coupling; each must be positive and finite "
            f"(from {COUPLING_RANGE[0]:g} to {COUPLING_RANGE[1]:g})"
        )
