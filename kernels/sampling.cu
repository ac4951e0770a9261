// Fields at given places in cells, and hanging nodes for what is not done in batches.
//
// cells: (n,); places: (n, DIM), from 0 to 1 in the cell; masks: (mesh cells,)
#include "hanging.cuh"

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

// weights: (n, NODES), on the nodes that the cell's table names
POINT_KERNEL(1024) shape_weights(RANGE, const int* cells, const double* places, const int* masks,
                                 double* weights) {
  FOR_EACH(k) {
    double own[POINTS];
    weights_at(places + k * DIM, masks[cells[k]], own);
    for (int n = 0; n < NODES; ++n) weights[k * NODES + n] = own[tables.slot[n]];
  }
}

// nodes: (mesh cells, NODES); field: (mesh nodes, width); values: (n, width)
POINT_KERNEL(1024) sample(RANGE, const int* cells, const double* places, const int* masks,
                          const int* nodes, Index width, const double* field, double* values) {
  FOR_EACH(k) {
    double own[POINTS];
    weights_at(places + k * DIM, masks[cells[k]], own);
    const int* named = nodes + Index(cells[k]) * NODES;
    for (Index c = 0; c < width; ++c) {
      double sum = 0;
      for (int n = 0; n < NODES; ++n) sum += own[tables.slot[n]] * field[named[n] * width + c];
      values[k * width + c] = sum;
    }
  }
}

// matrices = C^T matrices along one axis, for matrices (mesh cells, before, NODES, after).
// One item is one (cell, before, after).
POINT_KERNEL(2048) constrain_matrices(RANGE, const int* masks, Index before, Index after,
                                      double* matrices) {
  FOR_EACH(item) {
    const int mask = masks[item / (before * after)];
    if (!(mask & HANGING_LINES)) continue;
    double* line = matrices + item / after * NODES * after + item % after;
    double own[POINTS] = {};
    for (int n = 0; n < NODES; ++n) own[tables.slot[n]] = line[n * after];
    constrain_weights(mask, own);
    for (int n = 0; n < NODES; ++n) line[n * after] = own[tables.slot[n]];
  }
}
