"""From a crystal structure to a cell: its magnetic atoms, bonded by shells."""

from collections import Counter
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hpcic.errors import InputError
from hpcic.graphs.arrays import checked_periods, checked_positions
from hpcic.graphs.graph import Graph, unchecked_graph
from hpcic.graphs.readers.cell import Cell, Keys, describe_shells, shells_of
from hpcic.graphs.shells import Shells, close_shells
from hpcic.graphs.topology import components_and_loops

if TYPE_CHECKING:
    from ase import Atoms

# In angstrom. An empty slab is vacuum if it is wide, or fairly wide and no bond crosses it. The
# van der Waals gap of a layered crystal is 3 to 4.
_WIDE, _FAIRLY_WIDE = 10.0, 5.0
_CLOSEST_ATOMS = 0.3


@dataclass(frozen=True, eq=False)
class Crystal:
    symbols: tuple[str, ...]
    positions: np.ndarray
    periods: np.ndarray
    is_periodic: tuple[bool, ...]  # along each period
    occupancies: tuple[float, ...]

    @classmethod
    def of(cls, atoms: "Atoms") -> "Crystal":
        symbols = tuple(atoms.get_chemical_symbols())
        # ASE keeps what a CIF said for each kind of site.
        by_kind, kinds = atoms.info.get("occupancy"), atoms.arrays.get("spacegroup_kinds")
        occupancies = atoms.arrays.get("occupancy", np.ones(len(symbols))).tolist()
        if isinstance(by_kind, dict) and kinds is not None:
            occupancies = [
                by_kind.get(str(kind), {}).get(symbol, 1.0)
                for kind, symbol in zip(kinds, symbols, strict=True)
            ]
        is_periodic = tuple((atoms.pbc & atoms.cell.any(axis=1)).tolist())
        periods = np.array(atoms.cell.complete())
        return cls(symbols, atoms.positions.copy(), periods, is_periodic, tuple(occupancies))

    def as_extended_xyz(self) -> str:
        """With all digits, which ASE's writer does not keep."""
        lattice = " ".join(map(repr, self.periods.ravel().tolist()))
        flags = " ".join("FT"[flag] for flag in self.is_periodic)
        columns = "species:S:1:pos:R:3:occupancy:R:1"
        atoms = zip(self.symbols, self.positions.tolist(), self.occupancies, strict=True)
        return f'{len(self.symbols)}\nLattice="{lattice}" Properties={columns} pbc="{flags}"\n' + (
            "".join(f"{name} {x!r} {y!r} {z!r} {share!r}\n" for name, (x, y, z), share in atoms)
        )


def is_atoms(value: object) -> bool:
    """Without importing ASE, which is optional."""
    return hasattr(value, "get_chemical_symbols") and hasattr(value, "pbc")


def crystal_cell(
    crystal: Crystal, keys: Keys, notes: tuple[str, ...] = (), doubts: tuple[str, ...] = ()
) -> Cell:
    """The chosen species, bonded by shells. A layer in vacuum gives a plane cell."""
    if sum(crystal.is_periodic) < 2:
        raise InputError(
            "has no periodic cell in two or three directions; give the structure its cell "
            '(in an XYZ file, Lattice="..." in line 2; in ASE, cell and pbc)'
        )
    periods = checked_periods(crystal.periods)
    atoms = checked_positions(crystal.positions, 3)
    chosen = _choose(crystal.symbols, keys.get("species"))
    _check_shared_sites(crystal, chosen)
    normal, width, positions = _widest_gap(atoms, periods, crystal.is_periodic)
    is_layer = width >= _WIDE
    if not is_layer:
        found = shells_of(positions[chosen], periods, keys, " A")
        is_layer = width >= _FAIRLY_WIDE and not _joins_layers(found, normal, keys["shells"])
    if is_layer:
        found = shells_of(positions[chosen], np.delete(periods, normal, axis=0), keys, " A")
        notes += (f"it is a layer in vacuum along period {normal + 1}, and so two-dimensional",)
        if found.distances[-2] > width:
            doubts += _nearer_across_vacuum(found, shells_of(positions[chosen], periods, keys))
    elif width >= _FAIRLY_WIDE:
        notes += (
            f"bonds cross the empty slab of {width:.3g} A along period {normal + 1}, so it is "
            f"three-dimensional; if that is vacuum, widen it to {_WIDE:g} A",
        )
    if found.distances[0] < _CLOSEST_ATOMS:
        raise InputError(
            f"two atoms are only {found.distances[0]:.2g} A apart; list each atom once, "
            "and give lengths in angstrom"
        )
    frame = np.linalg.qr(found.periods.T)[0] if is_layer else np.eye(3)
    couplings = np.take(keys["shells"], found.shell)
    graph = Graph(
        found.positions @ frame, found.periods @ frame, found.bonds, found.winding, couplings
    )
    notes += (describe_shells(found, keys["shells"], " A"),)
    share = float(np.mean(np.asarray(crystal.occupancies)[chosen]))
    doubts += close_shells(found, keys["shells"], " A")
    if share < 0.999 and "keep_sites" not in keys:
        doubts += (
            f"the file's sites are only partly occupied, but all of them carry a spin here; "
            f"keep_sites = {share:.3g} dilutes them alike",
        )
    return Cell(graph, notes=notes, warnings=doubts)


