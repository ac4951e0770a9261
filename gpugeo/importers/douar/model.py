"""A DOUAR input as a dimensionless model, in which gravity is 1."""

import math
import re
from itertools import product
from pathlib import Path
from typing import Any

from gpugeo.config.declare import NOT_NEGATIVE, POSITIVE, Check
from gpugeo.config.names import wall_names
from gpugeo.importers.douar.materials import add_materials
from gpugeo.importers.douar.surfaces import MOST_BLOCKS, add_surfaces
from gpugeo.importers.douar.text import DouarKeys
from gpugeo.importers.keys import Translation, first_match

IDLE = {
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
"""Patterns of keys, in lower case with no underscores, by why they have no effect if not read"""


def translate_douar(path: Path) -> Translation:
    keys = DouarKeys(path)
    tree = keys.result.tree
    _refuse_what_is_missing(keys)
    base = keys.whole("leveluniform_oct", least=2, most=12)
    height = keys.number("vex", 1.0, Check(lambda v: 1e-3 <= v <= 1, "from 0.001 to 1"))
    tree["name"] = re.sub(r"[^\w.-]+", "_", path.stem)
    # A quadratic cell has the nodes of eight linear ones.
    tree["mesh"] = {"size": [1.0, 1.0, height], "cells": [2 ** (base - 1)] * 3}
    tree["flow"] = {"gravity": 1.0, "walls": _walls(keys)}
    criteria = [*_criteria(keys, base), *add_surfaces(keys, tree, base)]
    add_materials(keys, tree)
    if finest := max((criterion["level"] for criterion in criteria), default=0):
        wanted = [criterion for criterion in criteria if criterion["level"]]
        tree["adapt"] = {"criteria": wanted, "max_level": finest, "every": 1}
    tree["particles"] = _cloud(keys)
    tree["composition"] = {"cut_depth": min(keys.whole("levelcut", 2) + 1, 4)}
    # DOUAR's is on the change of velocity, which a residual a tenth the size about matches.
    tree["solver"] = {"nonlinear_tolerance": min(keys.number("tol", 1e-3, POSITIVE) / 10, 1e-3)}
    tree["time"], tree["output"] = _time(keys), {"every": 1}
    result = keys.closed(lambda name: "" if name in keys.prose else first_match(IDLE, name))
    result.idle.pop("", None)
    return result


def _refuse_what_is_missing(keys: DouarKeys) -> None:
    instead = {
        "nest": "and give the walls' velocities under flow.walls",
        "isostasy": "and open the bottom with flow.walls.bottom=open",
        "invariants_2d": "or convert the file and make its mesh 2-D",
        "fixed_cloud": "and set composition.method=fixed",
    }
    if keys.whole("nstep_spinup", 0, least=-math.inf) > 0:
        spinning = ("sstemp_spinup", "all_surf_fixed_spinup", "fixed_cloud_spinup")
        instead |= dict.fromkeys(spinning, "and spin up in a run of its own")
    for name, advice in instead.items():
        keys.refuse_if_set(name, advice)
    if keys.whole("irestart", 0):
        raise keys.error(
            "irestart", "the format of DOUAR's output is not public. Set 0; gpugeo resume restarts."
        )
    if keys.number("dommat", -1) > 0:
        raise keys.error("dommat", "gpugeo mixes materials by their volumes. Set -1.")


def _walls(keys: DouarKeys) -> dict[str, Any]:
    if "bctype" not in keys:
        keys.warn(
            "it has no boundary conditions, so walls are at rest. Set flow.walls to move them."
        )
    keys.choice("bctype", {"basic": None}, "basic")
    drift = {"u": keys.measure("utrans", "speed", 0.0), "v": keys.measure("vtrans", "speed", 0.0)}
    return {
        wall: {
            "velocity": [
                keys.measure(f"{u}{'xyz'[axis]}{side}", "speed", 0.0) + drift.get(u, 0.0)
                if keys.flag(f"fix{u}{'xyz'[axis]}{side}", True)
                else None
                for u in "uvw"
            ]
        }
        for wall, (axis, side) in wall_names(3).items()
    }


def _criteria(keys: DouarKeys, base: int) -> list[dict[str, Any]]:
    def level(name: str, default: int = 0) -> int:
        return max(keys.whole(name, default, most=base + 10) - base, 0)

    criteria: list[dict[str, Any]] = []
    measures = ["deviatoric", "stretching", "stretching_by_size"]
    by_number = dict(enumerate(measures if keys.is_later else ["invariant", *measures], start=1))
    finest, measure = level("levelmax_oct"), by_number.get(keys.number("refine_criterion", 0))
    if measure and (ratio := keys.number("refine_ratio", check=POSITIVE)) < 1:
        criteria.append(
            {"kind": "strain_rate", "measure": measure, "ratio": ratio, "level": finest}
        )
    for box in range(1, keys.whole("nboxes", 0, most=MOST_BLOCKS) + 1):
        lower, upper = (
            [keys.measure(f"box{box}{x}{side}", "length") for x in "xyz"] for side in "01"
        )
        criteria.append(
            {"kind": "box", "lower": lower, "upper": upper, "level": level(f"box{box}level")}
        )
    for face, (axis, side) in (
        enumerate(product(range(3), (0, 1)), 1) if keys.flag("ref_on_faces") else ()
    ):
        left, right, bottom, top = (
            keys.measure(f"{edge}{face}", "length", float(edge in "rt")) for edge in "lrbt"
        )
        across, along = (x for k, x in enumerate("xyz") if k != axis)
        wall = next(name for name, place in wall_names(3).items() if place == (axis, side))
        where = f"{left} <= {across} <= {right} and {bottom} <= {along} <= {top}"
        criteria.append(
            {"kind": "wall", "wall": wall, "where": where, "level": level(f"level_face{face}")}
        )
    return criteria


def _cloud(keys: DouarKeys) -> dict[str, Any]:
    least = keys.whole("npmin", 18, least=1, most=5000)
    return {
        "least": least,
        "per_cell": max(least, 36),
        "most": max(keys.whole("npmax", 0, most=10_000), 2 * max(least, 36)),
        "placement": "regular" if keys.flag("gridcloud") else "random",
        "save": False,
    }


def _time(keys: DouarKeys) -> dict[str, Any]:
    steps, step = (
        keys.whole("nstep", most=1e12),
        keys.measure("dt", "time", check=Check(bool, "not 0")),
    )
    time = {"mode": "transient", "max_steps": steps}
    if step > 0:
        time["step"] = step
    else:
        time |= {"stepping": "courant", "courant": keys.number("courant", 0.5, POSITIVE) / 2}
    if (spinning := keys.whole("nstep_spinup", 0, least=-math.inf)) > 0:
        first = keys.measure("dt_spinup", "time", 0.0, NOT_NEGATIVE if step > 0 else None)
        time |= {"first_step": first, "first_steps": spinning} if first > 0 else {}
    return time
