"""The importer of DOUAR's input files."""
