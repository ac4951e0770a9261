"""Properties of seeded random forests, on roots of every kind and orientation."""

import numpy as np
import pytest
from support.meshes import KINDS, around_every_cell, random_forest

from gpugeo.mesh.colouring import patches

SEEDS = pytest.mark.parametrize("seed", range(3))
EVERY_KIND = pytest.mark.parametrize("kind", KINDS)


@SEEDS
@EVERY_KIND
def test_leaves_tile_their_trees_and_are_balanced(cpu, kind, seed):
    mesh = random_forest(cpu, kind, seed)
    assert mesh.numbering.has_hanging_nodes
    spans = np.diff(mesh.curve, append=mesh.roots.trees << mesh.dim * {2: 16, 3: 10}[mesh.dim])
    assert mesh.curve[0] == 0
    assert np.array_equal(spans / (spans * 2.0 ** (mesh.dim * mesh.level))[0], mesh.scale**mesh.dim)
    cells, _, outside = around_every_cell(mesh, 1e-3)
    assert np.abs(mesh.level[mesh.locate(outside)[0]] - mesh.level[cells]).max() == 1


@SEEDS
@EVERY_KIND
def test_located_points_lie_in_their_cells(cpu, kind, seed):
    mesh, random = random_forest(cpu, kind, seed), np.random.default_rng(seed)
    cells, places = random.integers(mesh.cells, size=500), random.uniform(size=(500, mesh.dim))
    found, found_places = mesh.locate(mesh.place(cells, places))
    assert np.array_equal(found, cells)
    assert np.abs(found_places - places).max() < 1e-9


@EVERY_KIND
@pytest.mark.parametrize("size", [1, 7])
def test_patches_of_one_colour_share_no_node(cpu, kind, size):
    mesh = random_forest(cpu, kind, 0)
    patch, colour = patches(mesh, size)
    nodes = mesh.numbering.cell_nodes
    triples = np.unique(
        np.stack(np.broadcast_arrays(nodes, colour[:, None], patch[:, None])).reshape(3, -1), axis=1
    )
    assert triples.shape[1] == np.unique(triples[:2], axis=1).shape[1]
