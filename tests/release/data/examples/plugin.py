"""A rheology and a diagnostic of your own. Run it with python, or under mpirun."""

from dataclasses import replace
from typing import Any

import gpugeo


class Thinning(gpugeo.Plugin):
    """A Carreau fluid: softer where it shears faster than `rate`."""

    def __init__(self, rate: float = 10.0) -> None:
        self.rate = rate

    def viscosity(self, viscosity: Any, strain_rate: Any) -> Any:
        return viscosity * (1 + (strain_rate / self.rate) ** 2) ** -0.2

    def diagnostics(self, strain_rate: Any, state: dict) -> dict:
        return {"thinned": strain_rate > self.rate, "fastest_yet": state.get("fastest", 0)}

    def after_step(self, diagnostics: dict, state: dict) -> None:
        state["fastest"] = max(diagnostics["vrms"], state.get("fastest", 0))


if __name__ == "__main__":
    case = gpugeo.load("blankenbach_1a", ["mesh.cells=[12,12]", "time.mode=transient"])
    model = replace(case, plugins=[Thinning()], time=replace(case.time, max_steps=30))
    print(gpugeo.run(model).diagnostics)
