"""Print docs/schema.json, the JSON schema of a model file, from the config dataclasses.

Usage: python docs/make_schema.py > docs/schema.json
"""

import dataclasses
import json
from collections import abc
from typing import Any, Literal, get_args, get_origin, get_type_hints

from gpugeo import Model
from gpugeo.config.parsing.tree import options_of

# The JSON types of each Python type. A number may be text too: a quantity, or ${params.name}.
JSON_TYPES = {
    bool: ["boolean"],
    int: ["integer", "string"],
    float: ["number", "string"],
    str: ["string"],
    type(None): ["null"],
}
PARAM_REFERENCE = {"type": "string", "pattern": r"^\$\{"}
"""The schema of `${params.name}`, which may stand for a choice or for a list."""


def schema_of(hint: Any, sections: dict[str, Any]) -> dict[str, Any]:
    """Return the schema of a key's type hint, and add any sections in it to `sections`."""
    choices: list[dict[str, Any]] = []
    for option in options_of(hint):
        origin = get_origin(option)
        inner = get_args(option)
        if option is Any:
            return {}
        if dataclasses.is_dataclass(option):
            choices.append({"$ref": f"#/definitions/{define_section(option, sections)}"})
        elif origin is Literal:
            choices += [{"enum": list(inner)}, PARAM_REFERENCE]
        elif origin is abc.Sequence:
            choices += [{"type": "array", "items": schema_of(inner[0], sections)}, PARAM_REFERENCE]
        elif origin is abc.Mapping:
            choices.append(
                {"type": "object", "additionalProperties": schema_of(inner[1], sections)}
            )
    types = {name for option in options_of(hint) for name in JSON_TYPES.get(option, ())}
    if types:
        choices.append({"type": sorted(types)})
    return choices[0] if len(choices) == 1 else {"anyOf": choices}


def define_section(section: Any, sections: dict[str, Any]) -> str:
    """Add the schema of a section to `sections`, and return the name that it has there."""
    hints = get_type_hints(section)
    properties = {}
    for field in dataclasses.fields(section):
        description = {"description": field.metadata["declaration"].help}
        properties[field.name] = schema_of(hints[field.name], sections) | description
    short_forms = ["string", "number"] if hasattr(section, "expand") else []
    sections[section.__name__] = {
        "type": ["object", *short_forms],
        "properties": properties,
        "additionalProperties": False,
    }
    return section.__name__


def schema() -> str:
    """Return the text of docs/schema.json."""
    sections: dict[str, Any] = {}
    root = sections.pop(define_section(Model, sections))
    whole = {"$schema": "http://json-schema.org/draft-07/schema#", **root, "definitions": sections}
    return json.dumps(whole, indent=1) + "\n"


if __name__ == "__main__":
    print(schema(), end="")
