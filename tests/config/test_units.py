"""Values with units: their conversion, their errors, and the labels on what is written."""

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from support.runs import run_model

from gpugeo import InputError
from gpugeo.config.checks.model import check_model
from gpugeo.config.parsing.units import as_quantity

YEAR = 365.25 * 86400


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("100 km", 1e5),
        ("100km", 1e5),
        ("2.5 mm/yr", 2.5e-3 / YEAR),
        ("1e21 Pa s", 1e21),
        ("1.d21 Pa.s", 1e21),
        ("3 Myr", 3e6 * YEAR),
        ("10 ka", 1e4 * YEAR),
        ("1300 degC", 1573.15),
        ("-20 °C", 253.15),
        ("25 degC/km", 0.025),
        ("2e-15/s", 2e-15),
        ("3e-5 1/K", 3e-5),
        ("2.5 W/(m K)", 2.5),
        ("1 µW/m³", 1e-6),
        ("2 W m^-1 K^-1", 2),
        ("3.3 g/cm3", 3300),
    ],
)
def test_quantities(text, value):
    assert as_quantity(text).value == pytest.approx(value, rel=1e-13, abs=0)


@given(st.text("0123456789 .e-/*^()kmPasdgC²", max_size=24))
def test_any_text_is_a_length_or_is_refused_by_name(text):
    try:
        size = check_model({"mesh": {"size": [f"1{text}", 1]}}).mesh.size
    except InputError as error:
        assert error.key.startswith("mesh.size")
    else:
        assert 0 < size[0] < np.inf


def creep(**keys):
    return {"materials": {"rock": {"creep": keys}}}


@pytest.mark.parametrize(
    ("model", "key", "text"),
    [
        ({"mesh": {"size": ["100 Myr", 1]}}, "mesh.size.0", "converts to m"),
        ({"mesh": {"size": ["100 kmm", 1]}}, "mesh.size.0", "unit"),
        ({"flow": {"viscosity": "1e21 Pa"}}, "flow.viscosity.value", "converts to Pa s"),
        ({"time": {"courant": "1 km"}}, "time.courant", "plain number"),
        ({"heat": {"initial": "273 K + depth"}}, "heat.initial", "adds or compares K and m"),
        ({"heat": {"initial": "depth / 100 km * 5 MPa"}}, "heat.initial", "converts to K"),
        ({"heat": {"initial": "1300 degC * depth / 100 km"}}, "heat.initial", "not a difference"),
        ({"heat": {"initial": "exp(depth / 1 s)"}}, "heat.initial", "exp of"),
        (
            {"params": {"h": 2}, "heat": {"initial": "z > 5 km/h"}},
            "heat.initial",
            "unit and a param",
        ),
        ({"params": {"top": "3 Myr"}, "heat": {"initial": "z > top"}}, "heat.initial", "compares"),
        ({"units": "dimensionless", "time": {"end": "3 Myr"}}, "time.end", "units: si"),
        (creep(exponent=3, prefactor="1 MPa^-4/s"), "materials.rock.creep.prefactor", "Pa^-3"),
    ],
)
def test_a_wrong_dimension_is_refused(model, key, text):
    with pytest.raises(InputError) as caught:
        check_model(model)
    assert caught.value.key == key
    assert text in caught.value.problem


def test_formulas_and_params_take_units_and_output_carries_them():
    result = run_model(
        params={"thickness": "50 km"},
        mesh={"size": ["100 km", "50 km"], "cells": [3, 3]},
        flow={
            "viscosity": "1e21 Pa s",
            "walls": {"top": {"velocity": ["1 cm/yr * sin(pi * x / 100 km)", 0]}},
        },
        heat={
            "initial": "0 degC + 1300 K * depth / thickness",
            "walls": {},
            "diffusivity": "1 mm2/s",
        },
        time={"mode": "transient", "max_steps": 0},
    )
    assert result.fields["temperature"][[0, -1], 0] == pytest.approx([1573.15, 273.15])
    assert result.fields["velocity_x"].max() == pytest.approx(0.01 / YEAR, rel=1e-12, abs=0)
    assert (result.summary["units"]["vrms"], result.units["viscosity"]) == ("m/s", "Pa s")
    assert xarray.open_zarr(result.folder / "fields.zarr")["pressure"].attrs["units"] == "Pa"
    assert run_model(mesh={"cells": [2, 2]}).units == {}
