"""The names of axes and walls, and how deep a tree may grow."""

DEEPEST_LEVEL = {2: 16, 3: 10}
"""By dimension, as in `kernels/forest.cu`: a node's key must fit in 64 bits."""


def axis_names(dim: int) -> tuple[str, ...]:
    return ("x", "z") if dim == 2 else ("x", "y", "z")


def wall_names(dim: int) -> dict[str, tuple[int, int]]:
    """Each wall's axis, and its side: 0 for the lower, 1 for the upper."""
    pairs = [("left", "right"), *[("front", "back")] * (dim - 2), ("bottom", "top")]
    return {name: (axis, side) for axis, pair in enumerate(pairs) for side, name in enumerate(pair)}
