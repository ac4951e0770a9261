"""One entry of the output registry gives a column or a field, its variable and its unit."""

import pytest
from support.runs import run_model

import gpugeo
from gpugeo.config.outputs import columns, fields
from gpugeo.config.outputs.quantity import Location, Quantity
from gpugeo.config.outputs.registry import all_quantities

SHEAR = {
    "units": "si",
    "mesh": {"cells": [2, 2]},
    "flow": {"viscosity": 3, "walls": {"all": {"velocity": ["z", 0]}}},
    "time": {"mode": "transient", "step": 0.1, "max_steps": 1},
}
RELEASED_RESERVED_NAMES = """
    step time vrms nu_{wall} q{corner} heat_flux_{wall} t_mean t_core vrms_surface vmax_surface
    viscosity_min viscosity_max work dissipation energy_imbalance_percent stress_mean stress_max
    yielding volume_{material} work_{material} force_{wall}_{axis} topography_min topography_max
    topography_range topography_mean eroded_volume deposited_volume height_min_{surface}
    height_max_{surface} particles path_{path}_{axis} path_{path}_pressure path_{path}_temperature
    cells period temperature velocity_{axis} speed pressure viscosity strain_rate stress lode_angle
    density filled identity material volume strain plastic_strain surfaced {axis} cell_nodes level
"""


@pytest.fixture
def with_new_entries(monkeypatch):
    def add():
        field = Quantity(
            "fluidity",
            "1/Pa/s",
            Location.CELLS,
            "One over the viscosity.",
            lambda fields: 1 / fields.viscosity,
            variable="fluidity",
            reserved=False,
        )
        column = Quantity(
            "speed_mean",
            "m/s",
            Location.COLUMN,
            "The mean horizontal velocity.",
            lambda state: state.fields.mean(state.fields.velocity[0]),
            reserved=False,
        )
        monkeypatch.setattr(fields, "POINT_FIELDS", (*fields.POINT_FIELDS, field))
        monkeypatch.setattr(columns, "COLUMNS", (*columns.COLUMNS, column))

    return add


def test_an_entry_is_all_that_an_output_needs(with_new_entries):
    with_new_entries()
    result = run_model(**SHEAR, measures={"twice": "2 * fluidity"})
    assert result.fields["fluidity"] == pytest.approx(1 / 3)
    assert result.history["twice"] == pytest.approx(2 / 3)
    assert result.history["speed_mean"] == pytest.approx(0.5)
    assert (result.units["fluidity"], result.units["speed_mean"]) == ("1/Pa/s", "m/s")
    with pytest.raises(gpugeo.InputError, match="adds or compares"):
        run_model(**SHEAR, measures={"wrong": "fluidity + 1 m"})


def test_a_models_own_name_hides_a_new_entry(with_new_entries):
    with_new_entries()
    own = {"params": {"fluidity": 7}, "measures": {"speed_mean": "fluidity"}}
    result = run_model(**SHEAR, **own)
    assert result.diagnostics["speed_mean"] == pytest.approx(7)
    assert "speed_mean" not in result.units


def test_a_run_begun_before_an_entry_resumes_without_it(with_new_entries):
    before = run_model(**SHEAR)
    names = (list(before.history), list(before.fields))
    with_new_entries()
    after = gpugeo.resume(before.folder, ["time.max_steps=2"])
    assert (list(after.history), list(after.fields)) == names
    assert len(after.history["vrms"]) == 3


def test_no_name_is_reserved_that_a_released_model_could_use():
    reserved = {quantity.name for quantity in all_quantities() if quantity.reserved}
    assert reserved == set(RELEASED_RESERVED_NAMES.split())


def test_a_result_and_a_stored_run_read_the_same():
    result = run_model(**SHEAR)
    stored = gpugeo.open(result.folder)
    assert stored.summary == result.summary
    assert stored.history["vrms"].tolist() == result.history["vrms"].tolist()
    assert (stored.snapshot().arrays()["velocity_x"] == result.fields["velocity_x"]).all()


@pytest.mark.parametrize(
    "shape", [{"shape": "annulus", "cells": [24, 3]}, {"shape": "shell", "cells": [3, 2]}]
)
def test_the_radial_velocity_of_a_source(shape):
    """A source at the centre gives u = 1 / r in an annulus, and 1 / r^2 in a shell."""
    axes = "xz" if shape["shape"] == "annulus" else "xyz"
    outflow = {"velocity": [f"{axis} / r^{len(axes)}" for axis in axes]}
    result = run_model(
        units="si",
        mesh=shape | {"radii": [2, 3]},
        flow={"walls": {"bottom": outflow, "top": "open"}},
        measures={"flux": f"radial_velocity * r^{len(axes) - 1}"},
    )
    radius = sum(result.fields[axis] ** 2 for axis in axes) ** 0.5
    assert result.fields["radial_velocity"] == pytest.approx(radius ** (1 - len(axes)), rel=0.01)
    assert result.diagnostics["flux"] == pytest.approx(1, rel=2e-3)
    assert result.units["radial_velocity"] == "m/s"


def test_a_box_has_no_radial_velocity():
    assert "radial_velocity" not in run_model(**SHEAR).fields
    with pytest.raises(gpugeo.InputError, match="unknown name 'radial_velocity'"):
        run_model(**SHEAR, measures={"up": "radial_velocity"})
