"""Finite element spaces and the operators on them."""
