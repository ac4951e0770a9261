"""The translation of a DOUAR input file into a dimensionless model, in which gravity is 1.

DOUAR's domain is the unit cube, with z up, whose height is scaled by `vex`. Its input comes in two
dialects: that of its slides, and a later one.
"""

import math
from pathlib import Path
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.config.names import wall_names
from gpugeo.importers.douar.erosion import surface_processes
from gpugeo.importers.douar.materials import add_materials
from gpugeo.importers.douar.reader import DouarKeys
from gpugeo.importers.douar.refinement import refinement_criteria
from gpugeo.importers.douar.surfaces import read_surfaces
from gpugeo.importers.keys import Translation, find_reason, safe_file_name

_MAX_UNIFORM_LEVEL = 12
"""The highest level of the uniform octree that is accepted."""
_MAX_STEPS = 1e12
"""The largest nstep that is accepted."""
_MAX_CUT_DEPTH = 4
"""The most levels by which a cell that a surface cuts is subdivided for integration."""
_VELOCITY_CHANGE_PER_RESIDUAL = 10
"""DOUAR's tolerance is on the change of velocity, which is about this many times the residual."""
_MAX_NONLINEAR_TOLERANCE = 1e-3
"""The loosest tolerance on the nonlinear residual that a translated model is given."""
_MIN_INITIAL_PARTICLES = 36
"""The fewest particles with which a cell is seeded."""
_MAX_PARTICLES = 10_000
"""The largest npmax that is accepted. The largest npmin is half of it."""

_NO_EFFECT_KEYS = {
    "gpugeo's solvers tune themselves, and always converge": r"""
        griditer(spinup)? nonlineariterations(spinup)? nbiternlmin tolspinup adaptivetol penalty\d*
        octreerefineratio ismooth noctreemax initialrefinelevel renumbernodes wsmp\w+ bulkvisc
        smoothingtype pressure0 inite2d e2d0 dampsurface dampfactor bcorder""",
    "gpugeo moves and integrates surfaces and particles in its own way": r"""
        normaladvect levelapprox matrule exclvol nitermove movecloudatmidpoint particleadvectmethod
        centerptcloud clnp[xyz] cloudinj\w+ removesurfpts fastscapedtmax localminima
        (levelt?|itype|rand|spreadsurfacepoints|checkdelaunay|removeaftermatdef|fastscape)\d+""",
    "about output: gpugeo saves whole fields, from which any section can be cut": r"""
        debug (do)?dorure computeqpgram computereactionforces visualisematrix nsections
        (xyz|slice|scale|colormap|ncolours)\d+ flag\w+\d""",
    "its block is switched off, or does not read it": r"""
        restartfile dtspinup sstemp\w+ allsurffixedspinup fixedcloudspinup courant ssoutdir
        lsoutfile sselem[xyz]0? [xyz]minls ztemp tempscale (length|velocity|density)scale domvol
        localisoref flexure elasticplatethickness bottomdensity isobc isovelomax bcparam\d+
        (fix)?[uvw][xyz][01] refineratio plasticstressmin stretch criterion anglemax
        (density|f?viscosity|expon|diffusivity|heat|activationenergy|expansion|copyof|inistrain)\d+
        plasticity(type|sstype(phi|coh)|\d+(st|nd|rd|th)param)\d+
        (mattrans|transnum)[xyz]m(in|ax)\d+
        (surfacetype|surfaceparam|material|activationtime|leveloct|stretch|criterion|closed)\d+
        (anglemax(octree)?|fixedsurf(spinup)?|surfformatprops)\d+ box\d+([xyz][01]|level)
        ncloudmat cloudmat(type|mat|\d+param)\d+ (levelface|[btlr])[1-6] erosiontype zerosion
        er(start|end) (fluvialerosion|diffusionerosion|precipitation)(type)? fastscapezmax
        baselevel[xy][01] sed(start|end) sedimentationtype zaggradeinit aggraderate [xy]agg\w+
        [xz]prog\w+ prograteu""",
}
"""Patterns of normalised keys, by the reason why they have no effect if nothing reads them."""


