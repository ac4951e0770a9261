// Constraints that a mask cannot express.
#include "portable.cuh"

// Each listed node's vector is multiplied by its own matrix, which removes the flow through an
// oblique wall. projectors: (n, DIM, DIM); vector: (nodes, DIM)
POINT_KERNEL(4096) project_nodes(RANGE, const int* nodes, const double* projectors, real* vector) {
  FOR_EACH(k) {
    real* own = vector + Index(nodes[k]) * DIM;
    double result[DIM] = {};
    UNROLL for (int a = 0; a < DIM; ++a) UNROLL for (int b = 0; b < DIM; ++b)
      result[a] += projectors[(k * DIM + a) * DIM + b] * own[b];
    UNROLL for (int a = 0; a < DIM; ++a) own[a] = real(result[a]);
  }
}

// vector -= amount[0] * direction
POINT_KERNEL(8192) subtract_multiple(RANGE, const double* __restrict__ amount,
                                     const real* __restrict__ direction, real* __restrict__ vector) {
  FOR_EACH(i) vector[i] -= real(amount[0]) * direction[i];
}
