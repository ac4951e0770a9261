"""Where the kernels and the shipped configs lie."""

from pathlib import Path


def resource_folder(name: str) -> Path:
    """Return the folder `kernels` or `configs`, in an installed package or a checkout's root."""
    package = Path(__file__).resolve().parent
    return package / name if (package / name).is_dir() else package.parent / name
