"""Field sources: the numbers, formulas, functions and files from which a model takes values."""
