"""Records what a release stores, exports and computes, as the test data in `data/`.

Run it with that release's checkout first on the path:

    PYTHONPATH=CHECKOUT:CHECKOUT/tests python tests/release/record.py CHECKOUT tests/release/data
"""

import dataclasses
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import yaml

import gpugeo

QUIET = {"output": {"picture": False}, "device": "cpu", "threads": 1}
STORED_STEPS = 3
RESUMED_STEPS = 5
TRANSIENT = {"mode": "transient", "max_steps": STORED_STEPS}
PLUME = "1 - z + 0.1 * sin(pi * z) * exp(-9 * (x - 0.23)^2 + z)"
BLOB = {"region": {"polygon": [[0.21, 0.52], [0.67, 0.58], [0.43, 0.87]]}, "density": 1}
WITH_PARTICLES = {
    "mesh": {"cells": [4, 4]},
    "flow": {"gravity": 1},
    "heat": {"initial": PLUME, "diffusivity": 1e-4},
    "materials": {
        "fluid": {"shear_modulus": 1},
        "blob": BLOB | {"viscosity": "3 / (1 + tag)", "plasticity": 5},
    },
    "particles": {
        "placement": "random",
        "per_cell": 9,
        "paths": {"probe": [0.4, 0.6]},
        "fields": {"tag": {"rate": "strain_rate * T"}},
    },
    "time": TRANSIENT | {"step": 6},
    "solver": {"nonlinear_tolerance": 1e-9, "tolerance": 1e-10},
}
MODELS = {
    "box": {
        "mesh": {"cells": [5, 4]},
        "flow": {
            "rayleigh": 100,
            "viscosity": {
                "law": "viscoplastic",
                "contrast_temperature": 1e3,
                "yield_stress": 1,
                "plastic_viscosity": 1e-3,
            },
        },
        "heat": {"initial": PLUME},
        "time": TRANSIENT,
        "solver": {"nonlinear_tolerance": 1e-9, "tolerance": 1e-10},
    },
    "adapted": {
        "mesh": {"cells": [4, 3]},
        "flow": {"rayleigh": 1e4},
        "heat": {"initial": PLUME},
        "adapt": {"criteria": ["curvature"], "max_cells": 40, "max_level": 2, "every": 2},
        "time": TRANSIENT,
    },
    "annulus": {
        "mesh": {"shape": "annulus", "radii": [1.2, 2.2], "cells": [12, 2]},
        "flow": {"rayleigh": 1e4, "approximation": {"kind": "ala", "dissipation": 0.5}},
        "heat": {"initial": "depth + 0.05 * harmonic(3, 0) * sin(pi * depth)", "core": {}},
        "time": TRANSIENT,
    },
    "particles": WITH_PARTICLES,
    "composition": {
        "mesh": {"cells": [5, 4]},
        "flow": {"gravity": 1},
        "materials": {"fluid": {}, "blob": BLOB},
        "composition": "field",
        "time": TRANSIENT,
    },
    "free_surface": {
        "mesh": {"cells": [6, 4]},
        "flow": {"gravity": 1},
        "heat": {"initial": "depth", "diffusivity": 0.01},
        "materials": {"rock": {"density": 1, "viscosity": "1 + strain"}},
        "surfaces": {"top": {"free": True, "level": 0.83, "relief": "0.05 * cos(3 * x)"}},
        "erosion": [{"kind": "diffusion", "diffusivity": 1e-3}],
        "particles": {"per_cell": 9, "placement": "random"},
        "time": TRANSIENT,
        "solver": {"tolerance": 1e-11},
    },
    "inertia": {
        "mesh": {"cells": [4, 4]},
        "flow": {"inertia": 20, "walls": {"all": "no_slip", "top": {"velocity": [1, 0]}}},
        "time": TRANSIENT | {"step": 0.05},
    },
    "two_ranks": WITH_PARTICLES,
}
UNFINISHED_STEADY = {
    "mesh": {"cells": [5, 5]},
    "flow": {"rayleigh": 1e4},
    "heat": {"initial": PLUME},
    "time": {"max_steps": 8},
}
OPEN_MPI = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
COMMAND = [sys.executable, "-m", "gpugeo"]


