"""What a checked model needs carried along with its flow."""

from gpugeo.config.formula import variables_of
from gpugeo.config.materials import listed
from gpugeo.config.model import Model
from gpugeo.config.tree import leaves


def carried_names(model: Model) -> list[str]:
    """What particles carry that formulas can read."""
    own = model.particles.fields if model.particles else ()
    return ["strain", "plastic_strain", *own] if model.materials or model.particles else []


def read_names(model: Model) -> list[str]:
    """Those that the equations or the measures do read."""
    read: set[str] = set()
    for _, value, declaration in leaves((model.materials, model.flow, model.measures)):
        read |= variables_of(value) if declaration.variables else set()
    for material in model.materials.values():
        read |= {part.by for law in listed(material.plasticity) for part in listed(law.softening)}
    return [name for name in carried_names(model) if name in read and name not in model.params]


def moving_method(model: Model) -> str:
    """How the materials' fractions change: `particles`, `field` or `fixed`."""
    moves = len(model.materials) > 1 and model.time.mode == "transient"
    return model.composition.method if moves else "fixed"


def has_particles(model: Model) -> bool:
    remembers = model.particles or model.elastic or read_names(model)
    return moving_method(model) == "particles" or (
        model.time.mode == "transient" and bool(remembers)
    )
