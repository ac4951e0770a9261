"""Runs: the time loop, the steady solver and their diagnostics."""
