"""`gpugeo export`."""

from argparse import Namespace

from gpugeo.errors import InputError
from gpugeo.store.folder import RunFolder
from gpugeo.store.vtk import export_series


def export(options: Namespace) -> None:
    folder = RunFolder.existing(options.folder)
    if not folder.fields.exists():
        raise InputError("has no saved fields yet. Let the run finish.", source=options.folder)
    for store in (
        store
        for store in (folder.fields, folder.particles, folder.surfaces, folder.topography)
        if store.exists()
    ):
        print(f"Wrote {export_series(store, folder.export)}. Open it in ParaView or pyvista.")
