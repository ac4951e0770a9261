"""Checks of a model's formulas and plug-ins: the names that they read, and their dimensions."""

from collections.abc import Iterable
from typing import Any

from gpugeo.config.advection import particle_property_names
from gpugeo.config.checks.dimensions import check_dimensions
from gpugeo.config.checks.plugins import check_hooks
from gpugeo.config.declare import CARRIED, FRACTIONS, SOLUTION, Declaration
from gpugeo.config.model import Model
from gpugeo.config.outputs.registry import solution_variables
from gpugeo.config.params import numeric_params
from gpugeo.config.parsing.formula import check_names
from gpugeo.config.parsing.tree import leaves
from gpugeo.config.plugins import PYTHON_FUNCTION, plugins_of
from gpugeo.errors import InputError

_POLAR_COORDINATES = {"r", "theta", "phi"}


class _Variables:
    """The variables that one model offers to its formulas."""

    def __init__(self, model: Model, dim: int) -> None:
        solution = solution_variables(model, dim)
        self.units = {
            name: variable.quantity.unit_in(model, dim) for name, variable in solution.items()
        }
        self._groups = {
            CARRIED: particle_property_names(model),
            FRACTIONS: list(model.materials),
            SOLUTION: list(solution),
        }
        self.absent: set[str] = set()
        if dim == 2:
            self.absent |= {"y", "phi"}
        if not model.heat:
            self.absent.add("T")
        if not model.mesh.radial:
            self.absent |= _POLAR_COORDINATES

    def available(self, declared: Iterable[str]) -> list[str]:
        """Return the names that a key's declared variables stand for in this model."""
        names = [name for entry in declared for name in self._groups.get(entry, [entry])]
        return [name for name in names if name not in self.absent]


def check_formulas(model: Model, dim: int) -> None:
    """Refuse a formula or a plug-in that reads what the model does not have."""
    variables = _Variables(model, dim)
    for name in model.params:
        if name in _POLAR_COORDINATES - variables.absent:
            raise InputError("formulas already use this name. Choose another.", f"params.{name}")
    for path, plugin in plugins_of(model.plugins).items():
        check_hooks(plugin, path, variables.available)
    for path, value, declaration in leaves(model):
        if declaration.variables and value is not None:
            try:
                _check_formula(model, value, declaration, variables)
            except InputError as error:
                raise InputError(error.problem, path) from None


def _check_formula(
    model: Model, formula: Any, declaration: Declaration, variables: _Variables
) -> None:
    if formula == PYTHON_FUNCTION:
        raise InputError(
            "this was a Python function, which a file cannot hold. Pass the model itself, as "
            "in gpugeo.resume(folder, model=model), or write a formula."
        )
    check_names(formula, [*variables.available(declaration.variables), *numeric_params(model)])
    if isinstance(formula, str):
        check_dimensions(formula, declaration.unit or None, model.params, variables.units)
