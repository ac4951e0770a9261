"""A model as a JAX function: a `custom_vjp` over callbacks into the solver."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpugeo.config.checks.model import checked
from gpugeo.config.loading import with_whole_paths
from gpugeo.config.model import Model
from gpugeo.config.names import axis_names
from gpugeo.errors import InputError
from gpugeo.inverse.flow_adjoint import check_walls
from gpugeo.inverse.schemes import OneFlow, SteadyState, Stepping
from gpugeo.inverse.tuning import (
    Anomalies,
    Inputs,
    check_keys,
    refuse_undifferentiable,
    tunable,
    tuned,
)
from gpugeo.launch import launched_as
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import numerics


def _exacting(model: Model) -> Model:
    """Without what has no derivative: upwinding, the limiter, and solves that stop short."""
    solver, time = model.solver, model.time
    return replace(
        model,
        heat=model.heat and replace(model.heat, upwinding=False, bounded=False),
        solver=replace(
            solver, nonlinear_tolerance=min(solver.nonlinear_tolerance, 10 * solver.tolerance)
        ),
        time=replace(time, steady_tolerance=min(time.steady_tolerance, solver.tolerance)),
    )


class Differentiable:
    """A model's run as a function for `jax.grad`, `jit` and `vmap`.

    `nodes` (nodes, dim) and `points` (cells, points, dim) say where outputs and inputs lie, and
    `weights` (nodes,) take a volume mean. `temperature` is the model's own start, and `parameters`
    the keys that can be varied, with their values. `memory` is the bytes that a transient run may
    keep for the way back.
    """

    def __init__(self, model: Model | Mapping[str, Any], memory: float = 1e9) -> None:
        try:
            import jax  # noqa: F401
        except ImportError:
            raise InputError('Gradients need JAX. Install it: pip install "gpugeo[jax]".') from None
        if launched_as()[1] > 1:
            raise InputError("Gradients are for one rank. Start without mpirun.")
        self._anomalies, self._lock = Anomalies(), threading.Lock()
        model = _exacting(with_whole_paths(checked(model)))
        self._model = replace(model, plugins=(self._anomalies,))
        with numerics():
            problem = self._problem = Problem(self._model)
            refuse_undifferentiable(model, problem.stokes.materials)
            check_walls(problem)
            problem.check_fields()
            start, to_host = problem.initial_temperature(), problem.device.to_host
        self.nodes, self.weights = (
            to_host(problem.space.coordinates()),
            to_host(problem.space.node_fractions),
        )
        self.points = np.stack([to_host(axis) for axis in problem.space.points], axis=-1)
        self.temperature = 0 * self.weights if start is None else to_host(start)
        self.parameters = tunable(model)
        self._scheme = OneFlow(problem)
        if model.heat and model.time.mode == "steady":
            self._scheme = SteadyState(problem)
        elif model.heat and model.time.max_steps != 0:
            self._scheme = Stepping(problem, memory)

    def __call__(
        self,
        viscosity: Any = 1.0,
        density: Any = 0.0,
        temperature: Any = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """The last `velocity` (nodes, dim), and with heat the last `temperature` (nodes,).

        `viscosity` multiplies the model's, and `density` adds to it; both broadcast to (cells,
        points). `temperature` (nodes,) replaces the start, and `parameters` sets keys.
        """
        import jax
        import jax.numpy as jnp

        check_keys(parameters := dict(parameters or {}), self.parameters)
        real, nodes = jax.dtypes.canonicalize_dtype(float), len(self.nodes)

        def spread(name: str, values: Any, shape: tuple[int, ...]) -> Any:
            try:
                return jnp.broadcast_to(jnp.asarray(values, real), shape)
            except (TypeError, ValueError):
                raise InputError(f"does not broadcast to {shape}. Reshape it.", name) from None

        given = (
            spread("viscosity", viscosity, self.points.shape[:2]),
            spread("density", density, self.points.shape[:2]),
            spread(
                "temperature", self.temperature if temperature is None else temperature, (nodes,)
            ),
            {key: spread(key, value, ()) for key, value in parameters.items()},
        )
        kept = jax.ShapeDtypeStruct(
            (self._scheme.kept, nodes + self._problem.stokes.operator.size), real
        )
        call = partial(jax.pure_callback, vmap_method="sequential")

        def forward(given: Any) -> tuple[Any, Any]:
            states = call(partial(self._in_solver, self._forward), kept, given)
            return states[-1, : nodes + self.nodes.size], (given, states)

        def backward(saved: Any, cotangent: Any) -> tuple[Any]:
            shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, real), saved[0])
            return (call(partial(self._in_solver, self._backward), shapes, *saved, cotangent),)

        solved = jax.custom_vjp(lambda given: forward(given)[0])
        solved.defvjp(forward, backward)
        answer = solved(given)
        warmth = {"temperature": answer[:nodes]} if self._model.heat else {}
        return {"velocity": answer[nodes:].reshape(self.nodes.shape)} | warmth

    def _in_solver(self, job: Callable[..., Any], given: Any, *arrays: Any) -> Any:
        """JAX may call from any thread, and in float32."""
        import jax

        device, flow = self._problem.device, self._problem.stokes
        with self._lock, numerics():
            fields, rest = (
                [device.asarray(np.array(a, float)) for a in group] for group in (given[:3], arrays)
            )
            inputs = Inputs(
                fields[0],
                fields[1],
                fields[2],
                {key: float(np.asarray(v)) for key, v in given[3].items()},
            )
            flow.set_parameters(model := tuned(self._model, inputs.parameters))
            names, weight = (
                axis_names(self.nodes.shape[1]),
                (model.flow.gravity or 1.0) * inputs.density,
            )
            self._anomalies.factor = inputs.viscosity
            self._anomalies.weight = {
                names[axis]: -weight * up for axis, up in flow.body_force.up.items()
            }
            results = job(inputs, *rest)
        return jax.tree.map(
            lambda a: np.asarray(a if isinstance(a, float) else device.to_host(a), given[0].dtype),
            results,
        )

    def _forward(self, inputs: Inputs) -> Any:
        return self._scheme.forward(inputs)

    def _backward(self, inputs: Inputs, kept: Any, cotangent: Any) -> Any:
        gradient = Inputs(
            0 * inputs.viscosity,
            0 * inputs.density,
            0 * inputs.temperature,
            dict.fromkeys(inputs.parameters, 0.0),
        )
        nodes = len(self.nodes)
        to_velocity = cotangent[nodes:].reshape(self.nodes.shape)
        self._scheme.backward(inputs, kept, to_velocity, cotangent[:nodes], gradient)
        return gradient.viscosity, gradient.density, gradient.temperature, gradient.parameters
