"""The building blocks of a self-contained HTML page. All plain text is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from gpugeo.viz.rendering import render_figure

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
"""The content security policy, under which the browser runs no script and fetches nothing."""

SCREEN_PIXELS_PER_INCH = 76
"""The CSS pixels that an inch of a figure takes up on the page."""


def element(tag: str, text: object, css_class: str = "") -> str:
    """Return the HTML element `tag` around the escaped `text`."""
    attributes = f" class={css_class}" if css_class else ""
    return f"<{tag}{attributes}>{escape(str(text))}</{tag}>"


def _table_cell(value: Any) -> str:
    return element("td", f"{value:.6g}" if isinstance(value, float) else value)


def table(rows: Iterable[Iterable[Any]], header: Sequence[str] = ()) -> str:
    """Return an HTML table, in which floats have six significant digits."""
    lines = []
    if header:
        lines.append("".join(element("th", name) for name in header))
    for row in rows:
        lines.append("".join(_table_cell(value) for value in row))
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table>{body}</table>"


def picture(figure: Any, description: str) -> str:
    """Return an image element that embeds a Matplotlib figure, with `description` as alt text."""
    data = base64.b64encode(render_figure(figure)).decode()
    width = round(SCREEN_PIXELS_PER_INCH * figure.get_figwidth())
    return f'<img alt="{escape(description)}" width="{width}" src="data:image/png;base64,{data}">'


def collapsible(title: str, content: str) -> str:
    """Return an element that hides the HTML `content` until its `title` is clicked."""
    return f"<details>{element('summary', title)}{content}</details>"


def page(title: str, introduction: Sequence[str], sections: dict[str, list[str]]) -> str:
    """Return a whole page. `sections` maps headings to HTML parts; empty sections are left out."""
    body = [element("h2", name) + "\n".join(parts) for name, parts in sections.items() if parts]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<link rel="icon" href="data:,">{element("title", title)}<style>{_STYLE}</style>'
    )
    lines = ['<!DOCTYPE html><html lang="en">', head, element("h1", title), *introduction, *body]
    return "\n".join([*lines, "</html>\n"])
