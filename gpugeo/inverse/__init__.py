"""Runs as JAX functions, with derivatives by the adjoint method."""
