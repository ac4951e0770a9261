"""The `heat` section of a GAIA model: boundary conditions, heating and the initial temperature."""

from itertools import pairwise
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.importers.gaia.ini import find_file
from gpugeo.importers.gaia.modules import TIME_STEP_CHAINS, ModuleChains
from gpugeo.importers.keys import Keys

_MAX_MODES = 49
"""The number of perturbation modes that are read: InitialAmp, InitialAmp2, InitialAmp3 ..."""
_MAX_DEGREE = 500
"""The bound on the magnitude of a mode's degree and order."""
_MAX_ISOTOPES = 100
"""The most terms of radioactive decay."""
_UNIT_THICKNESS_TOLERANCE = 1e-12
"""A domain whose thickness is this close to 1 needs no scaling of its depth."""


def heat_section(keys: Keys, chains: ModuleChains, mesh: dict[str, Any]) -> dict[str, Any]:
    """Return the `heat` section, given the `mesh` section."""
    walls = {
        "bottom": _thermal_condition(keys, "Bottom", default=1.0, inward_sign=1),
        "top": _thermal_condition(keys, "Top", default=0.0, inward_sign=-1),
    }
    heat: dict[str, Any] = {"walls": walls}
    internal_rayleigh = keys.number("RaQ", 0.0)
    if internal_rayleigh:
        rayleigh = keys.number("Ra", 1.0, Check(lambda value: abs(value) > 1e-100, "not 0"))
        heat["heating"] = internal_rayleigh / rayleigh
    if chains.has("RadioactiveDecay", *TIME_STEP_CHAINS):
        heat["decay"] = _decay_terms(keys)
    if chains.has("Core", *TIME_STEP_CHAINS, argument="cooling"):
        heat["core"] = _core_section(keys, mesh)
    top_temperature = walls["top"] if isinstance(walls["top"], float) else 0.0
    return _initial_temperature(keys, chains, mesh, top_temperature) | heat


def _thermal_condition(
    keys: Keys, wall: str, default: float, inward_sign: int
) -> float | dict[str, float]:
    """Return a wall's temperature (Dirichlet), or its inward heat flux (Neumann).

    GAIA's heat flow is taken to count upward; `inward_sign` is 1 where that is into the domain.
    """
    value = keys.number(f"BC{wall}HValue", default)
    if keys.flag(f"BC{wall}HFlow"):
        return {"flux": inward_sign * value}
    return value


def _decay_terms(keys: Keys) -> list[dict[str, float]]:
    """Return `heat.decay`, for the heating H = H0 sum_i Coeff_i exp(-Lambda_i t)."""
    count = keys.integer("RadioactiveDecay/nDecay", maximum=_MAX_ISOTOPES)
    return [
        {
            "share": keys.number(f"RadioactiveDecay/Coeff{index}", check=NOT_NEGATIVE),
            "rate": keys.number(f"RadioactiveDecay/Lambda{index}", check=NOT_NEGATIVE),
        }
        for index in range(count)
    ]


def _core_section(keys: Keys, mesh: dict[str, Any]) -> dict[str, float]:
    """Return `heat.core`, for a core that cools through the bottom wall.

    rhoCpVar is taken as the mantle's heat capacity per volume over the core's, and the radius of
    the core under a box as 1.
    """
    if keys.flag("BCBottomHFlow"):
        raise keys.error("BCBottomHFlow", "a cooling core sets a temperature. Set no.")
    core = {"capacity": 1 / keys.number("Core/rhoCpVar", check=POSITIVE)}
    if "size" in mesh:
        core["radius"] = 1.0
    return core


def _initial_temperature(
    keys: Keys, chains: ModuleChains, mesh: dict[str, Any], top_temperature: float
) -> dict[str, Any]:
    """Return the keys of the `heat` section that set the initial temperature.

    The modules of MCInit act in their order. InitSphHarmonics adds to the temperature so far,
    whereas InitTempLinear and ReadASCII replace it.
    """
    depth = _relative_depth_formula(mesh)
    background = str(keys.number("InitialTemp", 1.0))
    perturbations: list[str] = []
    profile_file = None
    was_perturbed = False
    for module in chains.modules("MCInit"):
        if module == "InitSphHarmonics":
            perturbations += _perturbation_terms(keys, mesh, depth)
            was_perturbed = bool(perturbations)
        elif module == "InitTempLinear":
            background = _piecewise_linear_profile(keys, depth, top_temperature)
            profile_file = None
            perturbations = []
        elif module == "ReadASCII":
            background = "T"  # the temperature that `from_profile` reads
            profile_file = _profile_file(keys)
            perturbations = []
    if was_perturbed and not perturbations:
        # GAIA's round-off would start the flow, but gpugeo's solver ignores forces so small.
        perturbations.append(f"1e-6 * noise(1) * sin(pi * {depth})")
        keys.warn(
            "MCInit sets the temperature after InitSphHarmonics has disturbed it, so only a noise "
            "of 1e-6 starts the flow. Put InitSphHarmonics last to keep its disturbance."
        )
    section = {"initial": " + ".join([background, *perturbations])}
    if profile_file:
        section["from_profile"] = profile_file
    return section


