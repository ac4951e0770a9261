"""The memory traffic and flops of the hot 3-D kernels, counted from their source.

Costs are for a cell of a large mesh, which has 8 Q2 nodes, 1 Q1 node and 28 Stokes unknowns.
Bytes count each array once, and twice if it is read and written. A multiply-add is two flops.
"""

from dataclasses import dataclass, field

import numpy as np

UNKNOWNS = 28
"""The Stokes unknowns of a cell: 3 velocities at each of 8 nodes, and 4 pressure modes."""

# Flops of the 1-D operations of kernels/basis.cuh, and of their transposes, on 27 lines of each
# of 3 components; then of the work at a point, and of the sums at the nodes.
Q2_SWEEPS = 81 * (10 + 8 + 7 + 12)
Q1_SWEEPS = 57 * (7 + 8) + 81 * (1 + 4)
VISCOUS_POINT = 9 + 2 + 18 + 9
PRESSURE_POINT = 7 + 3 + 3 + 7


@dataclass(frozen=True)
class Cost:
    """The costs for one cell of a kernel in `kernels/<file>.cu`, compiled with `constants`."""

    file: str
    kernel: str
    precision: type
    cell_bytes: float
    cell_flops: float
    constants: dict[str, int | str] = field(default_factory=dict)

    def bound(self, bandwidth: float, flops: float) -> float:
        """Return the roofline in unknowns a second, given a device's bytes and flops a second."""
        return UNKNOWNS / max(self.cell_bytes / bandwidth, self.cell_flops / flops)


def _viscous(degree: int) -> dict[str, int | str]:
    """Return the constants of the plain viscous form, on Cartesian cells of this degree."""
    plain = dict.fromkeys(("TANGENT", "LAMINATE", "DAMPING", "DRAG", "CURVED"), 0)
    return {"FORM": "viscous", "DIM": 3, "DEGREE": degree, **plain}


COSTS = {
    "Stokes, float64": Cost(
        file="stokes",
        kernel="add_stokes",
        precision=np.float64,
        cell_bytes=8 * (3 * 24 + 2 * 4 + 27 + 3) + 4 * 29,
        cell_flops=Q2_SWEEPS + 27 * (VISCOUS_POINT + PRESSURE_POINT) + 81,
        constants=_viscous(2),
    ),
    "viscous Q2, float32": Cost(
        file="operator",
        kernel="add_action",
        precision=np.float32,
        cell_bytes=4 * (3 * 24 + 27 + 3) + 4 * 29,
        cell_flops=Q2_SWEEPS + 27 * VISCOUS_POINT + 81,
        constants=_viscous(2),
    ),
    "viscous Q1, float32": Cost(
        file="operator",
        kernel="add_action",
        precision=np.float32,
        cell_bytes=4 * (3 * 3 + 27 + 3) + 4 * 10,
        cell_flops=Q1_SWEEPS + 27 * VISCOUS_POINT + 24,
        constants=_viscous(1),
    ),
    "Chebyshev update, float32": Cost(
        file="smoother",
        kernel="next_step",
        precision=np.float32,
        cell_bytes=24 * 4 * 6,
        cell_flops=24 * 5,
    ),
    "restriction, float32": Cost(
        file="sparse",
        kernel="multiply_rows",
        precision=np.float32,
        cell_bytes=4 * (24 + 3 + 2 * 27 + 1),
        cell_flops=27 * 6,
        constants={"WIDTH": 3},
    ),
    "projections on 15 float64 vectors": Cost(
        file="krylov",
        kernel="project",
        precision=np.float64,
        cell_bytes=UNKNOWNS * 8 * 18,
        cell_flops=UNKNOWNS * 61,
    ),
    "orthogonalising to them": Cost(
        file="krylov",
        kernel="orthogonalise",
        precision=np.float64,
        cell_bytes=UNKNOWNS * 8 * 17,
        cell_flops=UNKNOWNS * 32,
    ),
}
