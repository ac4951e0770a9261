"""The names of the coordinate axes and of a box's walls, and the limit on mesh refinement."""

DEEPEST_LEVEL = {2: 16, 3: 10}
"""The highest refinement level of a quadtree (2) or an octree (3).

A node's key must fit in 64 bits. `kernels/forest.cu` has the same numbers.
"""


def axis_names(dim: int) -> tuple[str, ...]:
    """Return the names of the Cartesian axes. The last is z, in 2-D as in 3-D."""
    return ("x", "z") if dim == 2 else ("x", "y", "z")


def wall_names(dim: int) -> dict[str, tuple[int, int]]:
    """Return (axis, side) for each wall of a box, by name. Side 0 is the lower and 1 the upper."""
    if dim == 2:
        pairs = [("left", "right"), ("bottom", "top")]
    else:
        pairs = [("left", "right"), ("front", "back"), ("bottom", "top")]
    walls = {}
    for axis, (lower, upper) in enumerate(pairs):
        walls[lower] = (axis, 0)
        walls[upper] = (axis, 1)
    return walls
