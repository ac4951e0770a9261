"""Boundary conditions: Dirichlet and Neumann segments, inflow and outflow."""
