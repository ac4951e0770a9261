"""Each parser written here, as a function of bytes that may raise only InputError.

As a script it fuzzes them with Atheris: cd tests && python -m support.parsers -max_total_time=300
"""

import contextlib
import os
import sys
import tempfile
import warnings
from pathlib import Path


def formula(path):
    from gpugeo.config.checks.dimensions import check_dimensions
    from gpugeo.config.parsing.files import read_text
    from gpugeo.config.parsing.formula import variables_of

    variables_of(text := read_text(path))
    check_dimensions(text, None, {})


def parsers():
    """Each by name, with a good file for it."""
    import numpy as np

    import gpugeo
    from gpugeo.config.parsing.tables import read_table
    from gpugeo.importers.douar.model import translate_douar
    from gpugeo.importers.gaia.export import grid_for
    from gpugeo.importers.gaia.model import translate_gaia
    from gpugeo.store.gaia_grid import read_grid, write_grid
    from gpugeo.store.gaia_output import read_temperature, write_output
    from support import legacy_files

    grid = grid_for(gpugeo.Model(mesh=gpugeo.Mesh(cells=(2, 1))))
    for name in ("good.grid", "good.ascii"):
        write_grid(Path(name), grid)
    for name in ("binary", "text"):
        fields = {"v": np.ones((12, 2)), "T": np.ones(12)}
        write_output(Path(name), grid, 0.0, fields, {"GridFile": "good.grid"}, name == "text")
    return {
        "formula": (
            formula,
            b"where(x < 2 km, sin(pi * z / 1 m)^2, 1.d-3) if not t else -max(4, 3)",
        ),
        "table": (read_table, b"height;T\n0;1,5\n1;2e3\n"),
        "ini": (translate_gaia, legacy_files.BLANKENBACH.encode()),
        "douar": (translate_douar, legacy_files.LAYERS.encode()),
        "grid": (lambda path: read_grid(path).mesh(), Path("good.grid").read_bytes()),
        "ascii_grid": (lambda path: read_grid(path).mesh(), Path("good.ascii").read_bytes()),
        "output": (read_temperature, Path("binary").read_bytes()),
        "ascii_output": (read_temperature, Path("text").read_bytes()),
    }


def accepts(parser, data):
    from gpugeo import InputError

    Path("input").write_bytes(data)
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        parser(Path("input"))
        return True
    return False


if __name__ == "__main__":
    import atheris

    os.chdir(tempfile.mkdtemp())
    with atheris.instrument_imports(include=["gpugeo"]):
        table = list(parsers().values())
    Path("corpus").mkdir()
    for number, (_, sample) in enumerate(table):
        Path("corpus", str(number)).write_bytes(bytes([number]) + sample)
    atheris.Setup(
        [*sys.argv, "-timeout=5", "-malloc_limit_mb=256", "corpus"],
        lambda data: data and accepts(table[data[0] % len(table)][0], data[1:]),
    )
    atheris.Fuzz()
