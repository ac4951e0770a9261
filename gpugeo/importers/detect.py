"""Loading a model from a file, whose format (YAML, GAIA or DOUAR) is detected."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from gpugeo.config import loading
from gpugeo.config.model import Model
from gpugeo.config.parsing.files import read_text
from gpugeo.errors import InputError
from gpugeo.importers.keys import Translation

# A line that sets one of these keys identifies the format.
_DOUAR_KEY = re.compile(
    r"^[ \t]*(leveluniform_oct|nmat|nstep)[ \t]*=", re.MULTILINE | re.IGNORECASE
)
_GAIA_KEY = re.compile(r"^[ \t]*(GridFile|MCInit)[ \t]*=", re.MULTILINE | re.IGNORECASE)


def translate(path: Path) -> Translation | None:
    """Return the translation of a GAIA or DOUAR input file, or None if the file is neither."""
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        return None
    text = read_text(path)
    if suffix == ".ini" or _GAIA_KEY.search(text):
        from gpugeo.importers.gaia.model import translate_gaia

        return translate_gaia(path)
    if _DOUAR_KEY.search(text):
        from gpugeo.importers.douar.model import translate_douar

        return translate_douar(path)
    return None


def build_model(translation: Translation, path: Path, overrides: Sequence[str] = ()) -> Model:
    """Return the checked model that the translation of the file `path` describes."""
    try:
        return loading.with_absolute_paths(loading.compose(translation.tree, overrides))
    except InputError as error:
        # The error names one of gpugeo's keys, which the user will not find in the file itself.
        error.source = error.source or f"{path}, as gpugeo convert prints it"
        raise


def load(source: str | Path, overrides: Sequence[str] = ()) -> Model:
    """Return the model of a shipped case, given by name, or of a YAML, GAIA or DOUAR file.

    Each of the `overrides` sets a key, as in `time.end=0.1`.
    """
    path = loading.model_file(source)
    translation = translate(path)
    if translation is None:
        return loading.load(source, overrides)
    for warning in translation.warnings:
        warnings.warn(warning, stacklevel=2)
    return build_model(translation, path, overrides)
