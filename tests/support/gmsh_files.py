"""Mesh files, written by Gmsh."""

from contextlib import contextmanager

import gmsh

from gpugeo.config.names import wall_names


@contextmanager
def gmsh_file(path, dim, **options):
    """Lets the caller add shapes and groups, then meshes and writes them."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in {
            "General.Terminal": 0,
            **{f"Mesh.{k}": v for k, v in options.items()},
        }.items():
            gmsh.option.setNumber(name, value)
        yield gmsh.model
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def write_box(path, dim=2, size=0.3, unnamed=(), **options):
    """The unit square or cube in unstructured cells, with the walls' usual names."""
    options = {"MeshSizeMax": size, "MeshSizeMin": size, "SubdivisionAlgorithm": dim - 1, **options}
    with gmsh_file(path, dim, **options) as model:
        model.occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else model.occ.addBox(0, 0, 0, 1, 1, 1)
        model.occ.synchronize()
        model.addPhysicalGroup(dim, [1], name="mantle")
        for _, face in model.getEntities(dim - 1):
            centre = model.occ.getCenterOfMass(dim - 1, face)
            name = next(
                n for n, (axis, side) in wall_names(dim).items() if abs(centre[axis] - side) < 1e-9
            )
            if name not in unnamed:
                model.addPhysicalGroup(dim - 1, [face], name=name)
    return str(path)


def write_ring(path, size, order):
    options = {
        "MeshSizeMax": size,
        "RecombineAll": 1,
        "SubdivisionAlgorithm": 1,
        "ElementOrder": order,
    }
    with gmsh_file(path, 2, **options) as model:
        discs = [[(2, model.occ.addDisk(0, 0, 0, radius, radius))] for radius in (2.22, 1.22)]
        ((_, ring),), _ = model.occ.cut(*discs)
        model.occ.synchronize()
        model.addPhysicalGroup(2, [ring], name="mantle")
        for _, circle in model.getEntities(1):
            model.addPhysicalGroup(
                1, [circle], name="top" if model.occ.getMass(1, circle) > 10 else "bottom"
            )
    return str(path)