def _nearer_across_vacuum(layer: Shells, bulk: Shells) -> tuple[str, ...]:
    """A warning, if someone who took the structure for a bulk crystal numbered other shells."""
    in_layer, in_bulk = [(each.distances[:-1], each.neighbours[:-1]) for each in (layer, bulk)]
    if np.allclose(in_layer, in_bulk):
        return ()
    return (
        f"the shells reach {layer.distances[-2]:.5g} A, and atoms across the empty slab are no "
        "farther; those are neither bonded nor counted as a shell. For a bulk crystal, list its "
        "bonds in a cell; for a layer, widen the vacuum",
    )


def _choose(symbols: tuple[str, ...], species: tuple[str, ...] | None) -> np.ndarray:
    present = Counter(symbols)
    listed = ", ".join(f"{count} {symbol}" for symbol, count in present.items())
    if species is None and len(present) > 1:
        raise InputError(
            f"species: is missing, and the cell has {listed}; name the magnetic atoms, "
            f'as in species = ["{symbols[0]}"]'
        )
    wanted = [symbol.strip().capitalize() for symbol in species or present]
    for symbol in wanted:
        if symbol not in present:
            raise InputError(f"species: there is no {symbol!r}; the cell has {listed}")
    return np.isin(symbols, wanted)


def _check_shared_sites(crystal: Crystal, chosen: np.ndarray) -> None:
    """An alloy's file lists a site once for each element, each with its share."""
    if min(crystal.occupancies) >= 1:
        return
    at: dict[bytes, set[str]] = {}
    for atom in np.flatnonzero(chosen):
        site = (crystal.positions[atom].round(3) + 0.0).tobytes()  # adding turns -0 into 0
        at.setdefault(site, set()).add(crystal.symbols[atom])
    shared = next((sorted(elements) for elements in at.values() if len(elements) > 1), None)
    if shared is None:
        return
    spare = [symbol for symbol in shared if {symbol} not in at.values()]
    cure = (
        f"leave out {spare[-1]}, which has no site of its own"
        if spare
        else "remove all but one of them from that site in the file"
    )
    raise InputError(
        f"species: {' and '.join(shared)} share a site, which can carry only one spin; {cure}, "
        "and set keep_sites = 1 if every such site has a spin"
    )


def _widest_gap(
    positions: np.ndarray, periods: np.ndarray, is_periodic: tuple[bool, ...]
) -> tuple[int, float, np.ndarray]:
    """The period across the one wide empty slab, its width, and the atoms as one layer beside it.

    The width is 0 if no slab stands out, as in a sparse crystal or one of several layers.
    """
    if not all(is_periodic):
        return is_periodic.index(False), np.inf, positions
    reciprocal = np.linalg.inv(periods)
    fractions = positions @ reciprocal
    ordered = np.sort(fractions % 1, axis=0)
    gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
    widths = gaps / np.linalg.norm(reciprocal, axis=0)
    below, normal = np.unravel_index(widths.argmax(), widths.shape)
    second, widest = np.sort(widths, axis=None)[-2:]
    middle = ordered[below, normal] + gaps[below, normal] / 2
    together = positions - np.outer(np.floor(fractions[:, normal] - middle), periods[normal])
    return int(normal), widest if widest > 1.2 * second else 0.0, together


def _joins_layers(found: Shells, normal: int, couplings: tuple[float, ...]) -> bool:
    """Whether some closed path of bonds winds along that period."""
    is_bond = np.take(couplings, found.shell) != 0
    graph = unchecked_graph(
        found.positions, found.periods, found.bonds[is_bond], found.winding[is_bond]
    )
    return bool(components_and_loops(graph, graph.winding)[1][:, normal].any())
