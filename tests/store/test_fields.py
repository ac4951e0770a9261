"""The stored fields and their export, as other programs read them."""

import warnings

import numpy as np
import pytest
import xarray
from support.runs import run_case

from gpugeo.cli.main import main

STEPS = ["time.mode=transient", "time.step=1e-4", "time.max_steps=5", "output.every=2"]


MODELS = pytest.mark.parametrize(
    "settings",
    [("tosi_2", "mesh.cells=[6,4]"), ("busse_1a", "mesh.cells=[4,3,5]")],
    ids=["2d", "3d"],
)


@MODELS
def test_xarray_opens_the_fields(settings):
    result = run_case(*settings, *STEPS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = xarray.open_zarr(result.folder / "fields.zarr")
    assert data.attrs["format_version"] == 1
    assert data.step.values.tolist() == [0, 2, 4, 5]
    assert data.time.values.tolist() == result.history["time"][[0, 2, 4, 5]].tolist()
    assert (data.temperature.sel(z=0) == 1).all()
    assert (data.velocity_x.sel(x=0) == 0).all()
    assert np.array_equal(data.pressure[-1], result.fields["pressure"])


@pytest.mark.thorough
@MODELS
def test_pyvista_opens_the_export_as_a_time_series(settings):
    import pyvista

    result = run_case(*settings, *STEPS)
    assert main(["export", str(result.folder)]) == 0
    reader = pyvista.get_reader(result.folder / "export" / "fields.pvd")
    assert reader.time_values == pytest.approx([0, 2e-4, 4e-4, 5e-4])
    reader.set_active_time_point(3)
    mesh, fields = reader.read()[0], result.fields
    up = fields["temperature"].ndim - 1
    assert np.all(mesh["temperature"][mesh.points[:, up] == 0] == 1)
    assert np.array_equal(mesh["velocity"][:, up], fields["velocity_z"].ravel())
    corner = mesh.find_containing_cell([fields["x_cell"][-1] + 1e-3, 1e-3, 1e-3 * (up - 1)])
    assert mesh["pressure"][corner] == fields["pressure"][(0,) * up][-1]


def test_fields_are_saved_at_intervals_of_time():
    result = run_case(
        "tosi_1", "mesh.cells=[4,4]", *STEPS, "output.every=null", "output.interval=3e-4"
    )
    assert xarray.open_zarr(result.folder / "fields.zarr").step.values.tolist() == [0, 3, 5]
