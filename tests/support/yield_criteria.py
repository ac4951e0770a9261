"""Each yield criterion in its textbook form, beside the keys that select it."""

import numpy as np

SINE, COSINE, TANGENT, ROOT_3 = 0.5, 3**0.5 / 2, 3**-0.5, 3**0.5


COULOMB = {"cohesion": 1.0, "friction": 30.0}


def root_j2(s):
    return np.sqrt(((s - s.mean()) ** 2).sum() / 2)


def cone(alpha, k):
    return lambda s: root_j2(s) - alpha * s.sum() - k


def fitted_cone(divisor):
    return cone(2 * SINE / (ROOT_3 * divisor), 6 * COSINE / (ROOT_3 * divisor))


def matsuoka_nakai(s):
    a, b, c = s + 1 / TANGENT
    return (a + b + c) * (a * b + b * c + c * a) - (9 + 8 * TANGENT**2) * a * b * c


def lade_duncan(s):
    # Mohr-Coulomb fails in triaxial compression at 3 : 1 : 1.
    return (s + 1 / TANGENT).sum() ** 3 - 125 / 3 * (s + 1 / TANGENT).prod()


def griffith(s):
    return -s[2] - 1 if s[0] + 3 * s[2] < 0 else (s[0] - s[2]) ** 2 - 8 * (s[0] + s[2])


# Yield functions of the principal stresses, greatest compression first.
CRITERIA = {
    "von_mises": ({"cohesion": 1.0}, cone(0, 1)),
    "tresca": ({"cohesion": 1.0}, lambda s: s[0] - s[2] - 2),
    "mohr_coulomb": (COULOMB, lambda s: s[0] - s[2] - (s[0] + s[2]) * SINE - 2 * COSINE),
    "drucker_prager shear": (COULOMB, cone(SINE / 3, COSINE)),
    "drucker_prager outer": (COULOMB, fitted_cone(3 - SINE)),
    "drucker_prager inner": (COULOMB, fitted_cone(3 + SINE)),
    "drucker_prager mean": (COULOMB, fitted_cone(3)),
    "drucker_prager plane_strain": (COULOMB, cone(TANGENT / 13**0.5, 3 / 13**0.5)),
    "matsuoka_nakai": (COULOMB, matsuoka_nakai),
    "lade_duncan": (COULOMB, lade_duncan),
    "griffith_murrell": ({"tensile_strength": 1.0}, griffith),
    "hoek_brown": (
        {"compressive_strength": 4.0, "slope": 10.0, "intactness": 0.5},
        lambda s: (s[0] - s[2]) ** 2 - 40 * s[2] - 8,
    ),
    "cam_clay": (
        {"slope": 0.9, "consolidation_pressure": 20.0},
        lambda s: root_j2(s) ** 2 - 0.81 * s.mean() * (20 - s.mean()),
    ),
}


def law_of(name):
    criterion, _, kind = name.partition(" ")
    return {"criterion": criterion, "cone": kind or "shear", **CRITERIA[name][0]}
