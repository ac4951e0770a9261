"""The manual tells the truth: its examples run, and its reference is current."""

import json
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest
from support.paths import ROOT
from support.ranks import finish, launch, needs_mpi
from support.runs import run_case

import gpugeo
from gpugeo.cli.main import _parser, main
from gpugeo.config.parsing.files import parse_yaml

MODELS = re.findall(
    r"```yaml\n(.*?)```", "".join(p.read_text() for p in sorted(ROOT.glob("docs/*.md"))), re.DOTALL
)


@pytest.mark.parametrize("name", ["reference.md", "outputs.md", "schema.json"])
def test_generated_files_are_current(name):
    stem = name.partition(".")[0]
    generate = runpy.run_path(str(ROOT / "docs" / f"make_{stem}.py"))[stem]
    assert (ROOT / "docs" / name).read_text() == generate()


def test_the_schema_takes_every_model_and_no_misspelling():
    validator = jsonschema.Draft7Validator(json.loads((ROOT / "docs" / "schema.json").read_text()))
    files = [*ROOT.glob("configs/case/*.yaml"), *ROOT.glob("examples/*.yaml")]
    for text in [*MODELS, *(path.read_text() for path in files)]:
        validator.validate(parse_yaml(text))
    for text in ("mesh: {cels: [4, 4]}", "time: {mode: fast}", "materials: {rock: {densty: 1}}"):
        assert not validator.is_valid(parse_yaml(text))


@pytest.mark.thorough
@pytest.mark.parametrize("text", MODELS, ids=range(len(MODELS)))
def test_models_in_the_manual_run(text):
    Path("model.yaml").write_text(text)
    assert run_case("model.yaml").diagnostics["vrms"] > 0


def obey(line):
    """Installing cannot be tried from within the tests, so those lines are held to what CI runs."""
    match shlex.split(line, comments=True):
        case ["gpugeo", *words]:
            assert main(words) == 0, line
        case ["mpirun", "-n", ranks, "gpugeo", *words]:
            finish(launch(ranks, "-m", "gpugeo", *words))
        case ["make", target]:
            recipe = subprocess.check_output(["make", "--dry-run", "-C", ROOT, target], text=True)
            for words in re.findall(r"bin/gpugeo (init [\w. ]+)", recipe):
                obey(f"gpugeo {words}")
        case ["sudo", "apt-get", "install", *packages]:
            assert set(packages) <= set(re.findall(r"[\w+-]+", (ROOT / ".ci" / "run").read_text()))
        case ["pip", "install", wanted]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            assert wanted[2:-1] in project["optional-dependencies"]
        case words:
            assert words == ["source", ".venv/bin/activate"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "page",
    [
        pytest.param("README.md", marks=needs_mpi),
        pytest.param("docs/tutorial.md", marks=needs_mpi),
        "docs/gradients.md",
    ],
)
def test_every_block_runs_in_turn(page):
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    for kind, text in blocks:
        if kind == "sh":
            for line in text.splitlines():
                obey(line)
        else:
            Path(name := {"yaml": "lid.yaml", "python": "example.py"}[kind]).write_text(text)
            runpy.run_path(name) if kind == "python" else gpugeo.load(name)


@pytest.mark.thorough
def test_the_subduction_example_sinks():
    path = ROOT / "examples" / "subduction.yaml"
    assert len(path.read_text().splitlines()) < 40
    depth = run_case(path, "adapt.max_level=1", "time.end=1 Myr").history["tip_depth"]
    assert depth[-1] > depth[0] + 1e4


def test_help_is_quick_and_has_examples():
    probe = "import sys, gpugeo.cli.main as m; m.main([]); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0
    for name, command in _parser()[1].items():
        assert f"Example: gpugeo {name}" in command.format_help()


def test_every_link_leads_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([\w./-]+)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
