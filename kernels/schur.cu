// The approximation of the Schur complement by the pressure mass matrix, weighted by 1 / viscosity.
//
// The pressure is discontinuous, so each cell has a block of its own: M_ij is the integral of psi_i
// psi_j / eta, over the MODES basis functions of pressure.cuh.
#include "geometry.cuh"

constexpr int MODES = DIM + 1;

// Sets inverses (MODES, MODES, cells) to each cell's M^-1.
// viscosity: (cells, POINTS); shapes: (cells, GEOMETRY_ROWS), not packed
POINT_KERNEL(256) invert_masses(RANGE, Index cells, const double* shapes, const double* viscosity,
                                double* inverses) {
  FOR_EACH(cell) {
    double mass[MODES][MODES] = {};
    NO_UNROLL for (int q = 0; q < POINTS; ++q) {
      const double* geometry = shapes + cell * GEOMETRY_ROWS;
      double mode[MODES] = {1};
      double weight = CURVED ? geometry[DIM * DIM * POINTS + q] : tables.weight[q];
      FOR_AXES(a) {
        mode[a + 1] = CURVED ? geometry[(DIM * DIM + 1 + a) * POINTS + q] : tables.centred[q][a];
        if (!CURVED) weight *= geometry[a];
      }
      weight /= viscosity[cell * POINTS + q];
      UNROLL for (int i = 0; i < MODES; ++i) UNROLL for (int j = 0; j < MODES; ++j)
        mass[i][j] += weight * mode[i] * mode[j];
    }
    // One soft point can outweigh the rest by more than float64's digits, and leave M of rank one.
    // This shift keeps it invertible.
    UNROLL for (int i = 1; i < MODES; ++i) mass[i][i] += 1e-14 * mass[0][0];
    // Gauss-Jordan in place; a positive definite matrix needs no pivoting.
    UNROLL for (int p = 0; p < MODES; ++p) {
      const double inverse_pivot = 1 / mass[p][p];
      mass[p][p] = 1;
      UNROLL for (int j = 0; j < MODES; ++j) mass[p][j] *= inverse_pivot;
      UNROLL for (int i = 0; i < MODES; ++i) if (i != p) {
        const double factor = mass[i][p];
        mass[i][p] = 0;
        UNROLL for (int j = 0; j < MODES; ++j) mass[i][j] -= factor * mass[p][j];
      }
    }
    UNROLL for (int i = 0; i < MODES; ++i) UNROLL for (int j = 0; j < MODES; ++j)
      inverses[(i * MODES + j) * cells + cell] = mass[i][j];
  }
}

// pressure = factor * M^-1 residual, both (cells, MODES)
POINT_KERNEL(2048) solve_masses(RANGE, Index cells, const double* inverses, double factor,
                                const double* residual, real* pressure) {
  FOR_EACH(cell) UNROLL for (int i = 0; i < MODES; ++i) {
    double sum = 0;
    UNROLL for (int j = 0; j < MODES; ++j)
      sum += inverses[(i * MODES + j) * cells + cell] * residual[cell * MODES + j];
    pressure[cell * MODES + i] = real(factor * sum);
  }
}

// Sets the pressure to zero in cells with no rock. rock_fraction: (cells,)
POINT_KERNEL(4096) clear_void(RANGE, const double* rock_fraction, real* pressure) {
  FOR_EACH(cell) if (rock_fraction[cell] == 0)
    UNROLL for (int i = 0; i < MODES; ++i) pressure[cell * MODES + i] = 0;
}
