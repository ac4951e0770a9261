"""The values of a model's `params`, as formulas read them."""

from gpugeo.config.model import Model
from gpugeo.config.parsing.units import as_quantity


def numeric_params(model: Model) -> dict[str, float]:
    """Return the params that formulas can read: plain numbers, and quantities in SI."""
    numbers = {}
    quantities = {}
    for name, value in model.params.items():
        if isinstance(value, int | float):
            numbers[name] = float(value)
        elif quantity := as_quantity(value):
            quantities[name] = quantity.value
    return numbers | quantities
