"""A model as a JAX function: a `custom_vjp` whose two passes are callbacks into the solver."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpugeo.config.checks.model import check_model
from gpugeo.config.loading import with_absolute_paths
from gpugeo.config.model import Model
from gpugeo.config.names import axis_names
from gpugeo.device import Array
from gpugeo.errors import InputError
from gpugeo.inverse.checks import check_differentiable, check_walls
from gpugeo.inverse.inputs import AnomalyPlugin, Gradient, Inputs, anomaly_gravity
from gpugeo.inverse.parameters import (
    check_parameter_keys,
    differentiable_parameters,
    with_parameters,
)
from gpugeo.inverse.schemes import Cotangent, choose_scheme
from gpugeo.launch import launched_as
from gpugeo.problem.problem import Problem
from gpugeo.simulation.driver import numerical_settings

NONLINEAR_TOLERANCE_FACTOR = 10
"""The nonlinear tolerance is at most this many times the linear solver's."""


def _with_smooth_numerics(model: Model) -> Model:
    """Return the model without the numerics that the adjoint does not differentiate.

    Those are upwinding, the limiter on the temperature, and iterations that stop early: the
    adjoint takes the equations to be solved exactly.
    """
    tolerance = model.solver.tolerance
    nonlinear_tolerance = min(
        model.solver.nonlinear_tolerance, NONLINEAR_TOLERANCE_FACTOR * tolerance
    )
    steady_tolerance = min(model.time.steady_tolerance, tolerance)
    return replace(
        model,
        heat=model.heat and replace(model.heat, upwinding=False, bounded=False),
        solver=replace(model.solver, nonlinear_tolerance=nonlinear_tolerance),
        time=replace(model.time, steady_tolerance=steady_tolerance),
    )


def _broadcast(name: str, values: Any, shape: tuple[int, ...]) -> Any:
    """Return the input `name` as a JAX array of `shape`, in JAX's default float type."""
    import jax
    import jax.numpy as jnp

    try:
        return jnp.broadcast_to(jnp.asarray(values, jax.dtypes.canonicalize_dtype(float)), shape)
    except (TypeError, ValueError):
        raise InputError(f"does not broadcast to {shape}. Reshape it.", name) from None


