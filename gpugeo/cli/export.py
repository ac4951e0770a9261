"""`gpugeo export`."""

from argparse import Namespace

from gpugeo.errors import InputError
from gpugeo.store.folder import RunFolder
from gpugeo.store.stored_run import StoredRun
from gpugeo.store.vtk import export_series


def export(options: Namespace) -> None:
    folder = RunFolder.existing(options.folder)
    if not folder.fields.exists():
        raise InputError("has no saved fields yet. Let the run finish.", source=options.folder)
    if options.format != "vtk":
        return _for_gaia(folder, options)
    if options.codes:
        raise InputError("are for GAIA's output. Add --format gaia.", "--codes")
    for store in (
        store
        for store in (folder.fields, folder.particles, folder.surfaces, folder.topography)
        if store.exists()
    ):
        print(f"Wrote {export_series(store, folder.export)}. Open it in ParaView or pyvista.")
    return None


def _for_gaia(folder: RunFolder, options: Namespace) -> None:
    from gpugeo.importers.gaia.export import export_gaia

    model = StoredRun(folder.path).model
    grid, *outputs = export_gaia(folder, model, options.codes, options.format == "gaia-ascii")
    print(f"Wrote {grid}, and beside it {len(outputs)} output file(s), up to {outputs[-1].name}.")
