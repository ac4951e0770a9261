"""A model as typed dataclasses, and the ways to write one."""
