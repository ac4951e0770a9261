"""The values of a model's `params`, as formulas read them."""

from gpugeo.config.model import Model
from gpugeo.config.parsing.units import as_quantity


def numeric_params(model: Model) -> dict[str, float]:
    """Those that formulas can read; any with a unit in SI."""
    numbers = {name: float(v) for name, v in model.params.items() if isinstance(v, int | float)}
    return numbers | {name: q.value for name, v in model.params.items() if (q := as_quantity(v))}
