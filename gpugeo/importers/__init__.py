"""Importers: the input files of other codes, translated into models."""
