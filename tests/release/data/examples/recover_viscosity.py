"""Recover the viscosity of four layers from the velocity at the surface."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import gpugeo

jax.config.update("jax_enable_x64", True)
flow = gpugeo.Differentiable({"mesh": {"size": [2, 1], "cells": [16, 8]}})
x, z = flow.points[..., 0], flow.points[..., 1]
layer, on_top = (4 * z).astype(int), flow.nodes[:, 1] == 1
sinkers = [(0.4, 0.8), (1.0, 0.45), (1.6, 0.2)]
density = sum(np.exp(-((x - a) ** 2 + (z - b) ** 2) / 0.02) for a, b in sinkers)


def surface_velocity(logarithms: jax.Array) -> jax.Array:
    return flow(viscosity=jnp.exp(logarithms)[layer], density=density)["velocity"][on_top, 0]


truth = np.log([30, 10, 0.3, 5])
observed = surface_velocity(truth)


@jax.jit
@jax.value_and_grad
def misfit(logarithms: jax.Array) -> jax.Array:
    return jnp.log(
        jnp.sum((surface_velocity(logarithms) - observed) ** 2) / jnp.sum(observed**2) + 1e-10
    )


start = np.zeros(4)
found = minimize(
    misfit, start, jac=True, method="L-BFGS-B", bounds=[(-5, 5)] * 4, options={"maxfun": 40}
)
reduction = float(np.exp(misfit(start)[0] - found.fun))
print(
    f"The misfit fell {reduction:.2g}-fold. Found {np.exp(found.x).round(2)} for {np.exp(truth)}."
)
