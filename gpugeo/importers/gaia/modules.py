"""GAIA's module chains, and the keys that change nothing."""

from collections.abc import Iterator

from gpugeo.errors import suggestion
from gpugeo.importers.keys import Keys, first_match

STEPPING = ("MCPreTS", "MCPostTS", "MCPostOuter", "MCPrePressure", "MCEnergy")
CHAINS = ("MCInit", "MCBody", "MCRheology", "MCPreOutput", "MCOutput", *STEPPING)
_OUTPUT_ONLY = ("BodyForce", "Divergence", "LineOut", "InitPrintGaiaS", "OuterIterationOutput")
MODULES = {
    **dict.fromkeys(
        ("InitRefState", "InitSphHarmonics", "InitTempLinear", "ReadASCII"), ("MCInit",)
    ),
    **dict.fromkeys(("FKViscosity", "ArrheniusViscosity"), ("MCRheology", "MCInit")),
    **dict.fromkeys(("Core", "RadioactiveDecay", "SteadyState"), ("MCInit", *STEPPING)),
    "Boussinesq": ("MCInit", "MCBody", "MCEnergy", "MCPreOutput", "MCOutput"),
    "GeoFlow": ("MCInit", "MCBody"),
    **dict.fromkeys(("Box", "CavityFlow", "Keken", "Composition", "Particles"), CHAINS),
    **dict.fromkeys(("SupportGrid", *_OUTPUT_ONLY), CHAINS),
}
"""And the chains in which each may stand"""
_ARGUMENTS = {
    "Boussinesq": ("", "init", "compress"),
    "InitRefState": ("", "init", "adamswilliamson"),
    "Core": ("init", "cooling"),
}

IDLE = {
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
"""Patterns of keys in lower case, by the reason why they have no effect if nothing reads them"""


class Chains:
    def __init__(self, keys: Keys) -> None:
        self._calls = {chain: list(self._listed(keys, chain)) for chain in CHAINS}

    @staticmethod
    def _listed(keys: Keys, chain: str) -> Iterator[tuple[str, str]]:
        for call in filter(None, map(str.strip, keys.text(chain, "").split(","))):
            written, _, argument = (part.strip() for part in call.partition("/"))
            module = next((name for name in MODULES if name.lower() == written.lower()), None)
            if module is None:
                raise keys.error(
                    chain,
                    f"gpugeo has no module '{written[:60]}'. {suggestion(written[:60], MODULES)} "
                    "A module of your own becomes a plug-in.",
                )
            if chain not in MODULES[module]:
                raise keys.error(
                    chain, f"{module} belongs in {', '.join(MODULES[module])}. Move it."
                )
            if argument.lower() not in _ARGUMENTS.get(module, [argument.lower()]):
                raise keys.error(
                    chain, f"gpugeo does not know '{call[:60]}'. Remove or correct it."
                )
            yield module, argument.lower()

    def modules(self, chain: str) -> list[str]:
        return [module for module, _ in self._calls[chain]]

    def has(self, module: str, *chains: str, argument: str | None = None) -> bool:
        """In any of `chains`, or in any at all."""
        calls = (call for chain in chains or CHAINS for call in self._calls[chain])
        return any(name == module and argument in (None, given) for name, given in calls)

    def idle_reason(self, key: str) -> str | None:
        if reason := first_match(IDLE, key):
            return reason
        prefix, slash, _ = key.partition("/")
        owner = {"itl": "inittemplinear"}.get(prefix, prefix)
        active = {module.lower() for chain in CHAINS for module in self.modules(chain)}
        return "its module is in no chain" if slash and owner not in active else None
