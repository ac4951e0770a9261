"""DOUAR's yield criteria and strain softening, as a material's `plasticity` section.

DOUAR numbers the parameters of a criterion. The 1st is the friction angle and the 2nd the cohesion,
or the 1st is the cohesion if there is no friction. The others come in threes, for softening.
"""

import math
from collections.abc import Callable
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, Check
from gpugeo.importers.douar.reader import DouarKeys

KeyOf = Callable[[str], str]
"""A function that returns the key of one material's property: "density2" for "density"."""

_SLIDES_CRITERIA = {
    "No": None,
    "vM": "von_mises",
    "Tresca": "tresca",
    "Tr": "tresca",
    "MC": "mohr_coulomb",
    "DPI": "outer",
    "DPII": "plane_strain",
    "DPIII": "direct",
}
"""The yield criterion or Drucker-Prager cone that each plasticity_type means in DOUAR's slides.

The cones "direct" and "tangent" are not gpugeo's: see `_as_shear_cone`.
"""
_LATER_CRITERIA = _SLIDES_CRITERIA | {
    "DPII": "inner",
    "DPIII": "mean",
    "DPIV": "plane_strain",
    "DPV": "direct",
    "DPVI": "tangent",
    "DPVII": "shear",
}
"""The meaning of each plasticity_type in the later dialect, which numbers the cones differently."""
_FRICTIONLESS_CRITERIA = ("von_mises", "tresca")
_SOFTENED_PROPERTIES = {3: "friction", 6: "cohesion", 9: "friction", 12: "cohesion"}
"""The property that each group of three parameters softens, by the number of the first.

The three are the strains at which softening starts and ends, and the property's final value.
"""
_FRICTION_ANGLE = Check(lambda angle: 0 <= angle < 90, "from 0 up to, but under, 90 degrees")


def plasticity_section(keys: DouarKeys, key_of: KeyOf) -> dict[str, Any] | None:
    """Return a material's `plasticity` section, or None if the material does not yield."""
    criteria = _LATER_CRITERIA if keys.is_later_dialect else _SLIDES_CRITERIA
    criterion = keys.choice(key_of("plasticity_type"), criteria, "No")
    if criterion is None:
        return None

    section: dict[str, Any]
    first_key = _parameter_key(key_of, 1)
    if criterion in _FRICTIONLESS_CRITERIA:
        section = {"criterion": criterion, "cohesion": _read_cohesion(keys, first_key)}
    else:
        friction = _read_friction(keys, first_key)
        cohesion = _read_cohesion(keys, _parameter_key(key_of, 2))
        if criterion == "mohr_coulomb":
            section = {"criterion": criterion, "friction": friction, "cohesion": cohesion}
        elif criterion == "direct":
            # The first parameter is no angle, but the alpha of strength = k + 3 alpha P.
            section = _as_shear_cone(keys, first_key, 3 * friction, cohesion)
        elif criterion == "tangent":
            section = _as_shear_cone(keys, first_key, math.tan(math.radians(friction)), cohesion)
        else:
            section = {"cone": criterion, "friction": friction, "cohesion": cohesion}

    softening = _softening(keys, key_of, criterion)
    if softening:
        section["softening"] = softening
    minimum_strength = keys.quantity("plastic_stress_min", "stress", -1)
    if minimum_strength > 0 and criterion not in _FRICTIONLESS_CRITERIA:
        section["minimum_strength"] = minimum_strength
    return section


def _parameter_key(key_of: KeyOf, number: int) -> str:
    """Return the key of a numbered parameter, such as plasticity_2nd_param1 for material 1."""
    ordinal = {1: "1st", 2: "2nd", 3: "3rd"}.get(number, f"{number}th")
    return key_of(f"plasticity_{ordinal}_param")


def _read_friction(keys: DouarKeys, key: str) -> float:
    return keys.number(key, check=_FRICTION_ANGLE)


def _read_cohesion(keys: DouarKeys, key: str) -> float:
    return keys.quantity(key, "stress", check=NOT_NEGATIVE)


def _as_shear_cone(
    keys: DouarKeys, slope_key: str, slope: float, intercept: float
) -> dict[str, Any]:
    """Return the friction angle phi and the cohesion c that give strength = intercept + slope P.

    They are those of gpugeo's default cone, whose strength is c cos(phi) + P sin(phi).
    """
    if slope >= 1:
        raise keys.error(slope_key, "strength would rise faster than pressure. Lower it.")
    return {
        "friction": math.degrees(math.asin(slope)),
        "cohesion": intercept / math.sqrt(1 - slope**2),
    }


def _softening(keys: DouarKeys, key_of: KeyOf, criterion: str) -> list[dict[str, Any]]:
    """Return the stages of strain softening that are switched on, by a range of strain."""
    if criterion == "direct":
        return []
    stages = []
    for number, softened in _SOFTENED_PROPERTIES.items():
        if softened == "friction" and criterion in _FRICTIONLESS_CRITERIA:
            continue
        start_key = _parameter_key(key_of, number)
        start_strain = keys.number(start_key, -1)
        end_strain = keys.number(_parameter_key(key_of, number + 1), -1)
        if start_strain < 0 or end_strain <= 0:
            continue
        if criterion == "tangent" or end_strain <= start_strain:
            raise keys.error(start_key, "softening needs a rising range, and not DPVI. Mend it.")
        final_key = _parameter_key(key_of, number + 2)
        if softened == "friction":
            keys.refuse_unless(key_of("plasticity_ss_type_phi"), "tot_strain")
            final_value = _read_friction(keys, final_key)
        else:
            keys.refuse_unless(key_of("plasticity_ss_type_coh"), "tot_strain")
            final_value = _read_cohesion(keys, final_key)
        stages.append({"strain": [start_strain, end_strain], "by": "strain", softened: final_value})
    return stages