def _relative_depth_formula(mesh: dict[str, Any]) -> str:
    """Return the formula of the depth that is 0 at the top and 1 at the bottom."""
    if "size" in mesh:
        thickness = mesh["size"][-1]
    else:
        inner_radius, outer_radius = mesh["radii"]
        thickness = outer_radius - inner_radius
    if abs(thickness - 1) < _UNIT_THICKNESS_TOLERANCE:
        return "depth"
    return f"(depth / {thickness})"


def _profile_file(keys: Keys) -> str:
    """Return the absolute path of ReadASCII's table of height and temperature."""
    name = keys.text("ReadASCII/Field/T")
    path = find_file(name, keys.file)
    if path is None:
        raise keys.error("ReadASCII/Field/T", f"{name[:200]} is missing. Give its path.")
    return str(path.absolute())


def _piecewise_linear_profile(keys: Keys, depth: str, top_temperature: float) -> str:
    """Return the formula of InitTempLinear's profile, in terms of the relative `depth`.

    The temperature is linear in each of the top boundary layer, the interior and the bottom
    boundary layer. Each adds a ramp to the formula, or a step if it has no thickness.
    """
    is_fraction = Check(lambda value: 0 <= value <= 1, "from 0 to 1")
    bottom_temperature = keys.number("InitialTemp", 1.0)
    upper_depth = keys.number("ITL/TopLayerDepth", 0.0, is_fraction)
    upper_temperature = keys.number("ITL/TopLayerMax", top_temperature)
    lower_depth = keys.number("ITL/BottomLayerDepth", 1.0, is_fraction)
    lower_temperature = keys.number("ITL/BottomLayerMin", bottom_temperature)
    if upper_depth > lower_depth:
        raise keys.error("ITL/TopLayerDepth", "lies under ITL/BottomLayerDepth. Lessen it.")
    knots = [
        (0.0, top_temperature),
        (upper_depth, upper_temperature),
        (lower_depth, lower_temperature),
        (1.0, bottom_temperature),
    ]
    terms = [str(top_temperature)]
    for (start, start_temperature), (end, end_temperature) in pairwise(knots):
        if end_temperature == start_temperature or start >= 1:
            continue
        if end > start:
            shape = f"clip(({depth} - {start}) / {end - start}, 0, 1)"
        else:
            shape = f"({depth} >= {start})"
        terms.append(f"{end_temperature - start_temperature} * {shape}")
    return " + ".join(terms)


def _perturbation_terms(keys: Keys, mesh: dict[str, Any], depth: str) -> list[str]:
    """Return a formula for each mode of InitSphHarmonics: amplitude * pattern * sin(pi depth)."""
    if not keys.flag("AmplRScaling", True):
        raise keys.error("AmplRScaling", "GAIA's manual does not define 'no'. Set yes.")
    terms = []
    # The keys of the first mode have no number, and only that mode is on by default.
    for suffix in ("", *map(str, range(2, _MAX_MODES + 1))):
        amplitude = keys.number(f"InitialAmp{suffix}", 0 if suffix else 0.05)
        if not amplitude:
            continue
        pattern = _lateral_pattern(keys, mesh, suffix)
        if pattern:
            terms.append(f"{amplitude} * {pattern} * sin(pi * {depth})")
    return terms


def _lateral_pattern(keys: Keys, mesh: dict[str, Any], suffix: str) -> str:
    """Return the formula of the pattern of the mode whose keys end in `suffix`.

    A negative degree gives white noise from -0.5 to 0.5. In a box, the degree and the order count
    half waves along x and y, and the formula is empty if there are none.
    """
    degree = keys.integer(f"InitialModeL{suffix}", 0, -_MAX_DEGREE, _MAX_DEGREE)
    order = keys.integer(f"InitialModeM{suffix}", 0, -_MAX_DEGREE, _MAX_DEGREE)
    if degree < 0:
        seed = keys.integer("seed", 17031979, maximum=2**31) + int(suffix or 0)
        return f"noise({seed}) / 2"
    if mesh.get("shape") == "shell":
        if abs(order) > degree:
            raise keys.error(f"InitialModeM{suffix}", "is above InitialModeL. Lower it.")
        return f"harmonic({degree}, {order})"
    if mesh.get("shape") == "annulus":
        return f"sin({degree} * theta)"
    factors = []
    for half_waves, axis, length in zip((degree, order), "xy", mesh["size"][:-1], strict=False):
        if half_waves > 0:
            factors.append(f"cos({half_waves} * pi * {axis} / {length})")
    return " * ".join(factors)
