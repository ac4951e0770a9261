"""Verification: published benchmark values, the kernels' self-check, and throughput."""
