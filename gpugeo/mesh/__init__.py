"""Meshes of quadrilaterals or hexahedra, stored as flat arrays on the device.

Every mesh is a forest of quadtrees or octrees (`forest`). The trees grow from the cells of a
coarse mesh (`roots`), which is a box (`lattice`), a sector or shell (`spherical`), or the cells of
a Gmsh file (`unstructured`). The package uses these terms throughout:

- A *leaf* of a tree is a cell of the mesh.
- *Reference coordinates* give a point in a cell or a tree, from 0 to 1 along each of its axes.
- An *element node* is one of a cell's own 3^dim Q2 nodes. Its index is `cell * 3^dim + node`,
  with x fastest in `node`. Neighbouring cells have separate element nodes at a common point.
- A cell's *face* has the number `2 * axis + side`, where side 0 is the lower and 1 the upper.
- A *wall* is a named part of the domain's boundary.
"""
