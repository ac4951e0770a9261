"""The library of published flow laws, in `configs/flow_laws.yaml`."""

from dataclasses import replace
from functools import cache

from gpugeo.config.parsing.files import parse_yaml, read_text
from gpugeo.config.parsing.tree import build
from gpugeo.config.sections.materials import Creep
from gpugeo.resources import resource_folder


@cache
def flow_laws() -> dict[str, dict[str, str]]:
    """Return the published laws by name. Each has keys of a `creep` section, and its `source`."""
    return dict(parse_yaml(read_text(resource_folder("configs") / "flow_laws.yaml")))


def with_published_values(creep: Creep) -> Creep:
    """Return `creep` with the keys that it leaves out taken from the published law it names."""
    if creep.law is None:
        return creep
    entry = flow_laws()[creep.law]
    published = {name: value for name, value in entry.items() if name != "source"}
    given = {name: value for name, value in vars(creep).items() if value is not None}
    return replace(build(Creep, published), **given)
