// The vector work of flexible GMRES, on a system whose rows are scaled by `scale` (size,).
//
// An Arnoldi step is `normalise`, the preconditioner, `keep_direction`, the operator, and then the
// kernels from `project` to `finish_norm`. Its number k is step[0], on the device, so that one
// recorded graph serves every step.
//
// basis, directions: (restart, pitch), the orthonormal vectors V and their preconditioned images.
// Each has a precision of its own, which is `real` in the kernels that use it.
// image: (size,), the operator's output w, which becomes the next basis vector
// column: (restart + 2,), the squared norm of w and then its k + 1 projections on the basis
#include "reduce.cuh"

// basis[k] = image / |image|, and residual = the same unscaled, for the preconditioner
POINT_KERNEL(8192) normalise(RANGE, const int* step, Index pitch, const double* column,
                             const double* __restrict__ image, const double* __restrict__ scale,
                             real* __restrict__ basis, double* __restrict__ residual) {
  const double inverse = 1 / square_root(column[0]);
  real* __restrict__ newest = basis + step[0] * pitch;
  FOR_EACH(i) {
    newest[i] = real(image[i] * inverse);
    // A Dirichlet value has scale 0 and image 0.
    residual[i] = newest[i] / (scale[i] + double(scale[i] == 0));
  }
}

// Stores the preconditioner's `correction` as directions[k], copies it to `direction` in float64
// for the operator, and clears `image`, to which the operator adds.
POINT_KERNEL(8192) keep_direction(RANGE, const int* step, Index pitch,
                                  const real* __restrict__ correction, real* __restrict__ directions,
                                  double* __restrict__ direction, double* __restrict__ image) {
  real* __restrict__ newest = directions + step[0] * pitch;
  FOR_EACH(i) {
    direction[i] = newest[i] = correction[i];
    image[i] = 0;
  }
}

// image *= scale; then for j <= k, partial[j, 0] = basis[j] . image and
// partial[j, 1] = basis[j] . basis[k]. partial: (restart + 1, 2, chunks)
CHUNK_KERNEL(1) project(RANGE, const int* step, Index size, Index pitch, Index chunks,
                        const double* scale, const real* basis, double* image, double* partial) {
  const int k = step[0];
  FOR_CHUNKS(chunk) {
    const Index begin = chunk * CHUNK, end = chunk_end(chunk, size);
    FOR_STRIPS(i, begin, end)
      store_strip(image, i, end, load_strip(image, i, end) * load_strip(scale, i, end));
    // Four vectors at a time keep four streams from memory in flight.
    for (int j = 0; j <= k; j += 4) {
      Strip shares[4][2] = {};
      FOR_STRIPS(i, begin, end) {
        const Strip own = load_strip(image, i, end), newest = load_strip(basis + k * pitch, i, end);
        UNROLL for (int m = 0; m < 4; ++m) {
          const Strip older = load_strip(basis + (j + m < k ? j + m : k) * pitch, i, end);
          prefetch_strip(basis + (j + m + 4 < k ? j + m + 4 : k) * pitch + i);
          shares[m][0] += older * own;
          shares[m][1] += older * newest;
        }
      }
      UNROLL for (int m = 0; m < 8; ++m) if (j + m / 2 <= k) {
        const double sum = sum_strips(shares[m / 2][m % 2]);
        BLOCK_LEADER partial[(2 * j + m) * chunks + chunk] = sum;
      }
    }
  }
}

// Sums `partial` over the chunks into products (restart + 1, 2), as far as row k.
CHUNK_KERNEL(1024) sum_projections(RANGE, const int* step, Index chunks, const double* partial,
                                   double* products) {
  FOR_CHUNKS(row) if (row / 2 <= step[0]) {
    const double sum = sum_range(partial + row * chunks, chunks);
    BLOCK_LEADER products[row] = sum;
  }
}

