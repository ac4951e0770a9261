"""The `flow` section of a GAIA model: boundary conditions, forces and the viscosity law."""

import math
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.importers.gaia.modules import ModuleChains
from gpugeo.importers.keys import Keys

_MAX_CELL_CONTRAST = 50.0
"""The limit on the viscosity contrast within a cell.

GAIA has one viscosity a cell. Its usual start, hot up to a cold wall, would otherwise put a jump
of 1e10 within gpugeo's top cells, which multigrid cannot solve.
"""
_MAX_ARRHENIUS_CONTRAST = 1e30
"""The limit on an Arrhenius law's contrast over the domain, unless MaxViscContrast sets one."""
_MIN_ABSOLUTE_TEMPERATURE = "1e-9"
"""The floor on T + T0, by which the Arrhenius formula divides, as it is written there."""
_NO_SLIP_VISCOSITY = 1e30
"""A wall's viscosity counts as infinite from this value on."""


def flow_section(keys: Keys, chains: ModuleChains, mesh: dict[str, Any]) -> dict[str, Any]:
    """Return the `flow` section, given the `mesh` section."""
    flow: dict[str, Any] = {"viscosity": _viscosity_section(keys, chains)}
    flow["walls"] = {
        "bottom": _velocity_condition(keys, chains, "BCBottomVisc"),
        "top": _velocity_condition(keys, chains, "BCTopVisc"),
    }
    inverse_prandtl = keys.number("PrInverted", 0, NOT_NEGATIVE)
    if inverse_prandtl:
        flow["inertia"] = inverse_prandtl
    taylor = keys.number("Ta", 0, NOT_NEGATIVE)
    if taylor:
        # A shell is 3-D, although it too has only two counts of cells.
        if len(mesh["cells"]) == 2 and mesh.get("shape") != "shell":
            raise keys.error("Ta", "the Coriolis force needs a 3-D grid. Use one, or set 0.")
        flow["rotation"] = math.sqrt(taylor)
    flow |= _thermal_buoyancy(keys, chains)
    approximation = _approximation_section(keys, chains)
    if approximation:
        flow["approximation"] = approximation
    return flow


def _velocity_condition(keys: Keys, chains: ModuleChains, name: str) -> str:
    """Return the condition that a wall's viscosity stands for: 0 is free slip, and inf no slip."""
    default = "inf" if chains.has("Keken") else "0"
    if keys.text(name, default).lower().lstrip("+") in ("inf", "infinity"):
        return "no_slip"
    check = Check(lambda value: value == 0 or value >= _NO_SLIP_VISCOSITY, "0 or inf")
    return "no_slip" if keys.number(name, 0, check) else "free_slip"


def _thermal_buoyancy(keys: Keys, chains: ModuleChains) -> dict[str, Any]:
    """Return the keys of the `flow` section that set the thermal buoyancy, if there is any."""
    modules = [name for name in ("Boussinesq", "GeoFlow") if chains.has(name, "MCBody")]
    if not modules:
        return {}
    if len(modules) > 1:
        raise keys.error("MCBody", "Boussinesq and GeoFlow would both act. Keep one.")
    if not chains.solves_energy:
        # A uniform temperature drives no flow, and so can be left out.
        initialisers = ("InitTempLinear", "InitSphHarmonics", "ReadASCII")
        temperature_varies = any(chains.has(module) for module in initialisers)
        if temperature_varies and keys.number("Ra", 1):
            raise keys.error(
                "MCEnergy", "buoyancy needs a temperature that evolves. Add Boussinesq."
            )
        return {}
    buoyancy = {"rayleigh": keys.number("Ra", 1.0)}
    if modules == ["GeoFlow"]:
        buoyancy["gravity_power"] = keys.number("GeoFlow/radius_power", -5.0)
        buoyancy["axial_rayleigh"] = keys.number("GeoFlow/Ra_z", 0.0)
    return buoyancy


def _approximation_section(keys: Keys, chains: ModuleChains) -> dict[str, Any] | None:
    """Return `flow.approximation`, or None for the plain Boussinesq approximation.

    Adiabatic and shear heating alone give the extended Boussinesq approximation. With a
    compressible reference state they give the anelastic liquid one (ALA), or its truncation (TALA).
    """
    has_adiabatic_heating = chains.has("Boussinesq", "MCEnergy", argument="compress")
    is_compressible = keys.integer("Compressibility", 0, maximum=1) and chains.has("InitRefState")
    if not has_adiabatic_heating:
        if is_compressible and keys.number("Di", 0):
            raise keys.error(
                "Compressibility", "needs MCEnergy = Boussinesq/Compress. Set that, or 0."
            )
        return None
    if not is_compressible:
        kind = "extended"
    elif keys.flag("Boussinesq/ALA"):
        kind = "ala"
    else:
        kind = "tala"
    return {
        "kind": kind,
        "dissipation": keys.number("Di", 0.0, NOT_NEGATIVE),
        "temperature_offset": keys.number("T0", 0.0),
    }


