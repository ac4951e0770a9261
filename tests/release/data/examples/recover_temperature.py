"""Recover where a plume started, from the temperature after it has risen."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import gpugeo

jax.config.update("jax_enable_x64", True)
run = gpugeo.Differentiable(
    {
        "mesh": {"cells": [16, 16]},
        "flow": {"rayleigh": 2e4},
        "heat": {"initial": "1 - z"},
        "time": {"mode": "transient", "step": 4e-4, "max_steps": 10},
    }
)
x, z = run.nodes.T
truth = run.temperature + 0.4 * np.exp(-((x - 0.4) ** 2 + (z - 0.35) ** 2) / 0.02)
observed = run(temperature=truth)["temperature"]


@jax.jit
@jax.value_and_grad
def misfit(start: jax.Array) -> jax.Array:
    return 1e4 * jnp.sum(run.weights * (run(temperature=start)["temperature"] - observed) ** 2)


found = minimize(misfit, run.temperature, jac=True, method="L-BFGS-B", options={"maxfun": 100})
reduction = float(misfit(run.temperature)[0] / found.fun)
error = np.abs(found.x - truth).max()
print(f"The misfit fell {reduction:.2g}-fold. The start is right to {error:.2g} in 0.4.")