class Differentiable:
    """A model's run as a function for `jax.grad`, `jit` and `vmap`.

    The outputs lie at `nodes` (nodes, dim), and the dot product with `weights` (nodes,) is their
    volume mean. The viscosity and density lie at the quadrature `points` (cells, points, dim).
    `temperature` (nodes,) is the model's own initial temperature, and `parameters` holds the keys
    that can be varied, with their values.

    A transient run saves all its states for the adjoint pass if they fit in `memory` bytes.
    Otherwise it saves checkpoints, and recomputes the rest.
    """

    def __init__(self, model: Model | Mapping[str, Any], memory: float = 1e9) -> None:
        try:
            import jax  # noqa: F401
        except ImportError:
            raise InputError('Gradients need JAX. Install it: pip install "gpugeo[jax]".') from None
        _, ranks = launched_as()
        if ranks > 1:
            raise InputError("Gradients are for one rank. Start without mpirun.")
        model = _with_smooth_numerics(with_absolute_paths(check_model(model)))
        self._anomalies = AnomalyPlugin()
        self._model = replace(model, plugins=(self._anomalies,))
        # JAX may call back from any thread, and all calls share one solver.
        self._lock = threading.Lock()
        with numerical_settings():
            problem = Problem(self._model)
            check_differentiable(model, problem.stokes.materials)
            check_walls(problem)
            problem.check_fields()
            temperature = problem.initial_temperature()
        self._problem = problem
        self._scheme = choose_scheme(problem, memory)

        to_host = problem.device.to_host
        self.nodes = to_host(problem.space.coordinates())
        self.weights = to_host(problem.space.node_fractions)
        self.points = np.stack([to_host(axis) for axis in problem.space.points], axis=-1)
        self.temperature = 0 * self.weights if temperature is None else to_host(temperature)
        self.parameters = differentiable_parameters(model)

    def __call__(
        self,
        viscosity: Any = 1.0,
        density: Any = 0.0,
        temperature: Any = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> dict[str, Any]:
        """Return the last `velocity` (nodes, dim), and with heat the last `temperature` (nodes,).

        `viscosity` multiplies the model's, and `density` adds to the model's; both broadcast to
        (cells, points). `temperature` (nodes,) replaces the initial one, and `parameters` gives
        new values to config keys.
        """
        parameters = dict(parameters or {})
        check_parameter_keys(parameters, self.parameters)
        if temperature is None:
            temperature = self.temperature
        node_count = len(self.nodes)
        inputs = Inputs(
            viscosity=_broadcast("viscosity", viscosity, self.points.shape[:2]),
            density=_broadcast("density", density, self.points.shape[:2]),
            temperature=_broadcast("temperature", temperature, (node_count,)),
            parameters={key: _broadcast(key, value, ()) for key, value in parameters.items()},
        )
        result = self._run_in_jax(inputs)
        outputs = {"velocity": result[node_count:].reshape(self.nodes.shape)}
        if self._model.heat:
            outputs["temperature"] = result[:node_count]
        return outputs

    def _run_in_jax(self, inputs: Inputs) -> Any:
        """Return the last temperature and velocity, as one vector that JAX can differentiate."""
        import jax

        dtype = inputs.viscosity.dtype
        state_size = len(self.nodes) + self._problem.stokes.operator.size
        states_type = jax.ShapeDtypeStruct((self._scheme.saved_count, state_size), dtype)
        gradient_type = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, dtype), inputs)
        # The result is the last state without its pressure.
        result_size = len(self.nodes) + self.nodes.size

        def forward(inputs: Inputs) -> tuple[Any, tuple[Inputs, Any]]:
            states = jax.pure_callback(self._forward, states_type, inputs, vmap_method="sequential")
            return states[-1, :result_size], (inputs, states)

        def backward(saved: tuple[Inputs, Any], cotangent: Any) -> tuple[Inputs]:
            inputs, states = saved
            gradient = jax.pure_callback(
                self._backward, gradient_type, inputs, states, cotangent, vmap_method="sequential"
            )
            return (gradient,)

        def primal(inputs: Inputs) -> Any:
            result, _ = forward(inputs)
            return result

        run = jax.custom_vjp(primal)
        run.defvjp(forward, backward)
        return run(inputs)

    def _forward(self, jax_inputs: Inputs) -> np.ndarray:
        """Run the model, and return the scheme's saved states in JAX's precision."""
        with self._lock, numerical_settings():
            states = self._scheme.forward(self._apply_inputs(jax_inputs))
        return np.asarray(self._problem.device.to_host(states), jax_inputs.viscosity.dtype)

    def _backward(self, jax_inputs: Inputs, states: Any, dj_dresult: Any) -> Inputs:
        """Solve the adjoint equations, and return dJ/d inputs in the form of `jax_inputs`."""
        node_count = len(self.nodes)
        with self._lock, numerical_settings():
            inputs = self._apply_inputs(jax_inputs)
            dj_dresult = self._to_device(dj_dresult)
            cotangent = Cotangent(
                velocity=dj_dresult[node_count:].reshape(self.nodes.shape),
                temperature=dj_dresult[:node_count],
            )
            gradient = Gradient.zeros_like(inputs)
            self._scheme.backward(inputs, self._to_device(states), cotangent, gradient)

        to_host = self._problem.device.to_host
        dtype = jax_inputs.viscosity.dtype
        return Inputs(
            viscosity=np.asarray(to_host(gradient.viscosity), dtype),
            density=np.asarray(to_host(gradient.density), dtype),
            temperature=np.asarray(to_host(gradient.temperature), dtype),
            parameters={key: np.asarray(dj, dtype) for key, dj in gradient.parameters.items()},
        )

    def _to_device(self, jax_array: Any) -> Array:
        """Return a copy on the solver's device in float64, though JAX may work in float32."""
        return self._problem.device.asarray(np.array(jax_array, float))

    def _apply_inputs(self, jax_inputs: Inputs) -> Inputs:
        """Give the problem its parameters and anomalies, and return the inputs on its device."""
        inputs = Inputs(
            viscosity=self._to_device(jax_inputs.viscosity),
            density=self._to_device(jax_inputs.density),
            temperature=self._to_device(jax_inputs.temperature),
            parameters={
                key: float(np.asarray(value)) for key, value in jax_inputs.parameters.items()
            },
        )
        stokes = self._problem.stokes
        model = with_parameters(self._model, inputs.parameters)
        stokes.set_parameters(model)
        names = axis_names(self.nodes.shape[1])
        weight = anomaly_gravity(model) * inputs.density
        self._anomalies.viscosity_factor = inputs.viscosity
        self._anomalies.force_by_axis = {
            names[axis]: -weight * up for axis, up in stokes.body_force.scaled_up.items()
        }
        return inputs
