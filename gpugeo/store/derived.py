"""Fields that follow from the stored ones."""

import math
from collections.abc import Mapping

import numpy as np

UNITS_LIKE = {"speed": "velocity_x", "stress": "pressure"}
"""Whose unit each has"""


def with_derived(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """`third_invariant` is the strain rate's."""
    speed = np.sqrt(sum(arrays[n] ** 2 for n in (f"velocity_{x}" for x in "xyz") if n in arrays))
    derived = {"speed": speed, "stress": 2 * arrays["viscosity"] * arrays["strain_rate"]}
    if "lode_angle" in arrays:
        turn = np.sin(3 * np.radians(arrays["lode_angle"]))
        derived["third_invariant"] = -2 / math.sqrt(27) * arrays["strain_rate"] ** 3 * turn
    return {**arrays, **{name: values for name, values in derived.items() if name not in arrays}}
