"""The time of a misfit with its adjoint gradient, over that of the misfit alone. Needs JAX.

Usage: python bench/gradients.py
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from figures import report

import gpugeo

RUNS = {
    "Stokes": ["solkz", "mesh.cells=[128,128]"],
    "nonlinear Stokes": [
        "tosi_2",
        "time.mode=transient",
        "time.max_steps=0",
        "params.rayleigh=3e3",
    ],
    "steady state": ["blankenbach_1b", "time.check_stability=false"],
    "20 time steps": [
        "blankenbach_1a",
        "time.mode=transient",
        "time.step=1e-3",
        "time.max_steps=20",
    ],
}
"""The case and the overrides of each run."""
ROUNDS = 4
"""The timings of each run. The first compiles, and does not count."""


def seconds(function: Callable[[Any], Any], argument: Any) -> float:
    """Return the wall time of one call, waiting for JAX's asynchronous result."""
    start = time.perf_counter()
    jax.block_until_ready(function(argument))
    return time.perf_counter() - start


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    for name, (case, *overrides) in RUNS.items():
        run = gpugeo.Differentiable(gpugeo.load(case, [*overrides, "threads=1"]))

        def misfit(fields: Any, run: gpugeo.Differentiable = run) -> Any:
            return jnp.sum(run(*fields)["velocity"] ** 2 * run.nodes[:, :1])

        ones = jnp.ones(run.points.shape[:2])
        fields = ones, 0 * ones, jnp.asarray(run.temperature)
        with_gradient = jax.jit(jax.value_and_grad(misfit))
        value_only = jax.jit(misfit)
        ratios = [
            seconds(with_gradient, fields) / seconds(value_only, fields) for _ in range(ROUNDS)
        ]
        count = sum(field.size for field in fields)
        report(f"{name}, by {count:,} values", statistics.median(ratios[1:]), most=3)


if __name__ == "__main__":
    main()
