"""The output registry: every quantity that a run writes, or that a formula can read of it.

An entry in `fields.py` or `columns.py` is all that a new output needs. The columns of
`diagnostics.csv`, the snapshots, the variables of formulas, the reserved names, the units and
the manual's tables all come from these entries.

The registry lies in `config` because a model is checked against it before NumPy is imported. It
sees a run only through the protocols of `protocols.py`, which `postprocess` implements.
"""
