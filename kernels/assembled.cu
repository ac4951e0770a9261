// Coarse multigrid levels, assembled in blocks of WIDTH x WIDTH. Rows are taken SLICE at a time,
// padded with zeros to the longest of them, and interleaved. Slice s has the slots
// starts[s] to starts[s + 1].
//
// columns: (slots, SLICE); blocks: (slots, WIDTH, WIDTH, SLICE)
#include "portable.cuh"

constexpr int CORNERS = 1 << DIM, SIZE = CORNERS * WIDTH, BLOCK = WIDTH * WIDTH;

// The first entry of the block that goes with columns[place]; the others follow SLICE apart.
INLINE Index block_at(Index place) { return place / SLICE * BLOCK * SLICE + place % SLICE; }

// result += factor * A vector; one item is one row
POINT_KERNEL(256) add_product(RANGE, const Index* starts, const int* columns, const real* blocks,
                              double factor, const real* vector, real* result) {
  FOR_EACH(row) {
    real sum[WIDTH][WIDTH] = {};
    const Index start = starts[row / SLICE], place = start * SLICE + row % SLICE;
    const int* column = columns + place;
    const real* block = blocks + block_at(place);
    for (Index k = start; k < starts[row / SLICE + 1]; ++k, column += SLICE, block += BLOCK * SLICE)
      UNROLL for (int c = 0; c < WIDTH; ++c) UNROLL for (int d = 0; d < WIDTH; ++d)
        sum[c][d] += block[(c * WIDTH + d) * SLICE] * vector[Index(*column) * WIDTH + d];
    UNROLL for (int c = 0; c < WIDTH; ++c) {
      UNROLL for (int d = 1; d < WIDTH; ++d) sum[c][0] += sum[c][d];
      result[row * WIDTH + c] += real(factor) * sum[c][0];
    }
  }
}

// Each nonzero block sums its own list of (cell, corner, corner), so no two threads meet.
// matrices: (cells, SIZE, SIZE); places: (nonzeros,), positions in `columns`
POINT_KERNEL(1024) assemble(RANGE, const int* starts, const int* sources, const Index* places,
                            const double* matrices, real* blocks) {
  FOR_EACH(nonzero) {
    double sum[BLOCK] = {};
    for (Index k = starts[nonzero]; k < starts[nonzero + 1]; ++k) {
      const double* block =
          matrices + Index(sources[k] / CORNERS) * WIDTH * SIZE + sources[k] % CORNERS * WIDTH;
      UNROLL for (int e = 0; e < BLOCK; ++e) sum[e] += block[e / WIDTH * SIZE + e % WIDTH];
    }
    UNROLL for (int e = 0; e < BLOCK; ++e)
      blocks[block_at(places[nonzero]) + e * SLICE] = real(sum[e]);
  }
}

// Adds to each scalar element matrix the least diffusion that tames its skew part, so that
// Jacobi smoothing converges on a mesh too coarse for the flow. One item is one row of one cell.
POINT_KERNEL(1024) upwind(RANGE, const double* matrices, double strength, double* stabilised) {
  FOR_EACH(item) {
    const double* matrix = matrices + item / CORNERS * CORNERS * CORNERS;
    const int i = int(item % CORNERS);
    double total = 0;
    for (int j = 0; j < CORNERS; ++j) {
      const double forward = matrix[i * CORNERS + j], backward = matrix[j * CORNERS + i];
      const double skew = 0.5 * (forward > backward ? forward - backward : backward - forward);
      const double even = 0.5 * (forward + backward);
      const double excess = strength * skew + (even < 0 ? even : 0);
      const double diffusion = j != i && excess > 0 ? excess : 0;
      stabilised[item * CORNERS + j] = forward - diffusion;
      total += diffusion;
    }
    stabilised[item * CORNERS + i] += total;
  }
}

INLINE double parent_shape(const double* span, int fine, int coarse) {
  double value = 1;
  UNROLL for (int a = 0; a < DIM; ++a) {
    const double position = span[(fine >> a & 1) * DIM + a];
    value *= coarse >> a & 1 ? position : 1 - position;
  }
  return value;
}

// The Galerkin product: coarse = sum of P^T fine P over children. One item is one
// (parent, corner, corner). children: (parents, CORNERS), -1 if missing; spans: (cells, 2, DIM)
POINT_KERNEL(128) coarsen(RANGE, const int* children, const double* spans, const double* fine,
                          double* coarse) {
  FOR_EACH(item) {
    const Index parent = item / (CORNERS * CORNERS);
    const int i = int(item / CORNERS % CORNERS), j = int(item % CORNERS);
    double sum[BLOCK] = {};
    for (int k = 0; k < CORNERS; ++k) {
      const Index child = children[parent * CORNERS + k];
      if (child < 0) continue;
      double right[CORNERS];
      UNROLL for (int n = 0; n < CORNERS; ++n) right[n] = parent_shape(spans + child * 2 * DIM, n, j);
      NO_UNROLL for (int m = 0; m < CORNERS; ++m) {
        const double left = parent_shape(spans + child * 2 * DIM, m, i);
        if (left == 0) continue;
        const double* row = fine + (child * SIZE + m * WIDTH) * SIZE;
        UNROLL for (int n = 0; n < CORNERS; ++n) UNROLL for (int e = 0; e < BLOCK; ++e)
          sum[e] += left * right[n] * row[e / WIDTH * SIZE + n * WIDTH + e % WIDTH];
      }
    }
    UNROLL for (int e = 0; e < BLOCK; ++e)
      coarse[(parent * SIZE + i * WIDTH + e / WIDTH) * SIZE + j * WIDTH + e % WIDTH] = sum[e];
  }
}
