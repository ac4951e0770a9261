"""The input files of GAIA and DOUAR, translated into models."""
