"""A run from start to summary: the driver, its output, restart, ensembles and ranks."""