// Sets the projections in `column` to h = (2 I - G) V^T w, where G = V^T V is `gram`
// (order, order). They equal those of Gram-Schmidt done twice, for half the passes over the basis.
// Item j writes gram[k, j], which no other item reads.
POINT_KERNEL(1024) correct_projections(RANGE, const int* step, Index order, const double* products,
                                       double* gram, double* column) {
  const int k = step[0];
  FOR_EACH(j) if (j <= k) {
    double projection = 2 * products[2 * j];
    for (Index m = 0; m <= k; ++m) {
      const Index high = m > j ? m : j, low = m > j ? j : m;
      projection -= (high == k ? products[2 * low + 1] : gram[high * order + low]) * products[2 * m];
    }
    gram[k * order + j] = products[2 * j + 1];
    column[1 + j] = projection;
  }
}

// target[begin:end] += sign * sum over j < count of weights[j] * vectors[j]
template <class Number>
INLINE void add_combination(Index begin, Index end, Index count, Index pitch, double sign,
                            const double* weights, const Number* vectors, double* target) {
  for (Index j = 0; j < count; j += 4) {
    double weight[4];
    const Number *current[4], *next[4];
    UNROLL for (int m = 0; m < 4; ++m) {
      weight[m] = j + m < count ? sign * weights[j + m] : 0;
      current[m] = vectors + (j + m < count ? j + m : j) * pitch;
      next[m] = vectors + (j + m + 4 < count ? (j + m + 4) * pitch : m * pitch + CHUNK);
    }
    FOR_STRIPS(i, begin, end) {
      Strip sum = load_strip(target, i, end);
      UNROLL for (int m = 0; m < 4; ++m) sum += weight[m] * load_strip(current[m], i, end);
      store_strip(target, i, end, sum);
      UNROLL for (int m = 0; m < 4; ++m) prefetch_strip(next[m] + i);
    }
  }
}

// image -= sum of projections * basis; partial[chunk] = its squared norm
CHUNK_KERNEL(1) orthogonalise(RANGE, const int* step, Index size, Index pitch, const double* column,
                              const real* basis, double* image, double* partial) {
  FOR_CHUNKS(chunk) {
    const Index begin = chunk * CHUNK, end = chunk_end(chunk, size);
    add_combination(begin, end, step[0] + 1, pitch, -1, column + 1, basis, image);
    Strip share = {};
    FOR_STRIPS(i, begin, end) share += load_strip(image, i, end) * load_strip(image, i, end);
    const double sum = sum_strips(share);
    BLOCK_LEADER partial[chunk] = sum;
  }
}

// column[0] = the squared norm, from its `partial` sums; k += 1, or k = 0 if `restart` is set
CHUNK_KERNEL(1) finish_norm(RANGE, Index chunks, const double* partial, Index restart, int* step,
                            double* column) {
  FOR_CHUNKS(only) {
    const double sum = sum_range(partial, chunks);
    BLOCK_LEADER {
      column[0] = sum;
      step[0] = restart ? 0 : step[0] + 1;
    }
  }
}

// image = scale * (rhs - image), where image comes in as A x; partial[chunk] = its squared norm
CHUNK_KERNEL(4) scaled_residual(RANGE, Index size, const double* scale, const double* rhs,
                                double* image, double* partial) {
  FOR_CHUNKS(chunk) {
    const Index end = chunk_end(chunk, size);
    Strip share = {};
    FOR_STRIPS(i, chunk * CHUNK, end) {
      const Strip residual =
          load_strip(scale, i, end) * (load_strip(rhs, i, end) - load_strip(image, i, end));
      store_strip(image, i, end, residual);
      share += residual * residual;
    }
    const double sum = sum_strips(share);
    BLOCK_LEADER partial[chunk] = sum;
  }
}

// solution += sum over j < count of weights[j] * directions[j]
CHUNK_KERNEL(1) update_solution(RANGE, Index size, Index pitch, Index count, const double* weights,
                                const real* directions, double* solution) {
  FOR_CHUNKS(chunk)
    add_combination(chunk * CHUNK, chunk_end(chunk, size), count, pitch, 1, weights, directions,
                    solution);
}
