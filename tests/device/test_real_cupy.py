"""What needs no GPU of the real thing: CuPy's names and keywords, and NVRTC."""

import ast
import importlib
import inspect
import re
from functools import reduce
from itertools import cycle
from types import ModuleType

import pytest
from kernel_costs import COSTS
from support import emulator
from support.emulator.launching import RawKernel
from support.emulator.machine import Graph
from support.emulator.surface import MemoryPool
from support.marks import thorough
from support.paths import ROOT
from support.runs import small_version

import gpugeo
from gpugeo.config.loading import preset_names
from gpugeo.device.cpu import CpuDevice
from gpugeo.device.source import signatures
from gpugeo.simulation import ranks
from gpugeo.verification.self_check import self_check

pytestmark = pytest.mark.thorough
ARCHITECTURES = ("sm_80", "sm_90", "sm_120")
HOT = {
    *("add_stokes", "add_action", "add_pressure_force", "add_product", "multiply_rows"),
    *("first_step", "next_step", "corrected_step", "normalise", "keep_direction", "project"),
    *("project_nodes", "add_momentum"),
    *("orthogonalise", "solve_masses", "add_to_modes", "add_to_corners", "dense_product"),
}


def parameters_of(function):
    """Compiled functions give their signature only in their docstring."""
    import cupy

    if isinstance(function, cupy.ufunc):
        return ["out"]
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:
        declared = re.search(r"\((.*)\)", function.__doc__, re.DOTALL)[1]
        return re.findall(r"(\w+)(?:=|, |$)", declared)


def offered():
    """Each thing that the emulator offers, beside the real one."""
    import cupy

    pending = [
        (name, fake, importlib.import_module(name)) for name, fake in emulator.modules().items()
    ]
    pending += [("Graph", Graph, cupy.cuda.Graph), ("RawKernel", RawKernel, cupy.RawKernel)]
    pending += [("MemoryPool", MemoryPool, cupy.cuda.MemoryPool)]
    while pending:
        path, fake, real = pending.pop()
        if not isinstance(fake, ModuleType | type):
            yield path, fake, real
            continue
        if isinstance(fake, type) and path.rpartition(".")[2] in (
            "RawModule",
            "Stream",
            "Event",
            "Device",
        ):
            yield path, fake, real
        for name, member in vars(fake).items():
            if not name.startswith("_") or (
                name.endswith("__") and callable(member) and name != "__init__"
            ):
                assert hasattr(real, name), f"CuPy has no {path}.{name}"
                if not name.startswith("_"):
                    pending.append((f"{path}.{name}", member, getattr(real, name)))


def test_the_emulator_offers_only_what_cupy_does():
    checked = 0
    for path, fake, real in offered():
        if callable(fake):
            optional = [
                p.name
                for p in inspect.signature(fake).parameters.values()
                if p.default is not p.empty
            ]
            if optional:
                documented = set(re.findall(r"^ +(\w+) \(", real.__doc__ or "", re.MULTILINE))
                assert set(optional) <= {*parameters_of(real), *documented}, path
                checked += 1
    assert checked > 40


def uses_in_the_product():
    """Each `xp.name` or `cuda.name` in the source, with its keywords, run by a test or not."""
    for file in (ROOT / "gpugeo").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        keywords = {
            id(n.func): [k.arg for k in n.keywords] for n in nodes if isinstance(n, ast.Call)
        }
        for node in (node for node in nodes if isinstance(node, ast.Attribute)):
            if match := re.fullmatch(r"(?:(?:\w+\.)*xp\.|(?=cuda\.))([\w.]+)", ast.unparse(node)):
                yield file.name, match[1], keywords.get(id(node), [])


def test_every_name_and_keyword_in_the_source_is_cupys():
    import cupy

    uses = list(uses_in_the_product())
    assert len(uses) > 100
    for file, name, keywords in uses:
        real = reduce(getattr, name.split("."), cupy)
        for keyword in keywords:
            assert keyword in (real.__doc__ or "") or keyword in parameters_of(real), (
                file,
                name,
                keyword,
            )


def test_the_options_are_those_that_cupy_adds():
    import cubins

    text = inspect.getsource(importlib.import_module("cupy.cuda.compiler"))
    assert all(f"'{option}'" in text for option in cubins.ADDED_BY_CUPY)


@pytest.fixture(scope="session")
def exercised(tmp_path_factory):
    """A device that has run the self-check and every case, so it knows every specialisation."""
    device = CpuDevice(threads=1)
    assert all(verdict.passed for verdict in self_check(device, device))
    self_checked = set(device.launch_counts())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ranks, "open_device", lambda *_: device)
        for case in preset_names("case"):
            folder = f"output.dir={tmp_path_factory.mktemp(case)}"
            gpugeo.run(gpugeo.load(case, [*small_version(case), "output=minimal", folder]))
    return device, self_checked


def test_the_self_check_runs_every_kernel(exercised):
    declared = {
        s.name for file in (ROOT / "kernels").glob("*.cu") for s in signatures(file.read_text())
    }
    assert exercised[1] == declared >= HOT


@pytest.mark.parametrize("share", [thorough("in turn", minutes=1), thorough("all", minutes=3)])
def test_every_specialisation_compiles_and_no_hot_kernel_spills(exercised, share):
    import cubins

    seen, turns = set(), cycle(ARCHITECTURES)
    for file, precision, constants in exercised[0].specialisations():
        for architecture in ARCHITECTURES if share == "all" else [next(turns)]:
            for name, usage in cubins.compile_for(architecture, file, precision, constants).items():
                seen.add(name)
                spills = usage.spilled_bytes or usage.stack_bytes
                assert not (name in HOT and spills), (name, architecture, constants)
    assert seen == exercised[1]


def test_the_model_of_gpu_speed_names_kernels_that_compile():
    import cubins

    for cost in COSTS.values():
        assert cost.kernel in cubins.compile_for("sm_80", cost.file, cost.precision, cost.constants)


@pytest.mark.thorough(minutes=1)
def test_hot_kernels_do_not_spill_in_an_ensemble(exercised):
    """Their arguments then take registers, and do not lie in constant memory."""
    import cubins

    seen, turns = set(), cycle(ARCHITECTURES)
    for file, precision, constants in exercised[0].specialisations():
        for name, usage in cubins.compile_for(
            next(turns), file, precision, constants, True
        ).items():
            seen.add(name)
            assert not (name in HOT and usage.spilled_bytes + usage.stack_bytes), (name, constants)
    assert seen == exercised[1]
