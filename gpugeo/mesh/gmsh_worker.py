"""Meshes a rectangle with Gmsh. Usage: python -P gmsh_worker.py FOLDER

It is a program of its own so that a crash, Gmsh's signal handlers and its random state stay out
of the run. It reads `request.npz` in the folder, and writes `mesh.msh` there.
"""

import sys
from pathlib import Path

import numpy as np


def generate(folder: Path) -> None:
    """As in Davies et al. (2007): triangles of twice the size are paired, then all are split."""
    import gmsh

    request = np.load(folder / "request.npz", allow_pickle=False)
    (left, bottom), (right, top) = request["bounds"]
    gmsh.initialize(readConfigFiles=False)
    shapes, corners = gmsh.model.geo, [(left, bottom), (right, bottom), (right, top), (left, top)]
    points = [shapes.addPoint(x, z, 0) for x, z in corners]
    lines = [shapes.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
    surface = shapes.addPlaneSurface([shapes.addCurveLoop(lines)])
    shapes.synchronize()
    for line, name in zip(lines, ("bottom", "right", "top", "left"), strict=True):
        gmsh.model.addPhysicalGroup(1, [line], name=name)
    gmsh.model.addPhysicalGroup(2, [surface], name="inside")

    triangles = request["triangles"]
    tensors = np.zeros((len(triangles), 3, 3, 3))
    tensors[:, :, :2, :2], tensors[:, :, 2, 2] = request["metrics"] / 4, 1e-6
    places = np.concatenate([triangles, 0 * triangles[:, :, :1]], axis=2).transpose(0, 2, 1)
    view, field = gmsh.view.add("metric"), gmsh.model.mesh.field.add("PostView")
    rows = np.concatenate([places.reshape(-1, 9), tensors.reshape(-1, 27)], axis=1)
    gmsh.view.addListData(view, "TT", len(triangles), rows.ravel())
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    options = {
        "General.Terminal": 0,
        "General.NumThreads": 1,
        "Mesh.Binary": 1,
        "Mesh.Algorithm": 7,
        "Mesh.MeshSizeFromPoints": 0,
        "Mesh.MeshSizeExtendFromBoundary": 0,
        "Mesh.RecombineAll": int(request["pair"]),
        "Mesh.RecombinationAlgorithm": 0,
        "Mesh.SubdivisionAlgorithm": 1,
        "Mesh.Smoothing": 0,
        "Mesh.LcIntegrationPrecision": 1e-3,
        "Mesh.AnisoMax": float(request["stretch"]),
        "Mesh.RecombineOptimizeTopology": 0,
    }
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(folder / "mesh.msh"))


if __name__ == "__main__":
    generate(Path(sys.argv[1]))
