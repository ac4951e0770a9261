"""The inputs of a differentiable run, and the gradient of J with respect to them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpugeo.config.model import Model
from gpugeo.config.plugins import Plugin
from gpugeo.device import Array


class Inputs(NamedTuple):
    """What a run can be differentiated by. It is a named tuple so that JAX takes it as a pytree."""

    viscosity: Array
    """A factor on the model's viscosity: (cells, points)"""
    density: Array
    """An anomaly that is added to the model's density: (cells, points)"""
    temperature: Array
    """The initial temperature: (nodes,)"""
    parameters: dict[str, Any]
    """Numbers that replace the model's, by config key"""


@dataclass
class Gradient:
    """The derivative of J by each of the `Inputs`, in its shape. Adjoint solves add to it."""

    viscosity: Array
    density: Array
    temperature: Array
    parameters: dict[str, float]

    @classmethod
    def zeros_like(cls, inputs: Inputs) -> "Gradient":
        return cls(
            viscosity=0 * inputs.viscosity,
            density=0 * inputs.density,
            temperature=0 * inputs.temperature,
            parameters=dict.fromkeys(inputs.parameters, 0.0),
        )


def anomaly_gravity(model: Model) -> float:
    """Return the gravity that acts on the density anomaly: the model's, or 1 if it has none."""
    return model.flow.gravity or 1.0


class AnomalyPlugin(Plugin):
    """The plug-in through which the viscosity factor and the density anomaly enter a model."""

    viscosity_factor: Any = 1.0
    """(cells, points)"""
    force_by_axis: Mapping[str, Any] = {}
    """The weight of the density anomaly, by the name of the axis: each (cells, points)"""

    def viscosity(self, viscosity: Array) -> Array:
        return viscosity * self.viscosity_factor

    def force(self, axis: str) -> Any:
        return self.force_by_axis.get(axis, 0.0)
