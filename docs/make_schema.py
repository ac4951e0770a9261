"""Prints docs/schema.json, the JSON schema of a model file, from the config dataclasses.

Usage: python docs/make_schema.py > docs/schema.json
"""

import dataclasses
import json
from collections import abc
from typing import Any, Literal, get_args, get_origin, get_type_hints

from gpugeo import Model
from gpugeo.config.parsing.tree import options_of

# A number may be text too: a quantity, or ${params.name}.
PLAIN = {
    bool: ["boolean"],
    int: ["integer", "string"],
    float: ["number", "string"],
    str: ["string"],
    type(None): ["null"],
}
PARAM = {"type": "string", "pattern": r"^\$\{"}


def schema_of(hint: Any, sections: dict[str, Any]) -> dict[str, Any]:
    choices: list[dict[str, Any]] = []
    for option in options_of(hint):
        origin, inner = get_origin(option), get_args(option)
        if option is Any:
            return {}
        if dataclasses.is_dataclass(option):
            choices.append({"$ref": f"#/definitions/{define(option, sections)}"})
        elif origin is Literal:
            choices += [{"enum": list(inner)}, PARAM]
        elif origin is abc.Sequence:
            choices += [{"type": "array", "items": schema_of(inner[0], sections)}, PARAM]
        elif origin is abc.Mapping:
            choices.append(
                {"type": "object", "additionalProperties": schema_of(inner[1], sections)}
            )
    if types := sorted({name for option in options_of(hint) for name in PLAIN.get(option, ())}):
        choices.append({"type": types})
    return choices[0] if len(choices) == 1 else {"anyOf": choices}


def define(section: Any, sections: dict[str, Any]) -> str:
    properties = {
        field.name: schema_of(get_type_hints(section)[field.name], sections)
        | {"description": field.metadata["declaration"].help}
        for field in dataclasses.fields(section)
    }
    short = ["string", "number"] * hasattr(section, "expand")
    sections[section.__name__] = {
        "type": ["object", *short],
        "properties": properties,
        "additionalProperties": False,
    }
    return section.__name__


def schema() -> str:
    sections: dict[str, Any] = {}
    root = sections.pop(define(Model, sections))
    whole = {"$schema": "http://json-schema.org/draft-07/schema#", **root, "definitions": sections}
    return json.dumps(whole, indent=1) + "\n"


if __name__ == "__main__":
    print(schema(), end="")