def archive(folder, data):
    with zipfile.ZipFile(data / "stored_runs" / f"{folder}.zip", "w", zipfile.ZIP_DEFLATED) as file:
        for path in sorted(Path(folder).rglob("*")):
            if path.is_file():
                file.write(path)


def stored_norms(folder):
    """The norm of every array of every snapshot, by store."""
    run = gpugeo.open(folder)
    norms = {}
    for store in filter(run.has, ("fields", "particles", "surfaces", "topography")):
        snapshots = [run.snapshot(time, store).arrays() for time in run.times]
        norms[store] = [
            {name: float(np.linalg.norm(values)) for name, values in arrays.items()}
            for arrays in snapshots
        ]
    return norms


def record_runs(data):
    expected = {}
    for name, model in MODELS.items():
        Path("model.yaml").write_text(yaml.safe_dump(model | QUIET, sort_keys=False))
        launcher = ["mpirun", "--oversubscribe", "-n", "2"] if name == "two_ranks" else []
        words = [*launcher, *COMMAND, "run", "model.yaml", f"output.dir={name}"]
        subprocess.run(words, check=True, env=os.environ | OPEN_MPI)
        archive(name, data)
        norms = stored_norms(name)
        resumed = gpugeo.resume(name, [f"time.max_steps={RESUMED_STEPS}"])
        history = {column: values.tolist() for column, values in resumed.history.items()}
        expected[name] = {"norms": norms, "history": history}

    Path("model.yaml").write_text(yaml.safe_dump(UNFINISHED_STEADY | QUIET))
    assert subprocess.run([*COMMAND, "run", "model.yaml", "output.dir=steady"]).returncode == 1
    archive("steady", data)
    expected["steady"] = gpugeo.resume("steady", ["time.max_steps=100"]).diagnostics

    Path("swept.yaml").write_text(yaml.safe_dump(MODELS["adapted"] | QUIET | {"adapt": None}))
    words = ["run", "-m", "swept.yaml", "flow.rayleigh=1e4,2e4", "output.dir=sweep"]
    subprocess.run([*COMMAND, *words], check=True)
    shutil.copy("swept.yaml", data / "stored_runs")
    # These files, and Hydra's scratch files, name a folder that means nothing on another machine.
    shutil.rmtree("sweep/.launcher")
    for path in (Path("sweep/sweep.json"), *Path("sweep").glob("*/log.txt")):
        path.write_text(path.read_text().replace(f"{Path.cwd()}/", ""))
    archive("sweep", data)
    expected["sweep"] = subprocess.check_output([*COMMAND, "collect", "sweep"], text=True)
    return expected


def record_interface():
    """Each exported name's parameters and public attributes."""
    interface = {}
    for name in [*gpugeo.__all__, "open"]:
        exported = getattr(gpugeo, name)
        members = [member for member in vars(exported) if not member.startswith("_")]
        callables = {name: exported}
        for member in members:
            if inspect.isfunction(getattr(exported, member)):
                callables[f"{name}.{member}"] = getattr(exported, member)
        if dataclasses.is_dataclass(exported):
            members = [m for m in members if m not in exported.__dataclass_fields__]
        for label, function in callables.items():
            try:
                parameters = inspect.signature(function).parameters.values()
            except ValueError:
                parameters = []
            positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
            keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
            interface[label] = {"positional": positional, "keywords": keywords, "members": []}
        interface[name]["members"] = members
    return interface


def record_cases(checkout, data):
    from helpers import run_case, small_version

    shutil.copytree(checkout / "configs" / "case", data / "cases", dirs_exist_ok=True)
    shutil.copytree(checkout / "examples", data / "examples", dirs_exist_ok=True)
    cases = {}
    for path in sorted((data / "cases").glob("*.yaml")):
        overrides = small_version(path.stem)
        diagnostics = run_case(path, *overrides).diagnostics
        cases[path.stem] = {"overrides": overrides, "diagnostics": diagnostics}
    return cases


def main(checkout, data):
    (data / "stored_runs").mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        records = {
            "runs": record_runs(data),
            "interface": record_interface(),
            "cases": record_cases(checkout, data),
        }
    for name, record in records.items():
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
        (data / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(*(Path(word).resolve() for word in sys.argv[1:]))
