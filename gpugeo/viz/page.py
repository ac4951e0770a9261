"""The parts of an HTML page that needs no other file. All text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from gpugeo.viz.final import rendered

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ccd3db; font-size: 1.2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6rem 0 }
th, td { padding: .12rem 1.2rem .12rem 0; text-align: left; border-bottom: 1px solid #e8ecf0 }
img { max-width: 100%; max-height: 44rem; vertical-align: top; margin: .3rem 0 }
pre { background: #f4f6f8; padding: .8rem; white-space: pre-wrap; font-size: 13px }
.alert { background: #fdf0ee; border-left: 4px solid #b3261e; padding: .5rem .8rem }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def element(tag: str, text: object, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' * bool(kind)}>{escape(str(text))}</{tag}>"


def table(rows: Iterable[Iterable[Any]], header: Sequence[str] = ()) -> str:
    lines = ["".join(element("th", name) for name in header)] * bool(header)
    for row in rows:
        lines.append("".join(element("td", f"{v:.6g}" if isinstance(v, float) else v) for v in row))
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def picture(figure: Any, description: str) -> str:
    data, width = base64.b64encode(rendered(figure)).decode(), round(76 * figure.get_figwidth())
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{data}">'


def folded(title: str, content: str) -> str:
    return f"<details>{element('summary', title)}{content}</details>"


def page(title: str, introduction: Sequence[str], sections: dict[str, list[str]]) -> str:
    """A section with no parts is left out."""
    body = [element("h2", name) + "\n".join(parts) for name, parts in sections.items() if parts]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<link rel="icon" href="data:,">{element("title", title)}<style>{_STYLE}</style>'
    )
    lines = ['<!DOCTYPE html><html lang="en">', head, element("h1", title), *introduction, *body]
    return "\n".join([*lines, "</html>\n"])
