"""The wheel, compilers and the kernel cache."""

import importlib.util
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support.commands import COMMAND, command
from support.paths import ROOT
from support.runs import summary_of

import gpugeo
from gpugeo.device.compiler import find_compiler

TINY = ["run", "case=solcx", "mesh.cells=[16,16]", "output.picture=false"]


@pytest.mark.thorough
def test_the_wheel_runs_a_case_on_its_own(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("site")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = "from gpugeo.resources import resource_folder; print(resource_folder('kernels'))"
    found = subprocess.check_output([sys.executable, "-c", where], env=environment, text=True)
    assert Path(found.strip()) == tmp_path / "site" / "gpugeo" / "kernels"
    assert command(*TINY, env=environment).returncode == 0


@pytest.mark.thorough
def test_with_no_compiler_on_path_the_extra_serves():
    result = command(*TINY, "output.dir=zig", env=os.environ | {"PATH": "", "CXX": ""})
    assert result.returncode == 0, result.stderr
    assert summary_of("zig")["diagnostics"]["vrms"] == pytest.approx(1.26189e-3, rel=1e-4)


def test_with_no_compiler_at_all_the_error_names_the_extra(monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(gpugeo.InputError, match=r"gpugeo\[compiler\]"):
        find_compiler()


@pytest.mark.thorough
def test_the_cache_survives_races_and_damage(tmp_path):
    environment = os.environ | {"GPUGEO_CACHE": str(tmp_path / "cache")}
    racers = [subprocess.Popen([*COMMAND, *TINY], env=environment) for _ in range(2)]
    assert [racer.wait() for racer in racers] == [0, 0]
    stamps = {path: path.stat().st_mtime_ns for path in Path("cache").iterdir()}
    damaged = next(Path("cache").glob("smoother-*"))
    damaged.write_bytes(damaged.read_bytes()[:3000])
    assert command(*TINY, env=environment).returncode == 0
    assert [path for path, stamp in stamps.items() if path.stat().st_mtime_ns != stamp] == [damaged]
