"""Lagrangian particles, which other codes call tracers or markers.

`swarm` defines how they are stored and projected to the quadrature points, `seeding` creates them,
`locator` finds their cells, `advection` moves them, and `population` splits and merges them.
"""
