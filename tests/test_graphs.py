import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import hpcic
from hpcic.campaign.geometry import geometry
from hpcic.graphs.faces import dual, trace_faces
from hpcic.graphs.families.lattices import CELLS
from hpcic.graphs.families.names import NAMES, resolve
from hpcic.graphs.families.tilings import TILINGS
from hpcic.graphs.family import sizes_up_to
from hpcic.graphs.graph import bond_vectors, cross, repeat, unchecked_graph
from hpcic.graphs.topology import check_topology, components_and_loops

TAU = (1 + 5**0.5) / 2
# Each tile as its angles, smallest first; and the mean coordination number.
TILES = {
    "penrose": ({(36, 36, 144, 144), (72, 72, 108, 108)}, 4),
    "ammann-beenker": ({(45, 45, 135, 135), (90, 90, 90, 90)}, 4),
    "tuebingen": ({(36, 36, 108), (36, 72, 72)}, 6),
    "square-triangle": ({(60, 60, 60), (90, 90, 90, 90)}, 12 - 4 * 3**0.5),
}


def arcs(graph):
    return np.stack([bond_vectors(graph), -bond_vectors(graph)], axis=1).reshape(-1, 2)


@pytest.mark.parametrize("name", TILES)
def test_approximants_have_only_legal_tiles_and_fill_their_cell(name):
    legal, coordination = TILES[name]
    for size in sizes_up_to(TILINGS[name], 45_000):
        graph = TILINGS[name].build(size.L)
        faces, vectors = trace_faces(graph), arcs(graph)
        assert (len(graph.positions), len(graph.bonds)) == (size.sites, size.bonds)
        assert size.sites - size.bonds + faces.count == 0
        onward = vectors[faces.following]
        turns = np.degrees(np.arctan2(cross(vectors, onward), (vectors * onward).sum(axis=1)))
        np.testing.assert_allclose(turns, turns.round(), atol=1e-6)
        order = np.lexsort((-turns, faces.face))
        angles = np.split(180 - turns[order].round(), np.cumsum(np.bincount(faces.face))[:-1])
        assert {tuple(each.tolist()) for each in angles} <= legal
        tails = graph.positions[graph.bonds.ravel()] + faces.cell @ graph.periods
        assert cross(tails, vectors).sum() / 2 == pytest.approx(abs(cross(*graph.periods)))
        lengths = np.unique(np.hypot(*vectors.T).round(8))
        assert lengths / lengths[0] == pytest.approx([1, TAU] if name == "tuebingen" else [1])
    assert 2 * size.bonds / size.sites == pytest.approx(coordination, abs=1e-6)


def test_penrose_has_the_golden_ratio_of_rhombi_and_only_its_own_vertices():
    graph = hpcic.build_graph("penrose", 174)
    faces, vectors = trace_faces(graph), arcs(graph)
    thick = np.abs(cross(vectors, vectors[faces.following])) > 0.8
    assert thick.sum() / (~thick).sum() == pytest.approx(TAU, abs=1e-3)
    assert (np.bincount(graph.bonds.ravel()) > 7).mean() < 1e-3  # defects of the approximant


@pytest.mark.parametrize("name", [*NAMES, *(f"dual-{name}" for name in NAMES)])
def test_the_plan_counts_what_is_built_and_it_is_one_planar_torus(name):
    family = geometry({"graph": name}, None).family
    for asked in (1, 5, 18):
        size = family.nearest(asked)
        graph = family.build(size.L)
        assert (len(graph.positions), len(graph.bonds)) == (size.sites, size.bonds)
        assert family.nearest(size.L) == size
        assert trace_faces(graph) is not None
        check_topology(graph)


@settings(max_examples=60)
@given(st.text("ab", min_size=1, max_size=9), st.sampled_from(["even", "odd"]))
def test_labyrinth_bonds_carry_the_coupling_of_their_cell(word, sublattice):
    keys = {"word": word, "raising": [1, 2, 3, 4], "lowering": [5, 6, 7, 8]}
    graph = hpcic.build_graph({"graph": "labyrinth", "sublattice": sublattice} | keys, len(word))
    x, y = bond_vectors(graph).T
    assert (graph.couplings == 1 + 4 * (x * y < 0) + 2 * (abs(x) > 2) + (abs(y) > 2)).all()
    assert trace_faces(graph) is not None
    check_topology(graph)


def test_labyrinth_words():
    family = geometry({"graph": "labyrinth", "k": 2}, None).family
    assert "".join("ab"[n] for n in family.letters(10, 1)) == "baabbbbaab"
    assert [size.L for size in sizes_up_to(family, 200_000)] == [4, 10, 28, 76, 208, 568]
    random = geometry({"graph": "labyrinth", "p_a": 0.4}, None).family
    assert abs(random.letters(10_000, 1).mean() - 0.6) < 4 * math.sqrt(0.24 / 10_000)
    assert (random.letters(100, 1) != random.letters(100, 2)).any()


def test_harris_luck():
    found = [hpcic.harris_luck(k) for k in (1, 2, 3, 4, None)]
    assert [each.omega for each in found] == pytest.approx([0, 0.345, 0.5, 0.590, 0.75], abs=1e-3)
    assert [each.verdict for each in found] == [*["irrelevant"] * 2, "marginal", *["relevant"] * 2]


@pytest.mark.parametrize("name", CELLS)
def test_archimedean_sites_are_all_alike_and_the_double_dual_is_the_lattice(name):
    graph = hpcic.build_graph(name, 3)
    faces = trace_faces(graph)
    sides, tails = np.bincount(faces.face)[faces.face], graph.bonds.ravel()
    assert len({tuple(sorted(sides[tails == site])) for site in range(len(graph.positions))}) == 1
    assert sorted(np.bincount(dual(dual(graph)).bonds.ravel())) == sorted(np.bincount(tails))


def test_repeating_keeps_every_bond_vector():
    cell = hpcic.Graph([[0, 0], [0.3, 0.6]], [[1, 0], [0.2, 1]], [[0, 1]] * 2, [[5, -4], [0, 0]])
    np.testing.assert_allclose(bond_vectors(repeat(cell, 3)), np.tile(bond_vectors(cell), (9, 1)))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("Kagomé", ("kagome", False)),
        ("Tübingen", ("tuebingen", False)),
        ("DUAL_Ammann Beenker", ("ammann-beenker", True)),
        ("hexagonal", ("honeycomb", False)),
        ("diced lattice", ("dice", False)),
        ("dual-cairo", ("snub-square", False)),
        ("4.8.8", ("truncated-square", False)),
    ],
)
def test_names(written, meant):
    assert resolve(written)[:2] == meant


@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(0, 90))
def test_components_and_loops_of_any_multigraph(seed, sites, count):
    rng = np.random.default_rng(seed)
    bonds = rng.integers(0, sites, (count, 2))
    graph = unchecked_graph(np.zeros((sites, 2)), np.eye(2), bonds, np.zeros_like(bonds))
    # Each bond carries a mark of its own, so a loop's sum says which bonds it takes.
    component, loops = components_and_loops(graph, np.eye(count, dtype=int))
    parts, expected = connected_components(coo_array((np.ones(count), bonds.T), (sites, sites)))
    assert (component == expected).all()
    incidence = np.eye(sites)[bonds[:, 1]] - np.eye(sites)[bonds[:, 0]]
    assert not (loops @ incidence).any()
    assert loops.any(axis=1).sum() == np.trace(loops) == count - sites + parts
