// Between a continuous Q1 pressure at the corners and its P1 part in each cell.
//
// corners: (nodes,); modes: (cells, DIM + 1); the rest as in operator.cu

constexpr int COMPONENTS = 1;
constexpr bool USES_VALUES = false;
#include "cell.cuh"

constexpr int MODES = DIM + 1;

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
    lanes own[MODES];
    UNROLL for (int k = 0; k < MODES; ++k) own[k] = load_cells(modes + k, cells + batch * LANES, MODES);
    FOR_TEAM(n, NODES) {
      lanes sum = {};
      UNROLL for (int k = 0; k < MODES; ++k) sum += corner_weight(n, k) * own[k];
      VALUES(work)[0][tables.slot[n]] = sum;
    }
    SYNC;
    scatter(work, corners, nodes, cells, batch);
  }
}

POINT_KERNEL(8192) clear(RANGE, real* vector) { FOR_EACH(i) vector[i] = 0; }