def _viscosity_section(keys: Keys, chains: ModuleChains) -> dict[str, Any]:
    """Return `flow.viscosity`: 1, or a law that is 1 at the temperature Tref and the depth Dref."""
    laws = [name for name in ("FKViscosity", "ArrheniusViscosity") if chains.has(name)]
    section: dict[str, Any] = {"value": 1.0}
    if laws:
        law = laws[0]
        if len(laws) > 1 or not chains.has(law, "MCRheology"):
            raise keys.error("MCRheology", "must hold the one viscosity law. Keep one, and here.")
        if not chains.solves_energy:
            raise keys.error("MCEnergy", f"{law} needs a temperature. Add Boussinesq.")
        section["max_cell_contrast"] = _MAX_CELL_CONTRAST
        reference_temperature = keys.number("Tref", 1.0)
        reference_depth = keys.number("Dref", 1.0)
        if law == "FKViscosity":
            section["value"] = _frank_kamenetskii_law(keys, reference_temperature, reference_depth)
        else:
            section["value"] = _arrhenius_law(keys, reference_temperature, reference_depth)
            section["max_contrast"] = _MAX_ARRHENIUS_CONTRAST
    contrast = keys.number("MaxViscContrast", None, Check(lambda value: value >= 1, "1 or more"))
    if contrast is not None:
        section["max_contrast"] = contrast
    return section


def _frank_kamenetskii_law(keys: Keys, reference_temperature: float, reference_depth: float) -> str:
    """Return the formula of eta = ViscT^(Tref - T) ViscP^(depth - Dref)."""
    thermal_contrast = keys.number("FKViscosity/ViscT", check=POSITIVE)
    depth_contrast = keys.number("FKViscosity/ViscP", check=POSITIVE)
    thermal_term = f"log({thermal_contrast}) * ({reference_temperature} - T)"
    depth_term = f"log({depth_contrast}) * (depth - {reference_depth})"
    return f"exp({thermal_term} + {depth_term})"


def _arrhenius_law(keys: Keys, reference_temperature: float, reference_depth: float) -> str:
    """Return the formula of power-law creep with an Arrhenius factor.

    eta = exp((A(T, depth) - A(Tref, Dref)) / n) (strain_rate / EpsRef)^((1 - n) / n), where
    A(T, depth) = (E + V depth) / (T + T0).
    """
    energy = keys.number("ArrheniusViscosity/E")
    volume = keys.number("ArrheniusViscosity/V")
    # In GAIA, N = 0 means a Newtonian law, as 1 does.
    stress_exponent = keys.number("ArrheniusViscosity/N", check=NOT_NEGATIVE) or 1.0
    offset = keys.number("T0", 0.0)
    if reference_temperature + offset <= 0:
        raise keys.error("Tref", "with T0 must be above absolute zero. Raise it.")
    activation = f"({energy} + {volume} * depth) / max(T + {offset}, {_MIN_ABSOLUTE_TEMPERATURE})"
    reference_activation = (energy + volume * reference_depth) / (reference_temperature + offset)
    formula = f"exp(({activation} - {reference_activation}) / {stress_exponent})"
    if stress_exponent != 1:
        reference_rate = keys.number("EpsRef", check=POSITIVE)
        power = (1 - stress_exponent) / stress_exponent
        formula += f" * (strain_rate / {reference_rate})^({power})"
    return formula


def add_lid_driven_cavity(keys: Keys, tree: dict[str, Any]) -> None:
    """Set the walls of the lid-driven cavity, and measure the velocity on its two centre lines."""
    size = tree["mesh"].get("size", ())
    if len(size) != 2:
        raise keys.error("GridFile", "CavityFlow needs a 2-D box. Give one.")
    width, height = size
    tree["flow"]["walls"] = {"all": "no_slip", "top": {"velocity": [1, 0]}}
    vertical_line = {"of": "velocity_x", "lower": [width / 2, 0], "upper": [width / 2, height]}
    horizontal_line = {"of": "velocity_z", "lower": [0, height / 2], "upper": [width, height / 2]}
    measures = tree.setdefault("measures", {})
    measures["u_min"] = {"kind": "line_min", **vertical_line}
    measures["w_max"] = {"kind": "line_max", **horizontal_line}
    measures["w_min"] = {"kind": "line_min", **horizontal_line}
