"""Reading text and YAML as people save them, within stated limits."""

import codecs
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from gpugeo.errors import InputError, pasted_character

LARGEST_FILE = 1 << 20
DEEPEST_NESTING = 32
MOST_VALUES = 20_000
"""With aliases written out."""

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = LARGEST_FILE) -> str:
    """UTF-8, UTF-16, UTF-32 or Latin-1, with any line ends."""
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
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


class _Loader(yaml.SafeLoader):
    """YAML 1.2's plain values, in which 1e4 is a number, 010 is ten and `no` is a word."""

    yaml_implicit_resolvers: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for name, _ in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"line {name.start_mark.line + 1}: a key must be a word.")
            if name.value in seen:
                line = name.start_mark.line + 1
                raise InputError(f"line {line}: '{name.value}' is given twice. Remove one.")
            seen.add(name.value)
        return super().construct_mapping(node, deep)


_PLAIN_VALUES = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?\d{1,300}",
    "float": r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)",
    "merge": r"<<",
}
for _kind, _pattern in _PLAIN_VALUES.items():
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_kind}", re.compile(f"(?:{_pattern})$"), None
    )
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value))


def _check_extent(text: str) -> None:
    """Count values and nesting on the event stream, before anything is built."""
    anchors: dict[str | None, tuple[int, int]] = {}
    open_: list[list[Any]] = [[None, 0, 0]]
    values = 0
    for event in yaml.parse(text, _Loader):
        where = f"line {event.start_mark.line + 1 if event.start_mark else 1}"
        if getattr(event, "tag", None) not in (None, "tag:yaml.org,2002:str"):
            raise InputError(f"{where}: a model file is plain data. Remove the tag.")
        size = height = 0
        if isinstance(event, yaml.CollectionStartEvent):
            open_.append([event.anchor, values, 0])
            size = 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, inner = open_.pop()
            anchors[anchor], height = (values - before, inner + 1), inner + 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors or any(event.anchor == o[0] for o in open_):
                raise InputError(f"{where}: *{event.anchor} names no finished anchor. Remove it.")
            size, height = anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // 100
            anchors[event.anchor] = size, 0
        values += size
        open_[-1][2] = max(open_[-1][2], height)
        if len(open_) - 1 + height > DEEPEST_NESTING:
            raise InputError(f"{where}: nested more than {DEEPEST_NESTING} deep. Flatten it.")
        if values > MOST_VALUES:
            raise InputError(f"{where}: more than the limit of {MOST_VALUES} values. Shorten it.")


def _untabbed(line: str) -> str:
    """PyYAML takes no tab as a blank. One that indents stays, since its depth is ambiguous."""
    indent = len(line) - len(line.lstrip(" \t"))
    is_idle = line[indent:][:1] in ("", "#")
    return (" " * indent if is_idle else line[:indent]) + line[indent:].replace("\t", " ")


def parse_yaml(text: str) -> Any:
    text = "\n".join(map(_untabbed, text.split("\n")))
    try:
        _check_extent(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        # YAML often notices a fault one line late.
        nearby = "".join(row.partition("#")[0] for row in text.splitlines()[:line][-2:])
        fix = pasted_character(nearby) or (
            "Indent with blanks, and put quotes around a formula or ${...} inside brackets."
        )
        raise InputError(f"line {line} is not valid YAML ({error.problem}). {fix}") from None
    except yaml.YAMLError:
        raise InputError("holds characters that YAML forbids. Save it as plain text.") from None


def dump_yaml(tree: Any) -> str:
    return yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, allow_unicode=True)
