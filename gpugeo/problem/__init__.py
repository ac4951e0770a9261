"""A model set up on a mesh, and the state of a run between two steps."""
