"""GAIA's ini files, grids and output."""

import struct
from pathlib import Path

import numpy as np
import pytest
from support.legacy_files import BLANKENBACH, CAVITY, KEKEN, from_ini, written
from support.marks import thorough
from support.runs import assert_same_run, run_case, summary_of

import gpugeo
from gpugeo.cli.main import main
from gpugeo.postprocess.periodic import first_peak
from gpugeo.store.gaia_grid import read_grid

SHORT = ("BOX/Layers = 4", "MaxSteps = 3")


def test_blankenbach():
    result = run_case(written(BLANKENBACH))
    assert result.summary["time"] < 1
    assert result.diagnostics["nu_top"] == pytest.approx(4.884409, rel=1e-3)
    assert result.diagnostics["vrms"] == pytest.approx(42.864947, rel=1e-3)


@pytest.mark.thorough
def test_the_cavity():
    found = run_case(written(CAVITY)).diagnostics
    extremes = [found[name] for name in ("u_min", "w_max", "w_min")]
    assert extremes == pytest.approx([-0.21404, 0.17957, -0.25380], rel=5e-3)


@pytest.mark.thorough
def test_van_keken():
    history = run_case(written(KEKEN)).history
    time, height = first_peak(history["time"], history["vrms"])
    assert (time, height) == (pytest.approx(209, rel=0.02), pytest.approx(0.003092, rel=0.01))


EVERYTHING = (
    *SHORT,
    *("MCInit = Box/Init, InitTempLinear, InitSphHarmonics, Core/Init, InitRefState", "RaQ = 3e4"),
    *("MCPostTS = Core/Cooling, RadioactiveDecay", "Core/rhoCpVar = 0.8", "InitialModeL = -1"),
    *("RadioactiveDecay/nDecay = 1", "RadioactiveDecay/Lambda0 = 9", "RadioactiveDecay/Coeff0 = 1"),
    *("MCRheology = FKViscosity", "FKViscosity/ViscT = 100", "FKViscosity/ViscP = 3", "Tref = 0.5"),
    *("MCEnergy = Boussinesq/Compress", "Compressibility = 1", "Boussinesq/ALA = yes", "Di = .3"),
    *("ITL/TopLayerDepth = 0.25", "ITL/TopLayerMax = 0.6", "T0 = 0.1", "PrInverted = 0.01"),
)


def test_converting_changes_nothing(capsys):
    assert main(["convert", written(BLANKENBACH, *EVERYTHING)]) == 0
    Path("converted.yaml").write_text(text := capsys.readouterr().out)
    assert "StokesSphere/Radius" in text and "BICGSL/ell" in text
    model = gpugeo.load("converted.yaml")
    assert model == gpugeo.load("model.ini")
    assert (model.heat.heating, model.heat.core.capacity) == (3, 1.25)
    assert (model.flow.approximation.kind, model.time.courant) == ("ala", 5)
    assert_same_run(run_case("converted.yaml"), run_case("model.ini"), 0)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            ["MCRheology = FKViscosity", "FKViscosity/ViscT = 50", "FKViscosity/ViscP = 7"],
            50 ** (1 - 0.25) * 7 ** (0.25 - 1),
        ),
        (
            ["MCRheology = ArrheniusViscosity", "T0 = 0.5", "Tref = 0.5", "Dref = 0"]
            + [f"ArrheniusViscosity/{pair}" for pair in ("E = 2", "V = 1", "N = 0")],
            np.exp(2.25 / 0.75 - 2),
        ),
    ],
)
def test_viscosity_laws(lines, expected):
    probe = "measures.probe={kind: point, of: viscosity, at: [0.5, 0.75]}"
    result = run_case(written(BLANKENBACH, "InitialAmp = 0", *lines), "time.max_steps=0", probe)
    assert result.diagnostics["probe"] == pytest.approx(expected, rel=1e-3)


def test_profiles_and_fluxes_at_the_start():
    Path("profile.txt").write_text("0 1\n0.5 0.2\n1 0\n")
    starts = {
        0.2: ["MCInit = ReadASCII", "ReadASCII/Field/T = profile.txt"],
        0.7: ["MCInit = InitTempLinear", "ITL/TopLayerDepth = 0.25", "ITL/TopLayerMax = 0.55"],
        0.4: ["MCInit = Box/Init", "InitialTemperature = 0.4"],
    }
    for expected, lines in starts.items():
        fields = run_case(written(BLANKENBACH, *SHORT, *lines), "time.max_steps=0").fields
        assert fields["temperature"][4] == pytest.approx(expected)
    walls = from_ini("BCTopHFlow = yes", "BCTopHValue = 2").heat.walls
    assert (walls["top"].flux, walls["bottom"].temperature) == (-2, 1)