def translate_douar(path: Path) -> Translation:
    """Return the model that a DOUAR input file describes, with the keys that have no effect."""
    keys = DouarKeys(path)
    _refuse_unsupported_features(keys)
    base_level = keys.integer("leveluniform_oct", minimum=2, maximum=_MAX_UNIFORM_LEVEL)
    height = keys.number("vex", 1.0, Check(lambda value: 1e-3 <= value <= 1, "from 0.001 to 1"))

    tree = keys.translation.tree
    tree["name"] = safe_file_name(path.stem)
    # A quadratic cell has the nodes of eight linear ones, so the mesh is one level coarser.
    tree["mesh"] = {"size": [1.0, 1.0, height], "cells": [2 ** (base_level - 1)] * 3}
    tree["flow"] = {"gravity": 1.0, "walls": _velocity_conditions(keys)}
    criteria = refinement_criteria(keys, base_level)

    surfaces, surface_criteria = read_surfaces(keys, base_level)
    tree["surfaces"] = surfaces
    if any(surface["free"] for surface in surfaces.values()):
        del tree["flow"]["walls"]["top"]
    processes = surface_processes(keys)
    if processes:
        tree["erosion"] = processes
    add_materials(keys, tree)

    criteria = [criterion for criterion in criteria + surface_criteria if criterion["level"] > 0]
    if criteria:
        max_level = max(criterion["level"] for criterion in criteria)
        tree["adapt"] = {"criteria": criteria, "max_level": max_level, "every": 1}
    tree["particles"] = _particles_section(keys)
    tree["composition"] = {"cut_depth": min(keys.integer("levelcut", 2) + 1, _MAX_CUT_DEPTH)}
    tolerance = keys.number("tol", 1e-3, POSITIVE) / _VELOCITY_CHANGE_PER_RESIDUAL
    tree["solver"] = {"nonlinear_tolerance": min(tolerance, _MAX_NONLINEAR_TOLERANCE)}
    tree["time"] = _time_section(keys)
    tree["output"] = {"every": 1}

    keys.ignore_prose()
    return keys.finish(lambda name: find_reason(_NO_EFFECT_KEYS, name))


def _spin_up_steps(keys: DouarKeys) -> int:
    """Return the number of steps of DOUAR's spin-up, the first phase of a run; 0 for none."""
    return max(keys.integer("nstep_spinup", 0, minimum=-math.inf), 0)


def _refuse_unsupported_features(keys: DouarKeys) -> None:
    """Refuse each feature that gpugeo lacks, and say what to do instead."""
    advice_by_flag = {
        "nest": "and give the walls' velocities under flow.walls",
        "isostasy": "and open the bottom with flow.walls.bottom=open",
        "invariants_2d": "or convert the file and make its mesh 2-D",
        "fixed_cloud": "and set composition.method=fixed",
    }
    if _spin_up_steps(keys):
        for name in ("sstemp_spinup", "all_surf_fixed_spinup", "fixed_cloud_spinup"):
            advice_by_flag[name] = "and spin up in a run of its own"
    for name, advice in advice_by_flag.items():
        keys.refuse_if_set(name, advice)
    if keys.integer("irestart", 0):
        raise keys.error(
            "irestart", "the format of DOUAR's output is not public. Set 0; gpugeo resume restarts."
        )
    if keys.number("dommat", -1) > 0:
        raise keys.error("dommat", "gpugeo mixes materials by their volumes. Set -1.")


def _velocity_conditions(keys: DouarKeys) -> dict[str, Any]:
    """Return `flow.walls`, with a Dirichlet value or None for each component on each wall.

    For example, fixuz1 says whether the x component u is prescribed on the upper wall in z, and
    uz1 is its value. utrans and vtrans are added to all prescribed values of u and v.
    """
    if "bctype" not in keys:
        keys.warn(
            "it has no boundary conditions, so walls are at rest. Set flow.walls to move them."
        )
    keys.refuse_unless("bctype", "basic")
    frame_velocity = {
        "u": keys.quantity("utrans", "speed", 0.0),
        "v": keys.quantity("vtrans", "speed", 0.0),
        "w": 0.0,
    }
    walls = {}
    for wall, (axis, side) in wall_names(3).items():
        velocity: list[float | None] = []
        for component in "uvw":
            name = f"{component}{'xyz'[axis]}{side}"
            if keys.flag(f"fix{name}", True):
                velocity.append(keys.quantity(name, "speed", 0.0) + frame_velocity[component])
            else:
                velocity.append(None)
        walls[wall] = {"velocity": velocity}
    return walls


def _particles_section(keys: DouarKeys) -> dict[str, Any]:
    """Return the `particles` section, for what DOUAR calls the cloud."""
    minimum = keys.integer("npmin", 18, minimum=1, maximum=_MAX_PARTICLES // 2)
    initial = max(minimum, _MIN_INITIAL_PARTICLES)
    maximum = max(keys.integer("npmax", 0, maximum=_MAX_PARTICLES), 2 * initial)
    return {
        "least": minimum,
        "per_cell": initial,
        "most": maximum,
        "placement": "regular" if keys.flag("gridcloud") else "random",
        "save": False,
    }


def _time_section(keys: DouarKeys) -> dict[str, Any]:
    """Return the `time` section. A negative dt means that the Courant number sets the step."""
    time = {"mode": "transient", "max_steps": keys.integer("nstep", maximum=_MAX_STEPS)}
    dt = keys.quantity("dt", "time", check=Check(lambda value: value != 0, "not 0"))
    if dt > 0:
        time["step"] = dt
    else:
        time["stepping"] = "courant"
        # A cell is twice as wide as one of DOUAR's.
        time["courant"] = keys.number("courant", 0.5, POSITIVE) / 2
    spin_up_steps = _spin_up_steps(keys)
    if spin_up_steps:
        spin_up_dt = keys.quantity("dt_spinup", "time", 0.0, NOT_NEGATIVE if dt > 0 else None)
        if spin_up_dt > 0:
            time["first_step"] = spin_up_dt
            time["first_steps"] = spin_up_steps
    return time
