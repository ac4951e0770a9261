// Projections that a Dirichlet mask cannot express: free slip on oblique walls, and the removal of
// a null-space direction.
#include "portable.cuh"

// Multiplies the vector at each of `nodes` (n,) by its own projector, which removes the flow
// through an oblique wall. projectors: (n, DIM, DIM); vector: (mesh nodes, DIM)
POINT_KERNEL(4096) project_nodes(RANGE, const int* nodes, const double* projectors, real* vector) {
  FOR_EACH(k) {
    real* own = vector + Index(nodes[k]) * DIM;
    double result[DIM] = {};
    UNROLL for (int a = 0; a < DIM; ++a) UNROLL for (int b = 0; b < DIM; ++b)
      result[a] += projectors[(k * DIM + a) * DIM + b] * own[b];
    UNROLL for (int a = 0; a < DIM; ++a) own[a] = real(result[a]);
  }
}

// vector -= amount[0] * direction. The amount is an array, so that it can stay on the device.
POINT_KERNEL(8192) subtract_multiple(RANGE, const double* __restrict__ amount,
                                     const real* __restrict__ direction, real* __restrict__ vector) {
  FOR_EACH(i) vector[i] -= real(amount[0]) * direction[i];
}