def test_fixed_steps_grow_from_the_first():
    lines = "BOX/Layers = 4", "MaxSteps = 8", "TSType = FIX", "TSFactor = 1e-4"
    steps = np.diff(run_case(written(BLANKENBACH, *lines)).history["time"])
    assert steps[[0, -1]] == pytest.approx([1e-5, 1e-4])
    assert (steps[1:] <= 2 * steps[:-1]).all()


def test_restart_continues_and_usesnap_starts_again():
    whole = run_case(written(BLANKENBACH, *SHORT, "MaxSteps = 5", "CaseID = whole"))
    first = run_case(written(BLANKENBACH, *SHORT, "Restart = yes"))
    second = run_case(written(BLANKENBACH, *SHORT, "Restart = yes", "MaxSteps = 5"))
    assert first.folder == second.folder
    assert_same_run(second, whole, 0)
    again = run_case(written(BLANKENBACH, *SHORT, "UseSnap = yes"))
    assert again.history["vrms"][0] == pytest.approx(whole.diagnostics["vrms"], rel=1e-6)


@pytest.mark.parametrize("line", ["SnapTime = 1e-9", "SnapRunTime = 1e-9", "SnapshotIter = 1"])
def test_snapshot_intervals(line, monkeypatch):
    from gpugeo.simulation.recorder import Recorder

    steps, checkpoint = [], Recorder.checkpoint
    monkeypatch.setattr(
        Recorder, "checkpoint", lambda self, s: (steps.append(self.state.step), checkpoint(self, s))
    )
    run_case(written(BLANKENBACH, *SHORT, line))
    assert steps == [0, 1, 2, 3]


def test_the_chemical_waits_to_be_placed():
    lines = "MCEnergy = Boussinesq, Composition/Solve", "MCBody = Boussinesq, Composition"
    path = written(BLANKENBACH, *SHORT, *lines, "Composition/RaC = 2e4")
    with pytest.warns(UserWarning, match="materials.chemical.region"):
        none, layer = run_case(path), run_case(path, "materials.chemical.region=depth>0.75")
    assert none.diagnostics["volume_chemical"] == 0
    assert layer.diagnostics["volume_chemical"] == pytest.approx(0.25, rel=1e-3)


def test_includes_act_in_place(capsys):
    Path("parts").mkdir()
    Path("parts/more.ini").write_text("Ra = 5\nRaQ = 10\n@last.ini\n")
    Path("parts/last.ini").write_text("MaxTime = 7\n")
    model = from_ini("@parts/more.ini ; here", "RaQ = 20")
    assert (model.flow.rayleigh, model.heat.heating, model.time.end) == (5, 4, 7)
    assert main(["run", written(BLANKENBACH, *SHORT, "@gone.ini"), "output=minimal"]) == 0
    assert "gpugeo: warning: model.ini: line 32: gone.ini is missing" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("Core/Cooling, RadioactiveDecay", "line 30: 'Core/Cooling, R"),
        ("@model.ini", "line 30: @model.ini: this file includes itself"),
        ("Ra = 1,5", "line 30: Ra: got '1,5'"),
        ("MCPostTS = PlateTectonics", "no module 'PlateTectonics'"),
        ("MCBody = FKViscosity", "belongs in MCRheology"),
        ("Melting = yes", "line 30: Melting: gpugeo does not know"),
        ("Boussinesq/Latent = 2", "Boussinesq/Latent"),
        ("Compressibility = 2", "Compressibility"),
        ("BCTopVisc = 5", "0 or inf"),
        ("Ta = 100", "3-D"),
        ("GridFile = absent.grid", "absent.grid is missing"),
        ("UseSnap = yes", "heat.from_run"),
        ("MCRheology = FKViscosity", "FKViscosity/ViscT: is missing"),
    ],
)
def test_what_cannot_be_honoured_is_named(line, words):
    with pytest.raises(gpugeo.InputError, match=words):
        from_ini(line)


