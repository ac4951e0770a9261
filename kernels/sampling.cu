// The evaluation of nodal fields at given places, and hanging-node constraints on element matrices.
// These kernels take one cell at a time, not batches.
//
// cells: (n,); places: (n, DIM), reference coordinates from 0 to 1
// masks: (mesh cells,), as in hanging.cuh
#include "hanging.cuh"

// Sets `weights`, at `tables.slot`, to the shape functions at `place`, with hanging constraints.
INLINE void weights_at(const double* place, int mask, double (&weights)[POINTS]) {
  double line[DIM][3];
  UNROLL for (int a = 0; a < DIM; ++a) {
    const double t = place[a];
    line[a][0] = DEGREE == 2 ? (1 - t) * (1 - 2 * t) : 1 - t;
    line[a][1] = DEGREE == 2 ? 4 * t * (1 - t) : 0;
    line[a][2] = DEGREE == 2 ? t * (2 * t - 1) : t;
  }
  UNROLL for (int q = 0; q < POINTS; ++q)
    weights[q] = line[0][q % 3] * line[1][q / 3 % 3] * (DIM == 3 ? line[DIM - 1][q / 9] : 1);
  constrain_weights(mask, weights);
}

// Sets weights (n, NODES) to those that interpolate from the nodes in the cell's table.
POINT_KERNEL(1024) shape_weights(RANGE, const int* cells, const double* places, const int* masks,
                                 double* weights) {
  FOR_EACH(k) {
    double cell_weights[POINTS];
    weights_at(places + k * DIM, masks[cells[k]], cell_weights);
    for (int n = 0; n < NODES; ++n) weights[k * NODES + n] = cell_weights[tables.slot[n]];
  }
}

// Sets values (n, width) to field (mesh nodes, width) at the places. nodes: (mesh cells, NODES)
POINT_KERNEL(1024) sample(RANGE, const int* cells, const double* places, const int* masks,
                          const int* nodes, Index width, const double* field, double* values) {
  FOR_EACH(k) {
    double cell_weights[POINTS];
    weights_at(places + k * DIM, masks[cells[k]], cell_weights);
    const int* cell_nodes = nodes + Index(cells[k]) * NODES;
    for (Index c = 0; c < width; ++c) {
      double sum = 0;
      for (int n = 0; n < NODES; ++n)
        sum += cell_weights[tables.slot[n]] * field[cell_nodes[n] * width + c];
      values[k * width + c] = sum;
    }
  }
}

// Applies the hanging-node constraints C^T along the NODES axis of matrices
// (mesh cells, before, NODES, after), in place. One item is one (cell, before, after).
POINT_KERNEL(2048) constrain_matrices(RANGE, const int* masks, Index before, Index after,
                                      double* matrices) {
  FOR_EACH(item) {
    const int mask = masks[item / (before * after)];
    if (!(mask & HANGING_LINES)) continue;
    double* line = matrices + item / after * NODES * after + item % after;
    double cell_weights[POINTS] = {};
    for (int n = 0; n < NODES; ++n) cell_weights[tables.slot[n]] = line[n * after];
    constrain_weights(mask, cell_weights);
    for (int n = 0; n < NODES; ++n) line[n * after] = cell_weights[tables.slot[n]];
  }
}
