"""Each published flow law, in a run, against viscosities worked out in the laboratory's units.

A press relates the axial strain rate e (1/s) to the differential stress s (MPa):

    e = A s^n d^-m exp(-X),    X = (1000 E + P V) / (R T),

with the grain size d in micrometres, E in kJ/mol, P in MPa, V in cm3/mol (so that P V is in
J/mol) and R = 8.314462618 J/mol/K.

    law                     A              n     m   E     V
    dry_olivine             1.1e5          3.5   0   530   18
    dry_olivine_diffusion   1.5e9          1     3   375   4
    wet_olivine             90 x 1000^1.2  3.5   0   480   11
    wet_olivine_diffusion   1e6 x 1000     1     3   335   4
    wet_quartzite           1.1e-4         4     0   223   0
    wet_anorthite           10^2.6         3     0   356   0
    dry_diabase             8              4.7   0   485   0

The sample's principal strain rates are (-e, e/2, e/2), whose second invariant is sqrt(3) e / 2.
Pure shear (r, 0, -r) has the invariant r, so it stands for e = 2 r / sqrt(3). The deviatoric stress
along the sample's axis is 2 s / 3, which is 2 viscosity e. Hence

    s = (e d^m exp(X) / A)^(1 / n),    viscosity = 1e6 s / (3 e) Pa s.

For dry olivine at 1400 K, 1500 MPa and r = 1e-15 /s:

    e = 1.15470e-15,    X = (530000 + 27000) / 11640.25 = 47.8512,
    s = (1.15470e-15 x 6.0467e20 / 1.1e5)^(1 / 3.5) = 1.6956 MPa,
    viscosity = 1.6956e6 / 3.46410e-15 = 4.8947e20 Pa s.

The comment on each row below gives its X and s.
"""

import pytest
import yaml
from support.paths import ROOT
from support.runs import run_model

# The law, T (K), P (MPa), r (1/s), d (micrometres), and the viscosity (Pa s)
WORKED = [
    ("dry_olivine", 1400, 1500, 1e-15, None, 4.8947e20),  # 47.8512, 1.6956
    ("dry_olivine", 1700, 6000, 1e-13, None, 8.4028e18),  # 45.1375, 2.9108
    ("dry_olivine_diffusion", 1400, 1500, 1e-15, 1000, 3.6458e19),  # 32.7313, 0.12629
    ("dry_olivine_diffusion", 1700, 6000, 1e-13, 5000, 5.0493e19),  # 28.2286, 17.491
    ("wet_olivine", 1400, 1500, 1e-15, None, 7.9117e19),  # 42.6537, 0.27407
    ("wet_olivine", 1700, 6000, 1e-13, None, 9.3379e17),  # 38.6287, 0.32347
    ("wet_olivine_diffusion", 1400, 1500, 1e-15, 1000, 1.7599e18),  # 29.2949, 0.0060966
    ("wet_olivine_diffusion", 1700, 6000, 1e-13, 5000, 4.4699e18),  # 25.3987, 1.5484
    ("wet_quartzite", 650, 400, 1e-15, None, 1.5693e22),  # 41.2627, 54.363
    ("wet_quartzite", 900, 900, 1e-13, None, 2.8266e19),  # 29.8008, 9.7916
    ("wet_anorthite", 850, 600, 1e-15, None, 8.0684e21),  # 50.3729, 27.950
    ("wet_anorthite", 1100, 1200, 1e-13, None, 8.2439e18),  # 38.9245, 2.8558
    ("dry_diabase", 950, 600, 1e-15, None, 5.8052e22),  # 61.4022, 201.10
    ("dry_diabase", 1250, 1200, 1e-13, None, 6.7243e19),  # 46.6657, 23.294
]
DENSITY, GRAVITY = 3000, 10


def test_every_law_has_a_source_and_is_worked_out_twice():
    laws = yaml.safe_load((ROOT / "configs" / "flow_laws.yaml").read_text())
    for name, law in laws.items():
        assert law["source"]
        assert [row[0] for row in WORKED].count(name) >= 2, name


@pytest.mark.parametrize(("law", "kelvin", "megapascals", "rate", "grain", "viscosity"), WORKED)
def test_the_viscosity_in_pure_shear(law, kelvin, megapascals, rate, grain, viscosity):
    """It is read at the centre of the box, which is a quadrature point, under the weight P."""
    depth = 1e6 * megapascals / (DENSITY * GRAVITY)
    creep = {"law": law} | ({"grain_size": f"{grain} um"} if grain else {})
    result = run_model(
        units="si",
        mesh={"cells": [3, 3], "size": [2 * depth, 2 * depth]},
        flow={"gravity": GRAVITY, "walls": {"all": {"velocity": [f"{rate} * x", f"-{rate} * z"]}}},
        heat={"initial": kelvin, "walls": {}},
        materials={"rock": {"density": DENSITY, "creep": creep}},
        measures={"centre": {"kind": "point", "of": "viscosity", "at": [depth, depth]}},
        time={"mode": "transient", "max_steps": 0},
        solver={"nonlinear_tolerance": 1e-8},
    )
    assert result.diagnostics["centre"] == pytest.approx(viscosity, rel=1e-4)
