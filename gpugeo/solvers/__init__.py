"""Linear solvers, and acceleration of fixed-point iterations."""
