"""A run's folder: what is written there, and reading it back."""

FORMAT_VERSION = 1
"""Of `fields.zarr` and the checkpoint. A change needs a migration, and a test of it."""
