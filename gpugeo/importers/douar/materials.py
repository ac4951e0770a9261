"""The properties of DOUAR's materials: density, rheology and thermal coefficients."""

from itertools import product
from typing import Any, NamedTuple

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.importers.douar.plasticity import KeyOf, plasticity_section
from gpugeo.importers.douar.reader import MAX_COUNT, DouarKeys
from gpugeo.importers.douar.regions import place_materials

_GAS_CONSTANT = 8.31447215
"""The molar gas constant of a translated model's Arrhenius factors, in J/(mol K)."""
_ZERO_CELSIUS = 273.15
"""The absolute temperature at which the dimensionless temperature is 0, in K."""
_MIN_DENSITY = 1e-100
"""The smallest density whose inverse is taken as a heat capacity."""


class _ThermalCoefficients(NamedTuple):
    """One material's coefficients in DOUAR's energy equation."""

    diffusivity: float
    heating: float


def add_materials(keys: DouarKeys, tree: dict[str, Any]) -> None:
    """Add the `materials` section, the bounds on viscosity and, if it is needed, `heat`."""
    materials = place_materials(keys, tree["surfaces"])
    tree["materials"] = materials
    key_lookups = {name: _key_lookup(keys, name) for name in materials}
    tree["flow"]["viscosity"] = _viscosity_bounds(keys)
    solves_energy = _solves_energy(keys, key_lookups)
    for name, key_of in key_lookups.items():
        materials[name] |= _mechanical_properties(keys, key_of)

    densities = [material["density"] for material in materials.values()]
    if min(densities) < 0 and max(densities) <= 0:
        keys.warn("its densities are negative, and are taken as downward forces.")
        for material in materials.values():
            material["density"] = abs(material["density"])
    if solves_energy:
        _add_heat(keys, tree, key_lookups)


def _key_lookup(keys: DouarKeys, material_name: str) -> KeyOf:
    """Return the function that finds the key of each of a material's properties.

    With copyofN = M, material N inherits from material M each property that it does not set.
    """
    own_number = int(material_name.removeprefix("material_"))
    inheritance = [own_number]
    while True:
        copy_key = f"copyof{inheritance[-1]}"
        original = keys.integer(copy_key, -1, minimum=-1, maximum=MAX_COUNT)
        if original < 0:
            break
        if original in inheritance:
            raise keys.error(copy_key, "the copies go round in a circle. Break it.")
        inheritance.append(original)

    def key_of(name: str) -> str:
        for number in inheritance:
            if f"{name}{number}" in keys:
                return f"{name}{number}"
        return f"{name}{own_number}"

    return key_of


def _viscosity_bounds(keys: DouarKeys) -> dict[str, float]:
    """Return `flow.viscosity`, with each bound that is positive, and so switched on."""
    bounds = {
        "minimum": keys.quantity("viscositymin", "viscosity", -1),
        "maximum": keys.quantity("viscositymax", "viscosity", -1),
    }
    return {name: bound for name, bound in bounds.items() if bound > 0}


def _solves_energy(keys: DouarKeys, key_lookups: dict[str, KeyOf]) -> bool:
    """Return whether the energy equation is solved.

    If calculate_temp does not say, it is solved where a property depends on temperature, or where
    a file in the slides' dialect sets an initial temperature.
    """
    thermal_keys = []
    for key_of in key_lookups.values():
        for key in (key_of("activationenergy"), key_of("expansion")):
            if keys.number(key, 0):
                thermal_keys.append(key)
    has_initial_temperature = not keys.is_later_dialect and "ztemp" in keys
    solves_energy = keys.flag("calculate_temp", bool(thermal_keys) or has_initial_temperature)
    if thermal_keys and not solves_energy:
        raise keys.error(
            thermal_keys[0], "needs a temperature. Set calculate_temp = T, or this to 0."
        )
    return solves_energy


def _mechanical_properties(keys: DouarKeys, key_of: KeyOf) -> dict[str, Any]:
    """Return the keys of one material that set its density and its rheology."""
    for axis, bound in product("xyz", ("min", "max")):
        transition_key = key_of(f"mattrans_{axis}{bound}")
        if keys.quantity(transition_key, "length", -1) >= 0:
            raise keys.error(transition_key, "gpugeo's materials do not turn into others. Set -1.")

    exponent = keys.number(key_of("expon"), 1.0, Check(lambda n: 1 <= n <= 100, "from 1 to 100"))
    viscosity = keys.quantity(
        key_of("viscosity"), "viscosity", check=POSITIVE, stress_exponent=exponent
    )
    viscosity *= keys.number(key_of("fviscosity"), 1.0, POSITIVE)
    material = {"density": keys.quantity(key_of("density"), "density", 0.0)}
    activation_energy = keys.number(key_of("activationenergy"), 0, NOT_NEGATIVE)
    if exponent == 1 and not activation_energy:
        material["viscosity"] = viscosity
    else:
        material["creep"] = {"viscosity": viscosity, "exponent": exponent}
    if activation_energy:
        # Q / (R T) in kelvins is (Q / scale) / (R (T' + offset)) in the dimensionless T'.
        temperature_scale = keys.temperature_scale()
        material["creep"]["activation_energy"] = activation_energy / temperature_scale
        material["creep"]["temperature_offset"] = _ZERO_CELSIUS / temperature_scale

    for name, douar_name in (("expansivity", "expansion"), ("initial_strain", "ini_strain")):
        value = keys.number(key_of(douar_name), 0)
        if value:
            material[name] = value
    plasticity = plasticity_section(keys, key_of)
    if plasticity:
        material["plasticity"] = plasticity
    return material


def _add_heat(keys: DouarKeys, tree: dict[str, Any], key_lookups: dict[str, KeyOf]) -> None:
    """Add the `heat` section, for dT/dt + u . grad T = div(diffusivity grad T) + heat.

    T is 1 at the bottom and 0 at the top. At the start it falls linearly, to 0 at the height ztemp.
    """
    domain_height = tree["mesh"]["size"][2]
    cold_height = keys.quantity("ztemp", "length", domain_height, POSITIVE)
    heat: dict[str, Any] = {
        "initial": f"max(1 - z / {cold_height}, 0)",
        "walls": {"bottom": 1.0, "top": 0.0},
    }
    tree["heat"] = heat
    tree["flow"]["gas_constant"] = _GAS_CONSTANT
    coefficients = {
        name: _ThermalCoefficients(
            diffusivity=keys.quantity(key_of("diffusivity"), "diffusivity", 1.0, POSITIVE),
            heating=keys.number(key_of("heat"), 0.0),
        )
        for name, key_of in key_lookups.items()
    }
    if len(set(coefficients.values())) == 1:
        _, common = coefficients.popitem()
        heat["diffusivity"] = common.diffusivity
        heat["heating"] = common.heating
        return
    for name, own in coefficients.items():
        material = tree["materials"][name]
        if material["density"] < _MIN_DENSITY:
            density_key = key_lookups[name]("density")
            raise keys.error(density_key, "must be above 0 to hold heat. Raise it.")
        # With density * heat capacity = 1, the conductivity is the diffusivity.
        material["conductivity"] = own.diffusivity
        material["heat_capacity"] = 1 / material["density"]
        material["heat_production"] = own.heating
