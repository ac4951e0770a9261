"""Reading text and YAML files in any common encoding, within limits on their size."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import yaml

from gpugeo.errors import InputError, pasted_character

MAX_FILE_BYTES = 1 << 20
"""The size of the largest text file that is read, unless the caller sets another limit."""
MAX_NESTING = 32
"""The greatest depth to which the sections and lists of a model may nest."""
MAX_VALUES = 20_000
"""The most values in a YAML document, where an alias counts as all that it stands for."""
_CHARACTERS_PER_VALUE = 100
"""A long scalar counts as one more value towards `MAX_VALUES` for each run of this length."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
"""Each mark with its encoding. UTF-32 comes before UTF-16, whose mark begins the same way."""


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """Return the text of a file of at most `limit` bytes, with Unix line ends.

    The file may be in UTF-8, UTF-16 or UTF-32. Anything else is read as Windows' Latin-1.
    """
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}). Check the path.", "", str(path)
        ) from None
    if len(data) > limit:
        raise InputError(
            f"is larger than the limit of {limit >> 20} MiB. Shorten it.", "", str(path)
        )
    try:
        text = data.decode(_guess_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _guess_encoding(data: bytes) -> str:
    """Return the encoding that the first bytes of a file suggest."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, one of the two bytes of an ASCII character is zero.
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


class _Loader(yaml.SafeLoader):
    """A loader that refuses duplicate keys, and reads unquoted scalars as YAML 1.2 does.

    So 1e4 is a number, 010 is ten and `no` is a word, none of which holds in PyYAML's YAML 1.1.
    """

    yaml_implicit_resolvers: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be a word.")
            if key.value in seen:
                raise InputError(f"line {line}: '{key.value}' is given twice. Remove one.")
            seen.add(key.value)
        return super().construct_mapping(node, deep)


_SCALAR_PATTERNS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d{1,300}",
    "float": r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
"""The unquoted scalars that are not strings, by their YAML tag."""
for _tag, _pattern in _SCALAR_PATTERNS.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


@dataclass
class _OpenCollection:
    """A YAML mapping or sequence whose start the parser has passed, but not its end."""

    anchor: str | None
    values_before: int
    """The number of values in the document before this collection."""
    content_depth: int = 0
    """The nesting depth of its deepest item so far, where a scalar has depth 0."""


def _check_limits(text: str) -> None:
    """Refuse a YAML document that has tags, too many values or too deep a nesting.

    This reads the parser's events and builds nothing, because a few lines of aliases can stand
    for an exponentially large tree.
    """
    anchors: dict[str | None, tuple[int, int]] = {}  # the number of values and the depth of each
    stack = [_OpenCollection(anchor=None, values_before=0)]  # the first is the document itself
    total_values = 0
    for event in yaml.parse(text, _Loader):
        where = f"line {event.start_mark.line + 1 if event.start_mark else 1}"
        if getattr(event, "tag", None) not in (None, "tag:yaml.org,2002:str"):
            raise InputError(f"{where}: a model file is plain data. Remove the tag.")

        new_values = 0
        depth = 0  # of the item that this event completes
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(_OpenCollection(event.anchor, total_values))
            new_values = 1
        elif isinstance(event, yaml.CollectionEndEvent):
            collection = stack.pop()
            depth = collection.content_depth + 1
            anchors[collection.anchor] = (total_values - collection.values_before, depth)
        elif isinstance(event, yaml.AliasEvent):
            is_recursive = any(event.anchor == enclosing.anchor for enclosing in stack)
            if event.anchor not in anchors or is_recursive:
                raise InputError(f"{where}: *{event.anchor} names no finished anchor. Remove it.")
            new_values, depth = anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent):
            new_values = 1 + len(event.value) // _CHARACTERS_PER_VALUE
            anchors[event.anchor] = (new_values, 0)

        total_values += new_values
        stack[-1].content_depth = max(stack[-1].content_depth, depth)
        if len(stack) - 1 + depth > MAX_NESTING:
            raise InputError(f"{where}: nested more than {MAX_NESTING} deep. Flatten it.")
        if total_values > MAX_VALUES:
            raise InputError(f"{where}: more than the limit of {MAX_VALUES} values. Shorten it.")


def _replace_tabs(line: str) -> str:
    """Return a line with spaces for its tabs, which PyYAML does not accept as white space.

    A tab that indents content stays, and is then an error, since its width is ambiguous.
    """
    content = line.lstrip(" \t")
    indentation = line[: len(line) - len(content)]
    if not content or content.startswith("#"):
        indentation = " " * len(indentation)
    return indentation + content.replace("\t", " ")


def parse_yaml(text: str) -> Any:
    """Return the plain data of a YAML document, or raise an InputError that says what to fix."""
    text = "\n".join(map(_replace_tabs, text.split("\n")))
    try:
        _check_limits(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        # YAML often notices a fault one line late.
        suspect_lines = text.splitlines()[:line][-2:]
        without_comments = "".join(row.partition("#")[0] for row in suspect_lines)
        advice = pasted_character(without_comments) or (
            "Indent with blanks, and put quotes around a formula or ${...} inside brackets."
        )
        raise InputError(f"line {line} is not valid YAML ({error.problem}). {advice}") from None
    except yaml.YAMLError:
        raise InputError("holds characters that YAML forbids. Save it as plain text.") from None


def dump_yaml(tree: Any) -> str:
    """Return plain data as YAML, with keys in their order and the innermost collections inline."""
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)
