"""`gpugeo export`, which writes a run's stored fields as VTK files or in GAIA's formats."""

from argparse import Namespace

from gpugeo.errors import InputError
from gpugeo.store.folder import RunFolder
from gpugeo.store.stored_run import StoredRun
from gpugeo.store.vtk import export_series


def export(options: Namespace) -> None:
    """Export every saved time of a run, in the format that the options ask for."""
    folder = RunFolder.existing(options.folder)
    if not folder.fields.exists():
        raise InputError("has no saved fields yet. Let the run finish.", source=options.folder)
    if options.format == "vtk":
        _export_for_vtk(folder, options)
    else:
        _export_for_gaia(folder, options)


def _export_for_vtk(folder: RunFolder, options: Namespace) -> None:
    """Write one VTK time series for each store that the run has."""
    if options.codes:
        raise InputError("are for GAIA's output. Add --format gaia.", "--codes")
    for store in (folder.fields, folder.particles, folder.surfaces, folder.topography):
        if store.exists():
            written = export_series(store, folder.export)
            print(f"Wrote {written}. Open it in ParaView or pyvista.")


def _export_for_gaia(folder: RunFolder, options: Namespace) -> None:
    """Write GAIA's grid file, and its output files beside that."""
    from gpugeo.importers.gaia.export import export_gaia

    model = StoredRun(folder.path).model
    as_ascii = options.format == "gaia-ascii"
    grid, *outputs = export_gaia(folder, model, options.codes, as_ascii)
    print(f"Wrote {grid}, and beside it {len(outputs)} output file(s), up to {outputs[-1].name}.")
