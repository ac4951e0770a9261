"""Meshes as flat device arrays."""
