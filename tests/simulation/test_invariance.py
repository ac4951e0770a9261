"""Properties of random small lithosphere models: what must not change their results."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from support.marks import quick_among
from support.runs import run_model


@dataclass(frozen=True)
class Lithosphere:
    """A crust over a mantle with a blob in it, in a box 2 wide with its base at z = 0."""

    level: float
    moho: float
    blob: tuple[float, float]
    blob_density: float
    crust_viscosity: float
    has_air: bool
    is_elastic: bool
    has_open_base: bool
    adapts: bool
    by_surface: bool
    """Whether a tracked surface places the crust, and not particles"""
    dim: int = 2
    height: float = 1.25
    is_mirrored: bool = False
    steps: int = 6
    length: float = 1.0
    density: float = 1.0
    viscosity: float = 1.0

    @classmethod
    def random(cls, seed):
        """The seed's bits choose the features, so that 32 seeds have every mix of them."""
        random = np.random.default_rng(seed)
        return cls(
            random.uniform(0.9, 1.0),
            random.uniform(0.6, 0.75),
            (random.uniform(0.5, 0.8), random.uniform(0.25, 0.35)),
            random.uniform(0.85, 0.95),
            10 ** random.uniform(0, 1.5),
            *(bool(seed >> bit & 1) for bit in range(5)),
        )

    @property
    def time_scale(self):
        return self.viscosity / (self.density * self.length)

    def _place(self, x, z):
        across = [0.1 * self.length] * (self.dim - 2)
        return [(2 - x if self.is_mirrored else x) * self.length, *across, z * self.length]

    def _materials(self):
        def rock(density, viscosity):
            return {"density": density * self.density, "viscosity": viscosity * self.viscosity}

        crust = rock(0.85, self.crust_viscosity)
        if self.is_elastic:
            crust["shear_modulus"] = 2 * self.density * self.length
        materials = {"crust": crust, "mantle": rock(1, 1)}
        if not self.by_surface:
            materials["mantle"]["region"] = f"z < {self.moho * self.length}"
        if self.blob_density != 1:
            ball = {"centre": self._place(*self.blob), "radius": 0.2 * self.length}
            materials["blob"] = rock(self.blob_density, 1) | {"region": ball}
        if self.has_air:
            materials["air"] = rock(0, 0.01) | {"region": f"z > {self.level * self.length}"}
        return materials

    def _surfaces(self):
        surfaces = {}
        if not self.has_air:
            surfaces["top"] = {"free": True, "level": self.level * self.length, "material": "crust"}
        if self.by_surface:
            surfaces["moho"] = {"level": self.moho * self.length, "material": "mantle"}
        if self.by_surface and self.blob_density != 1:
            ball = {"centre": self._place(*self.blob), "radius": 0.2 * self.length}
            surfaces["blob"] = {"shape": "ball", "material": "blob"} | ball
        return surfaces

    def run(self):
        cells = [12, 8] if self.dim == 2 else [4, 1, 4]
        size = [2 * self.length, *[0.5 * self.length] * (self.dim - 2), self.height * self.length]
        side = f"x > {1.17 * self.length}" if self.is_mirrored else f"x < {0.83 * self.length}"
        refined = {"criteria": [{"kind": "formula", "where": side}], "max_level": 1, "every": 2}
        end = 20 * self.time_scale
        return run_model(
            mesh={"cells": cells, "size": size},
            adapt=refined if self.adapts else None,
            flow={"gravity": 1, "walls": {"bottom": "open" if self.has_open_base else "no_slip"}},
            materials=self._materials(),
            surfaces=self._surfaces(),
            particles={
                "paths": {"blob": self._place(*self.blob), "moho": self._place(0.7, self.moho)}
            },
            time={"mode": "transient", "end": end, "step": end / self.steps},
        )

    def rises(self):
        """How far the blob and the crust above it have risen, over the unit of length."""
        history = self.run().history
        return (
            np.array([np.diff(history[f"path_{name}_z"][[0, -1]])[0] for name in ("blob", "moho")])
            / self.length
        )


@pytest.mark.parametrize("seed", quick_among(range(32), 10, 13, 28))
def test_a_layered_fluid_stays_at_rest(seed):
    """The blob would drive a flow of about 1e-3."""
    result = replace(Lithosphere.random(seed), blob_density=1, steps=3).run()
    assert result.history["vrms"].max() < 1e-7
    assert not result.summary["warnings"]


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [9, 14, 31])
def test_a_layered_fluid_stays_at_rest_in_three_dimensions(seed):
    result = replace(Lithosphere.random(seed), blob_density=1, steps=2, dim=3).run()
    assert result.history["vrms"].max() < 1e-7


@pytest.mark.parametrize("seed", quick_among([0, 1, 3, 6, 11, 13, 16, 18, 23, 28], 1))
def test_a_model_is_indifferent_to_mirrors_units_the_grid_and_the_step(seed):
    model = Lithosphere.random(seed)
    rises = model.rises()
    size = np.abs(rises).max()
    assert size > 5e-3
    in_si = replace(model, length=1e5, density=3e4, viscosity=1e21)
    assert in_si.rises() == pytest.approx(rises, abs=1e-4 * size)
    assert replace(model, is_mirrored=True).rises() == pytest.approx(rises, abs=2e-3 * size)
    assert replace(model, steps=12).rises() == pytest.approx(rises, abs=0.02 * size)
    # This moves every interface against the grid. It also thickens any air, which hardly matters.
    assert replace(model, height=1.32).rises() == pytest.approx(rises, abs=0.05 * size)
