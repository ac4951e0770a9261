"""The Stokes equations: right-hand side, nonlinear solvers and solution fields."""