GRIDS = {
    "box": (["mesh.cells=[8,6]", "mesh.size=[2,1]"], 2),
    "cube": (["mesh.cells=[4,3,4]", "mesh.size=[2,1.5,1]"], 3),
    "annulus": (["mesh={shape: annulus, radii: [1, 2], cells: [32, 4], size: null}"], 3 * np.pi),
    "shell": (["mesh={shape: shell, radii: [1, 2], cells: [4, 3], size: null}"], 28 * np.pi / 3),
}


@pytest.mark.parametrize(
    ("shape", "form"),
    [
        ("box", "gaia"),
        ("box", "gaia-ascii"),
        thorough("cube", "gaia"),
        thorough("annulus", "gaia-ascii"),
        thorough("shell", "gaia"),
    ],
)
def test_an_export_gives_a_grid_and_starts_a_run(shape, form):
    mesh, volume = GRIDS[shape]
    words = "blankenbach_1a", *mesh, "time.mode=transient", "time.max_steps=0"
    first = run_case(*words, "heat.initial=depth + 0.1 * x * depth * (1 - depth)", "name=case")
    assert main(["export", str(first.folder), "--format", form, "--codes", "vTPBUW"]) == 0
    (grid,) = (first.folder / "export").glob("case.grid*")
    ours, theirs = gpugeo.load(*words[:1], mesh).mesh, from_ini(f"GridFile = {grid}").mesh
    assert (theirs.shape, theirs.cells) == (ours.shape, ours.cells)
    assert (theirs.size or theirs.radii) == pytest.approx(ours.size or ours.radii)
    second = run_case(*words, f"heat.from_run={grid.with_name('PX_OUT_case_0')}")
    assert np.abs(second.fields["temperature"] - first.fields["temperature"]).mean() < 0.02
    if form == "gaia":
        data, count = grid.read_bytes(), len(read_grid(grid).nodes)
        start = 40 + 4 * (ours.cells[-1] + 2) + 24 * count
        start += 4 + 24 * struct.unpack_from("i", data, start)[0] + 4 + 8 * count + 4
        volumes = np.frombuffer(data, float, count, start)
        assert volumes[volumes > 0].sum() == pytest.approx(volume, rel=0.05 if ours.radii else 1e-9)


def test_the_binary_output_is_laid_out_as_the_manual_says():
    result = run_case(written(BLANKENBACH, *SHORT))
    assert main(["export", str(result.folder), "--format", "gaia", "--codes", "TvI"]) == 0
    data = (result.folder / "export" / "PX_OUT_square_3").read_bytes()
    magic, length = struct.unpack_from("=6si", data)
    name, time, *rest = struct.unpack_from(f"={length}sdci36dci108dc", data, 10)
    assert (magic, time) == (b"GP2OUT", summary_of(result.folder)["time"])
    assert (rest[:2], rest[38:40], rest[-1]) == ([b"T", 36], [b"v", 108], b"I")
    assert read_grid(Path(name.decode())).nodes[:2].tolist() == [
        [-0.125, -0.125, 0],
        [0.125, -0.125, 0],
    ]
    warmth, velocity = np.reshape(rest[2:38], (6, 6)), np.reshape(rest[40:-1], (6, 6, 3))
    assert warmth[1:-1, 1:-1] == pytest.approx(result.fields["temperature"][1::2, 1::2])
    assert velocity[1:-1, 1:-1, 1] == pytest.approx(result.fields["velocity_z"][1::2, 1::2])
    assert main(["export", str(result.folder), "--format", "gaia", "--codes", "Q"]) == 2


def test_a_disturbance_that_is_overwritten_leaves_a_seed():
    with pytest.warns(UserWarning, match="Put InitSphHarmonics last"):
        result = run_case(written(BLANKENBACH, *SHORT, "MCInit = InitSphHarmonics, InitTempLinear"))
    assert 1e-7 < result.diagnostics["vrms"] < 1e-3


def test_a_slow_flow_steps_at_maxdt():
    lines = "BOX/Layers = 8", "Ra = 1", "InitialDT = 0.05", "MaxDT = 0.1", "MaxSteps = 4"
    history = run_case(written(BLANKENBACH, *lines, "TSFactor = 1", "MCPostTS =")).history
    assert np.diff(history["time"]) == pytest.approx([0.05, 0.09, 0.1, 0.1])
