"""Parsers of YAML, overrides, formulas, units and tables."""
