"""DOUAR's criteria for refining its octree, as criteria of the `adapt` section.

Throughout, `base_level` is the level of DOUAR's uniform octree. DOUAR counts levels from the whole
domain, and gpugeo from its uniform mesh.
"""

from typing import Any

from gpugeo.config.declare import POSITIVE
from gpugeo.config.names import DEEPEST_LEVEL, wall_names
from gpugeo.importers.douar.reader import MAX_COUNT, DouarKeys

_LATER_MEASURES = {1: "deviatoric", 2: "stretching", 3: "stretching_by_size"}
"""The measure of the strain rate that each refine_criterion means in the later dialect."""
_SLIDES_MEASURES = {1: "invariant", 2: "deviatoric", 3: "stretching", 4: "stretching_by_size"}
"""The measure of the strain rate that each refine_criterion means in DOUAR's slides."""


def refinement_level(keys: DouarKeys, name: str, base_level: int, default: int = 0) -> int:
    """Return how many levels above the uniform octree a key asks for, which is at least 0."""
    level = keys.integer(name, default, maximum=base_level + DEEPEST_LEVEL[3])
    return max(level - base_level, 0)


def refinement_criteria(keys: DouarKeys, base_level: int) -> list[dict[str, Any]]:
    """Return the criteria that refine by the strain rate, in boxes and on the walls."""
    return [
        *_strain_rate_criteria(keys, base_level),
        *_box_criteria(keys, base_level),
        *_wall_criteria(keys, base_level),
    ]


def _strain_rate_criteria(keys: DouarKeys, base_level: int) -> list[dict[str, Any]]:
    """Return the criterion, if any, that refines where the strain rate is near its maximum."""
    level = refinement_level(keys, "levelmax_oct", base_level)
    measures = _LATER_MEASURES if keys.is_later_dialect else _SLIDES_MEASURES
    measure = measures.get(keys.number("refine_criterion", 0))
    if measure is None:
        return []
    ratio = keys.number("refine_ratio", check=POSITIVE)
    if ratio >= 1:
        return []
    return [{"kind": "strain_rate", "measure": measure, "ratio": ratio, "level": level}]


def _box_criteria(keys: DouarKeys, base_level: int) -> list[dict[str, Any]]:
    criteria = []
    for box in range(1, keys.integer("nboxes", 0, maximum=MAX_COUNT) + 1):
        lower = [keys.quantity(f"box{box}{axis}0", "length") for axis in "xyz"]
        upper = [keys.quantity(f"box{box}{axis}1", "length") for axis in "xyz"]
        level = refinement_level(keys, f"box{box}level", base_level)
        criteria.append({"kind": "box", "lower": lower, "upper": upper, "level": level})
    return criteria


def _wall_criteria(keys: DouarKeys, base_level: int) -> list[dict[str, Any]]:
    """Return a criterion for a rectangle on each wall, if ref_on_faces is set."""
    if not keys.flag("ref_on_faces"):
        return []
    criteria = []
    for wall, (normal_axis, side) in wall_names(3).items():
        face = 2 * normal_axis + side + 1  # DOUAR numbers the faces from 1 to 6
        left = keys.quantity(f"l{face}", "length", 0.0)
        right = keys.quantity(f"r{face}", "length", 1.0)
        bottom = keys.quantity(f"b{face}", "length", 0.0)
        top = keys.quantity(f"t{face}", "length", 1.0)
        first_axis, second_axis = (name for axis, name in enumerate("xyz") if axis != normal_axis)
        where = f"{left} <= {first_axis} <= {right} and {bottom} <= {second_axis} <= {top}"
        level = refinement_level(keys, f"level_face{face}", base_level)
        criteria.append({"kind": "wall", "wall": wall, "where": where, "level": level})
    return criteria
