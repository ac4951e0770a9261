"""GAIA's module chains, and the keys that have no effect on the result.

GAIA's physics comes in modules. A chain, such as `MCInit = Box/Init, InitTempLinear`, lists the
modules that are called at one stage of a run, each with an optional argument after a slash.
"""

from dataclasses import dataclass

from gpugeo.errors import suggestion
from gpugeo.importers.keys import Keys, find_reason

TIME_STEP_CHAINS = ("MCPreTS", "MCPostTS", "MCPostOuter", "MCPrePressure", "MCEnergy")
"""The chains in which a module can advance something in time."""
_ALL_CHAINS = ("MCInit", "MCBody", "MCRheology", "MCPreOutput", "MCOutput", *TIME_STEP_CHAINS)
_OUTPUT_MODULES = ("BodyForce", "Divergence", "LineOut", "InitPrintGaiaS", "OuterIterationOutput")
_ALLOWED_CHAINS = {
    **dict.fromkeys(
        ("InitRefState", "InitSphHarmonics", "InitTempLinear", "ReadASCII"), ("MCInit",)
    ),
    **dict.fromkeys(("FKViscosity", "ArrheniusViscosity"), ("MCRheology", "MCInit")),
    **dict.fromkeys(("Core", "RadioactiveDecay", "SteadyState"), ("MCInit", *TIME_STEP_CHAINS)),
    "Boussinesq": ("MCInit", "MCBody", "MCEnergy", "MCPreOutput", "MCOutput"),
    "GeoFlow": ("MCInit", "MCBody"),
    **dict.fromkeys(("Box", "CavityFlow", "Keken", "Composition", "Particles"), _ALL_CHAINS),
    **dict.fromkeys(("SupportGrid", *_OUTPUT_MODULES), _ALL_CHAINS),
}
"""The modules that can be translated, and the chains in which each may stand."""
_MODULES_BY_LOWER_CASE = {module.lower(): module for module in _ALLOWED_CHAINS}
_ALLOWED_ARGUMENTS = {
    "Boussinesq": ("", "init", "compress"),
    "InitRefState": ("", "init", "adamswilliamson"),
    "Core": ("init", "cooling"),
}
"""The arguments that these modules may have. The other modules may have any."""

_NO_EFFECT_KEYS = {
    "gpugeo's solvers tune themselves, and always converge": r"""
        mmsolver\w* rtolmm penalty urf_\w+ fixpressure jacobifactor iterlimit\w+ conv\w+tol
        convdivres reducetimesteps inistrainrate chastets nonnewtonianrheology viscositystabilizer
        (mumps|bicgsl|petsc|cuda)/.+ maxvelocity radialsplit ddcache particles/invdistpower""",
    "about output, which gpugeo export writes afterwards": r"""
        debug outputtype outputformat snapshotpath (lineout|bodyforce|divergence)/.+""",
    "GAIA does not use it": "composition/lewisnumber",
    "gpugeo waits for both temperature and velocity to settle": "steadystate/value",
    "nothing in the chains reads it": r"""
        ra raq di t0 tref dref epsref seed advection tsfactor boussinesq/ala thomsonpath
        amplrscaling initialtemp initial(model|modem|amp)\d* bc(top|bottom)(hflow|hvalue|visc)
        itl/(top|bottom)layer(depth|max|min) box/(layers|aspectratio|dimensions) outputiter
        readascii/field/t radioactivedecay/(ndecay|lambda\d+|coeff\d+) core/rhocpvar
        steadystate/threshold geoflow/(ra_z|radius_power) fkviscosity/visc[tp]
        arrheniusviscosity/[evn]""",
}
"""Patterns of keys in lower case, by the reason why they have no effect if nothing reads them."""


@dataclass(frozen=True)
class _ModuleCall:
    """One item of a chain, such as `Core/Cooling`."""

    module: str
    argument: str
    """The text after the slash, in lower case. It is empty if there is none."""


class ModuleChains:
    """The module chains of an ini file, which say what physics is switched on."""

    def __init__(self, keys: Keys) -> None:
        self._calls = {chain: _parse_chain(keys, chain) for chain in _ALL_CHAINS}

    def modules(self, chain: str) -> list[str]:
        """Return the modules of a chain, in the order in which GAIA calls them."""
        return [call.module for call in self._calls[chain]]

    def has(self, module: str, *chains: str, argument: str | None = None) -> bool:
        """Return whether one of `chains` calls `module`, with `argument` if that is given.

        If no chain is named, all are searched.
        """
        for chain in chains or _ALL_CHAINS:
            for call in self._calls[chain]:
                if call.module == module and argument in (None, call.argument):
                    return True
        return False

    @property
    def solves_energy(self) -> bool:
        """Whether the energy equation is solved, so that the model has a temperature."""
        return self.has("Boussinesq", "MCEnergy")

    def no_effect_reason(self, key: str) -> str | None:
        """Return why an unread key, given in lower case, has no effect; or None if it may have."""
        reason = find_reason(_NO_EFFECT_KEYS, key)
        if reason:
            return reason
        # A module's own keys are written Module/Key, but InitTempLinear's are ITL/Key.
        prefix, slash, _ = key.partition("/")
        owner = "inittemplinear" if prefix == "itl" else prefix
        active = {module.lower() for chain in _ALL_CHAINS for module in self.modules(chain)}
        if slash and owner not in active:
            return "its module is in no chain"
        return None


def _parse_chain(keys: Keys, chain: str) -> list[_ModuleCall]:
    """Return the calls in a chain, and refuse any that cannot be translated."""
    calls = []
    for item in map(str.strip, keys.text(chain, "").split(",")):
        if not item:
            continue
        name, _, argument = map(str.strip, item.partition("/"))
        argument = argument.lower()
        module = _MODULES_BY_LOWER_CASE.get(name.lower())
        if module is None:
            raise keys.error(
                chain,
                f"gpugeo has no module '{name[:60]}'. {suggestion(name[:60], _ALLOWED_CHAINS)} "
                "A module of your own becomes a plug-in.",
            )
        allowed_chains = _ALLOWED_CHAINS[module]
        if chain not in allowed_chains:
            raise keys.error(chain, f"{module} belongs in {', '.join(allowed_chains)}. Move it.")
        if module in _ALLOWED_ARGUMENTS and argument not in _ALLOWED_ARGUMENTS[module]:
            raise keys.error(chain, f"gpugeo does not know '{item[:60]}'. Remove or correct it.")
        calls.append(_ModuleCall(module, argument))
    return calls
