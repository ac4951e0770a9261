"""Meshes from Gmsh files."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.gmsh_files import write_box, write_ring
from support.marks import thorough
from support.runs import run_case, run_model

import gpugeo
from gpugeo.cli.main import main
from gpugeo.mesh.gmsh_format import parse_msh
from gpugeo.mesh.gmsh_mesh import cells_of

FORMATS = {
    "4.1": {},
    "binary": {"Binary": 1},
    "2.2": {"MshFileVersion": 2.2},
    "quadratic": {"ElementOrder": 2},
}


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_holds_a_quadratic_flow_and_conduction(dim, form):
    mesh = {"file": write_box("box.msh", dim, size=0.3 if dim == 2 else 1, **FORMATS[form])}
    lid = {"velocity": [1, *[0] * (dim - 1)]}
    ends = {"velocity": [None, *[0] * (dim - 1)]}
    flow = {
        "force": [2, *[0] * (dim - 1)],
        "walls": {"bottom": "no_slip", "top": lid, "left": ends, "right": ends},
    }
    result = run_model(mesh=mesh, flow=flow, heat={}, time={"check_stability": False})
    z = result.fields["z"]
    assert result.fields["velocity_x"] == pytest.approx(z * (2 - z), abs=1e-6)
    assert result.diagnostics["nu_top"] == pytest.approx(1, rel=1e-5)


@pytest.mark.thorough
def test_blankenbach_on_a_file_beside_its_model_that_resumes_without_it():
    Path("study").mkdir()
    write_box("study/box.msh", size=0.25, RecombineAll=1)
    model = "mesh: {file: box.msh}\nadapt: {min_level: 1}\nflow: {rayleigh: 1e4}\n"
    Path("study/m.yaml").write_text(
        model + "heat: {initial: 1 - z + 0.01 * cos(pi * x) * sin(pi * z)}"
    )
    assert main(["run", "study/m.yaml", "output.dir=out", "time.max_steps=3"]) == 1
    Path("study/box.msh").unlink()
    diagnostics = gpugeo.resume("out", ["time.max_steps=99"]).diagnostics
    assert (diagnostics["nu_top"], diagnostics["vrms"]) == pytest.approx((4.8844, 42.865), rel=1e-3)


@pytest.mark.parametrize(("order", "tolerance"), [thorough(1, 2e-2), (2, 1e-3)])
def test_a_ring_with_radial_gravity_slips_and_does_not_spin(order, tolerance):
    first = "time.mode=transient", "time.max_steps=0"
    mesh = {"file": write_ring("ring.msh", 0.25, order), "gravity": "radial"}
    case = gpugeo.load("annulus", first)
    result = run_model(mesh=mesh, flow=case.flow, heat=case.heat, time=case.time)
    assert result.diagnostics["vrms"] == pytest.approx(
        run_case("annulus", *first).diagnostics["vrms"], rel=tolerance
    )
    assert result.summary["solver"]["stokes_iterations"] < 40


def inverted(path):
    """With one inner node dragged across its neighbours."""
    lines = Path(write_box(path, MshFileVersion=2.2)).read_text().splitlines()
    last = lines.index("$EndNodes") - 1
    lines[last] = lines[last].split()[0] + " 0.51 0.97 0"
    Path(path).write_text("\n".join(lines))


def cut_off(path, **options):
    data = Path(write_box(path, **options)).read_bytes()
    Path(path).write_bytes(data[: len(data) * 9 // 10])


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (
            lambda p: write_box(p, SubdivisionAlgorithm=0),
            r"element \d+ at \(.*\) is a triangle.*RecombineAll",
        ),
        (
            lambda p: write_box(p, 3, 1, SubdivisionAlgorithm=0),
            r"element \d+ at \(.*\) is a tetrahedron",
        ),
        (lambda p: write_box(p, ElementOrder=3), "order of 1 or 2"),
        (inverted, r"element \d+ at \(.*\) is inverted"),
        (lambda p: write_box(p, unnamed=["right"]), r"boundary has no name at \(1, 0\.\d+\)"),
        (cut_off, r"cut off at line \d+, in the \$Elements section"),
        (lambda p: cut_off(p, Binary=1), r"cut off at byte \d+"),
        (lambda p: Path(p).write_text("Point(1) = {0, 0, 0};"), "not a Gmsh mesh"),
        (lambda p: None, "no such file"),
    ],
)
def test_a_bad_file_is_refused_by_place(capsys, write, message):
    write("bad.msh")
    Path("m.yaml").write_text("mesh: {file: bad.msh}")
    assert main(["run", "m.yaml"]) == 2
    assert re.search(rf"mesh\.file: .*bad\.msh: .*{message}", capsys.readouterr().err)
    assert not Path("runs").exists()


def test_a_wall_that_the_file_lacks_is_refused():
    with pytest.raises(gpugeo.InputError, match=r"flow\.walls\.botom.*Did you mean 'bottom'"):
        run_model(mesh={"file": write_box("box.msh")}, flow={"walls": {"botom": "no_slip"}})


@pytest.fixture(scope="module", params=["4.1", "binary", "2.2"])
def sound_file(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("msh") / "box.msh"
    return Path(write_box(path, size=1, **FORMATS[request.param])).read_bytes()


@given(
    st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([b"", b"9" * 12, b"-1", b" ", b"\xff", b"nan"])),
        max_size=3,
    )
)
def test_a_garbled_file_gives_cells_or_a_message(sound_file, edits):
    for fraction, text in edits:
        at = int(fraction * len(sound_file))
        sound_file = sound_file[:at] + text + sound_file[at + 1 :]
    with contextlib.suppress(gpugeo.InputError):
        assert np.isfinite(cells_of(parse_msh(sound_file)).nodes).all()
