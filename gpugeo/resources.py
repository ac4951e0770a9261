"""Where the kernels and the shipped configs lie."""

from pathlib import Path


def resource_folder(name: str) -> Path:
    """`kernels` or `configs`: inside an installed package, or at the root of a checkout."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
