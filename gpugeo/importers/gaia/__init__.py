"""The importer of GAIA's `.ini` files, and the export to its output format."""
