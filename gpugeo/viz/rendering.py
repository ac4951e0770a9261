"""The rendering of a Matplotlib figure into the bytes of an image file."""

import io
import warnings
from typing import Any

DEFAULT_DPI = 130
"""The resolution of a run's final picture and of a report's figures, in dots per inch."""


def render_figure(figure: Any, file_format: str = "png", dpi: int = DEFAULT_DPI) -> bytes:
    """Return the contents of a PNG, PDF or SVG file that shows `figure`."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A model's name may hold characters that the font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()
