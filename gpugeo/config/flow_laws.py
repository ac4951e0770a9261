"""The library of published flow laws, in `configs/flow_laws.yaml`."""

from dataclasses import replace
from functools import cache

from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.tree import build
from gpugeo.config.sections.materials import Creep
from gpugeo.resources import resource_folder


@cache
def flow_laws() -> dict[str, dict[str, str]]:
    return dict(parse_yaml(read_text(resource_folder("configs") / "flow_laws.yaml")))


def filled_in(creep: Creep) -> Creep:
    """With the values of its published law, if it names one, wherever it gives none."""
    if creep.law is None:
        return creep
    published = {name: v for name, v in flow_laws()[creep.law].items() if name != "source"}
    given = {name: value for name, value in vars(creep).items() if value is not None}
    return replace(build(Creep, published), **given)
