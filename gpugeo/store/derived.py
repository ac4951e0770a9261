"""Fields that are not stored, since they follow from those that are."""

import math
from collections.abc import Mapping

import numpy as np

UNITS_LIKE = {"speed": "velocity_x", "stress": "pressure"}
"""For a derived field, the stored field that has the same unit"""


def with_derived(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return a snapshot's `arrays`, and the derived fields whose names are not among them.

    With e the second invariant of the strain rate and L its Lode angle, these are

        speed = |u|
        stress = 2 viscosity e, the second invariant of the deviatoric stress
        third_invariant = -2 / sqrt(27) e^3 sin(3 L), that of the strain rate, if L is stored.
    """
    velocity = [arrays[f"velocity_{axis}"] for axis in "xyz" if f"velocity_{axis}" in arrays]
    strain_rate = arrays["strain_rate"]
    fields = dict(arrays)
    fields.setdefault("speed", np.sqrt(sum(component**2 for component in velocity)))
    fields.setdefault("stress", 2 * arrays["viscosity"] * strain_rate)
    if "lode_angle" in arrays:
        sine = np.sin(3 * np.radians(arrays["lode_angle"]))
        fields.setdefault("third_invariant", -2 / math.sqrt(27) * strain_rate**3 * sine)
    return fields
