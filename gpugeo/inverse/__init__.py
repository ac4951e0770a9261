"""Runs as JAX functions, with derivatives by the adjoint method.

J is the scalar that the user differentiates, such as a misfit. A name like `dj_du` is dJ/du, which
JAX calls the cotangent of u. Start at `bridge.py`, which calls one of the `schemes.py`; those call
`stokes_adjoint.py` and `heat_adjoint.py`.
"""
