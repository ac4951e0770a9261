"""Models that tests of several packages run."""


def overturn(**sections):
    blob = {"region": {"centre": [0.4, 0.7], "radius": 0.2}, "density": 1, "viscosity": 3}
    return {
        "mesh": {"cells": [6, 6]},
        "flow": {"gravity": 1},
        "materials": {"fluid": {}, "blob": blob},
        "time": {"mode": "transient", "stepping": "courant", "max_steps": 8},
        "output": {"picture": False},
        "device": "cpu",
    } | sections


EVERYTHING = overturn(
    flow={
        "gravity": 1,
        "walls": {"left": {"velocity": [0.003, None], "material": "fluid"}, "top": "open"},
    },
    heat={"initial": "1 - z + 0.2 * sin(5 * x)", "diffusivity": 1e-4},
    materials={
        "fluid": {"shear_modulus": 1},
        "blob": {
            "region": {"polygon": [[0.21, 0.52], [0.67, 0.58], [0.43, 0.87]]},
            "density": 1,
            "viscosity": "3 / (1 + tag)",
            "plasticity": {"cohesion": 0.05, "blend": "harmonic", "softening": {"factor": 0.5}},
        },
    },
    particles={
        "placement": "random",
        "per_cell": 12,
        "temperature": True,
        "paths": {"a": [0.4, 0.6]},
        "fields": {"tag": {"rate": "strain_rate * T"}},
    },
    adapt={"criteria": ["interface"], "max_level": 1, "every": 1},
    time={"mode": "transient", "max_steps": 3, "step": 12},
    solver={"nonlinear_tolerance": 1e-10, "tolerance": 1e-10},
)


WITH_FIELDS = EVERYTHING | {"composition": {"method": "field", "lewis": 10}}


WEATHERED = {
    "mesh": {"cells": [5, 2, 4], "size": [1, 0.4, 1]},
    "flow": {"gravity": 1, "walls": {"right": {"velocity": [0.01, None, None]}}},
    "heat": {"initial": "depth", "diffusivity": 0.01},
    "materials": {
        "rock": {"density": 1},
        "salt": {"density": 0.7, "viscosity": "0.3 + strain"},
        "mud": {"density": 0.8},
    },
    "surfaces": {
        "top": {"free": True, "level": 0.8, "relief": "0.07 * sin(5 * x + 3 * y)", "spacing": 0.1},
        "dome": {
            "shape": "ball",
            "centre": [0.41, 0.13, 0.37],
            "radius": 0.23,
            "material": "salt",
            "max_angle": 40,
        },
    },
    "erosion": [
        {"kind": "stream_power", "erodibility": 0.01, "level": 0.75},
        {"kind": "diffusion", "diffusivity": 1e-3},
        {"kind": "sedimentation", "material": "mud"},
    ],
    "particles": {"per_cell": 8, "placement": "random"},
    "adapt": {
        "criteria": [{"kind": "surface", "surface": "dome", "rule": "markers"}],
        "max_level": 1,
        "every": 1,
    },
    "time": {"mode": "transient", "step": 3, "max_steps": 3},
    "solver": {"tolerance": 1e-11},
    "output": {"picture": False},
    "device": "cpu",
}


SHEAR = {
    "mesh": {"size": ["200 km", "100 km"], "cells": [6, 4]},
    "flow": {
        "viscosity": "1e21 Pa s * 10^(x / 200 km)",
        "walls": {"all": {"velocity": ["1 cm/yr * z / 100 km", 0]}},
    },
    "heat": {"initial": "300 K + 1000 K * (depth / 100 km)^2", "diffusivity": 1e-6, "walls": {}},
    "time": {"mode": "transient", "step": "1 Myr", "max_steps": 2},
    "output": {"every": 1, "picture": False},
}


_CRUST = {
    "region": "z > 0.52 + 0.04 * x",
    "density": 0.8,
    "viscosity": 30,
    "shear_modulus": 2,
    "conductivity": 0.003,
    "heat_capacity": 1,
}
_MANTLE = {
    "density": 1,
    "viscosity": "1 + 4 * (z < 0.27)",
    "conductivity": 0.01,
    "heat_capacity": 1,
}
FLOATING_RIFT = overturn(
    mesh={"cells": [5, 6]},
    flow={
        "gravity": 1,
        "walls": {
            "left": {"friction": {"angle": 1, "regularisation": 0.3}},
            "right": {"velocity": [0.005, None]},
            "bottom": {"kind": "open", "material": "mantle"},
        },
    },
    heat={"initial": "depth"},
    materials={"mantle": _MANTLE, "crust": _CRUST},
    surfaces={"top": {"free": True, "level": 0.79, "relief": "0.02 * cos(3 * x)"}},
    particles={"placement": "random", "per_cell": 16},
    time={"mode": "transient", "step": 2, "max_steps": 3},
    solver={"nonlinear_tolerance": 1e-10, "tolerance": 1e-10},
)
"""A laminate of elastic crust, a formula's jump, heat, an isostatic base and a frictional wall"""

UNDER_AIR = overturn(
    mesh={"cells": [4, 2, 5], "size": [1, 0.5, 1]},
    materials={
        "rock": {"density": 1},
        "blob": {"region": {"centre": [0.41, 0.13, 0.37], "radius": 0.23}, "density": 0.9},
        "air": {"region": "z > 0.77 + 0.01 * x", "viscosity": 0.01},
    },
    particles={"placement": "random", "per_cell": 27},
    time={"mode": "transient", "step": 30, "max_steps": 3},
    solver={"tolerance": 1e-11},
)

STIRRED = overturn(
    flow={"gravity": 1, "walls": {"top": {"velocity": ["sin(pi * x)", 0]}}},
    particles={"placement": "random"},
    time={"mode": "transient", "step": 0.3, "max_steps": 7},
    solver={"tolerance": 1e-11},
)
"""Its particles cross enough cells to be shifted."""

LITHOSPHERES = {"floating_rift": FLOATING_RIFT, "under_air": UNDER_AIR, "stirred": STIRRED}
