// The product of a compressed sparse row (CSR) matrix with each of a field's WIDTH components. It
// serves multigrid transfers and integrals over walls.
//
// starts: (rows + 1,); columns, weights: (nonzeros,)
#include "portable.cuh"

// result = matrix vector. vector: (columns, WIDTH); result: (rows, WIDTH)
POINT_KERNEL(1024) multiply_rows(RANGE, const int* starts, const int* columns, const real* weights,
                                 const real* vector, real* result) {
  FOR_EACH(row) {
    real sum[WIDTH] = {};
    for (int k = starts[row]; k < starts[row + 1]; ++k) {
      SHORT_LOOP;
      UNROLL for (int c = 0; c < WIDTH; ++c)
        sum[c] += weights[k] * vector[Index(columns[k]) * WIDTH + c];
    }
    UNROLL for (int c = 0; c < WIDTH; ++c) result[row * WIDTH + c] = sum[c];
  }
}
