// Dot products, norms and dense matrix-vector products, summed in the fixed order of reduce.cuh.
//
// Vectors are (size,). partial: (chunks,), a sum for each CHUNK entries, which `sum_rows` adds up.
#include "reduce.cuh"

// partial[chunk] = sum over the chunk of left * right
CHUNK_KERNEL(8) dot_chunks(RANGE, Index size, const real* left, const real* right,
                           double* partial) {
  FOR_CHUNKS(chunk) {
    const Index end = chunk_end(chunk, size);
    Strip share = {};
    FOR_STRIPS(i, chunk * CHUNK, end) share += load_strip(left, i, end) * load_strip(right, i, end);
    const double sum = sum_strips(share);
    BLOCK_LEADER partial[chunk] = sum;
  }
}

// sums[row] = sum of rows[row, :]; rows: (rows, length)
CHUNK_KERNEL(64) sum_rows(RANGE, Index length, const double* rows, double* sums) {
  FOR_CHUNKS(row) {
    const double sum = sum_range(rows + row * length, length);
    BLOCK_LEADER sums[row] = sum;
  }
}

// result = matrix vector; matrix: (size, size)
CHUNK_KERNEL(128) dense_product(RANGE, Index size, const double* matrix, const real* vector,
                                real* result) {
  FOR_CHUNKS(row) {
    Strip share = {};
    FOR_STRIPS(i, 0, size)
      share += load_strip(matrix + row * size, i, size) * load_strip(vector, i, size);
    const double sum = sum_strips(share);
    BLOCK_LEADER result[row] = real(sum);
  }
}

// partial[chunk] = sum over the chunk of (vector / scale)^2, where scale is not 0
CHUNK_KERNEL(8) unscaled_squares(RANGE, Index size, const double* scale, const double* vector,
                                 double* partial) {
  FOR_CHUNKS(chunk) {
    const Index end = chunk_end(chunk, size);
    Strip share = {};
    FOR_STRIPS(i, chunk * CHUNK, end) {
      const Strip divisor = load_strip(scale, i, end);
      const Strip quotient = divisor == 0 ? Strip{} : load_strip(vector, i, end) / divisor;
      share += quotient * quotient;
    }
    const double sum = sum_strips(share);
    BLOCK_LEADER partial[chunk] = sum;
  }
}
