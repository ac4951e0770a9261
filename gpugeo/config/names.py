"""The names of a box's axes and walls."""


def axis_names(dim: int) -> tuple[str, ...]:
    return ("x", "z") if dim == 2 else ("x", "y", "z")


def wall_names(dim: int) -> dict[str, tuple[int, int]]:
    """Each wall's axis, and its side: 0 for the lower, 1 for the upper."""
    pairs = [("left", "right"), *[("front", "back")] * (dim - 2), ("bottom", "top")]
    return {name: (axis, side) for axis, pair in enumerate(pairs) for side, name in enumerate(pair)}
