"""Adaptive mesh refinement: criteria, marking, and the metric for remeshing."""
