"""Exact Stokes flows. Each returns velocity components and pressure at arrays of points."""

import numpy as np
from scipy.linalg import expm

# One Fourier mode of wavenumber k obeys a 4 x 4 ODE across the layers, for the velocity across
# them, the velocity along them, the shear stress and the normal stress. Two more states generate
# the forcing, so that a matrix exponential solves it all.


def _free_slip_mode(propagate, forcing, positions):
    start = np.array([0, 0, 0, 0, *forcing], dtype=float)
    whole = propagate(1.0)
    start[[1, 3]] = np.linalg.solve(whole[np.ix_([0, 2], [1, 3])], -(whole @ start)[[0, 2]])
    unique, inverse = np.unique(positions, return_inverse=True)
    return np.array([propagate(s) @ start for s in unique]).T[:4, inverse.reshape(positions.shape)]


def _layer(k, viscosity):
    matrix = np.zeros((6, 6))
    matrix[0, 1], matrix[1, 0], matrix[1, 2] = -k, k, 1 / viscosity
    matrix[2, 1], matrix[2, 3], matrix[3, 2] = 4 * viscosity * k * k, k, -k
    return matrix


def solcx(x, z):
    soft, stiff = _layer(np.pi, 1), _layer(np.pi, 1e6)
    for matrix in (soft, stiff):
        matrix[2, 4], matrix[4, 5], matrix[5, 4] = -1, -np.pi, np.pi
    across, along, _, normal = _free_slip_mode(
        lambda s: expm(stiff * max(s - 0.5, 0)) @ expm(soft * min(s, 0.5)), (1, 0), x
    )
    pressure = -normal - 2 * np.where(x < 0.5, 1, 1e6) * np.pi * along
    return [across * np.cos(np.pi * z), along * np.sin(np.pi * z)], pressure * np.cos(np.pi * z)


def solkz(x, z):
    """Stresses and force are divided by the viscosity, which makes the coefficients constant."""
    k, rate = 3 * np.pi, np.log(1e6)
    matrix = _layer(k, 1) - np.diag([0, 0, rate, rate, rate, rate])
    matrix[3, 4], matrix[4, 5], matrix[5, 4] = -1, 2, -2
    across, along, _, normal = _free_slip_mode(lambda s: expm(matrix * s), (0, 1), z)
    pressure = -(normal + 2 * k * along) * 1e6**z
    return [along * np.sin(k * x), across * np.cos(k * x)], pressure * np.cos(k * x)


def burstedde(beta):
    """The flow section of Burstedde et al. (2013), and its solution."""
    import sympy

    x, y, z = axes = sympy.symbols("x y z")
    u = [
        x + x**2 + x * y + x**3 * y,
        y + x * y + y**2 + x**2 * y**2,
        -2 * z - 3 * x * z - 3 * y * z - 5 * x**2 * y * z,
    ]
    p = x * y * z + x**3 * y**3 * z - sympy.Rational(5, 32)
    eta = sympy.exp(1 - beta * sum(a * (1 - a) for a in axes))
    pairs = list(zip(u, axes, strict=True))
    force = [
        p.diff(a) - sum((eta * (ua.diff(b) + ub.diff(a))).diff(b) for ub, b in pairs)
        for ua, a in pairs
    ]
    flow = {
        "force": [str(f) for f in force],
        "viscosity": str(eta),
        "walls": {"all": {"velocity": [str(component) for component in u]}},
    }
    return flow, sympy.lambdify(axes, (u, p))
