// The transfer Z from a continuous Q1 pressure to the discontinuous P1 pressure, and its transpose.
// Z keeps the constant and linear parts of the Q1 field in each cell.
//
// corners: (nodes,), the Q1 values; modes: (cells, MODES); the rest as in operator.cu

constexpr int COMPONENTS = 1;
constexpr bool USES_VALUES = false;
#include "cell.cuh"

constexpr int MODES = DIM + 1;

// Returns an entry of a cell's Z. Mode 0 is the mean of the corners, and mode a + 1 is half the
// difference between the means of the two faces across axis a.
INLINE real corner_weight(int corner, int mode) {
  return (mode == 0 || corner >> (mode - 1) & 1 ? real(1) : real(-1)) / NODES;
}

// modes += factor * Z corners
CELL_KERNEL add_to_modes(RANGE, const int* cells, const int* nodes, double factor,
                         const real* corners, real* modes) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    gather(work, corners, nodes, batch);
    FOR_TEAM(mode, MODES) {
      lanes sum = load_cells(modes + mode, cells + batch * LANES, MODES);
      UNROLL for (int n = 0; n < NODES; ++n)
        sum += real(factor) * corner_weight(n, mode) * VALUES(work)[0][tables.slot[n]];
      store_cells(modes + mode, cells + batch * LANES, MODES, sum);
    }
  }
}

// corners += Z^T modes
CELL_KERNEL add_to_corners(RANGE, const int* cells, const int* nodes, const double* modes,
                           real* corners) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    lanes cell_modes[MODES];
    UNROLL for (int k = 0; k < MODES; ++k)
      cell_modes[k] = load_cells(modes + k, cells + batch * LANES, MODES);
    FOR_TEAM(n, NODES) {
      lanes sum = {};
      UNROLL for (int k = 0; k < MODES; ++k) sum += corner_weight(n, k) * cell_modes[k];
      VALUES(work)[0][tables.slot[n]] = sum;
    }
    SYNC;
    scatter(work, corners, nodes, cells, batch);
  }
}

// vector = 0
POINT_KERNEL(8192) clear(RANGE, real* vector) { FOR_EACH(i) vector[i] = 0; }
