// The assembled Q1 operators of the coarse multigrid levels, in blocks of WIDTH x WIDTH.
//
// The format is sliced ELLPACK. Rows are taken SLICE at a time, padded with zeros to the longest of
// them, and interleaved. Slice s has the slots from starts[s] up to starts[s + 1].
//
// columns: (slots, SLICE); blocks: (slots, WIDTH, WIDTH, SLICE)
#include "portable.cuh"

constexpr int CORNERS = 1 << DIM, SIZE = CORNERS * WIDTH, BLOCK = WIDTH * WIDTH;

// Returns the index in `blocks` of the first entry of the block that goes with columns[place]. The
// other entries follow SLICE apart.
INLINE Index block_at(Index place) { return place / SLICE * BLOCK * SLICE + place % SLICE; }

// result += factor * A vector, both (nodes, WIDTH). One item is one row of blocks.
POINT_KERNEL(256) add_product(RANGE, const Index* starts, const int* columns, const real* blocks,
                              double factor, const real* vector, real* result) {
  FOR_EACH(row) {
    real sum[WIDTH][WIDTH] = {};
    const Index start = starts[row / SLICE], place = start * SLICE + row % SLICE;
    const int* column = columns + place;
    const real* block = blocks + block_at(place);
    for (Index k = start; k < starts[row / SLICE + 1]; ++k, column += SLICE, block += BLOCK * SLICE) {
      SHORT_LOOP;
      UNROLL for (int c = 0; c < WIDTH; ++c) UNROLL for (int d = 0; d < WIDTH; ++d)
        sum[c][d] += block[(c * WIDTH + d) * SLICE] * vector[Index(*column) * WIDTH + d];
    }
    UNROLL for (int c = 0; c < WIDTH; ++c) {
      UNROLL for (int d = 1; d < WIDTH; ++d) sum[c][0] += sum[c][d];
      result[row * WIDTH + c] += real(factor) * sum[c][0];
    }
  }
}

// Sums the element matrices (cells, SIZE, SIZE) into `blocks`. One item is one nonzero block, which
// sums its own contributions, so that no two threads write to one entry.
// sources: flat indices of (cell, corner, corner), grouped by `starts` (nonzeros + 1,)
// places: (nonzeros,), each block's position in `columns`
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

// Algebraic upwinding of scalar element matrices (cells, CORNERS, CORNERS), so that Jacobi
// smoothing converges on a mesh too coarse for the flow. The diffusion between each pair of nodes
// is raised to `strength` times their skew coupling. Row sums are kept. One item is one row of one
// cell.
POINT_KERNEL(1024) upwind(RANGE, const double* matrices, double strength, double* stabilised) {
  FOR_EACH(item) {
    const double* matrix = matrices + item / CORNERS * CORNERS * CORNERS;
    const int i = int(item % CORNERS);
    double total = 0;
    for (int j = 0; j < CORNERS; ++j) {
      const double forward = matrix[i * CORNERS + j], backward = matrix[j * CORNERS + i];
      const double skew = 0.5 * (forward > backward ? forward - backward : backward - forward);
      const double symmetric = 0.5 * (forward + backward);
      const double excess = strength * skew + (symmetric < 0 ? symmetric : 0);
      const double diffusion = j != i && excess > 0 ? excess : 0;
      stabilised[item * CORNERS + j] = forward - diffusion;
      total += diffusion;
    }
    stabilised[item * CORNERS + i] += total;
  }
}

// The Galerkin product of element matrices (cells, SIZE, SIZE): coarse = sum of P^T fine P over a
// parent's children. One item is one (parent, row, component of the column).
// children: (parents, CORNERS), -1 if missing
// spans: (cells, 2, DIM), a child's lower and upper corner within its parent
POINT_KERNEL(128) coarsen(RANGE, const int* children, const double* spans, const double* fine,
                          double* coarse) {
  FOR_EACH(item) {
    const Index parent = item / (SIZE * WIDTH);
    const int row = int(item / WIDTH % SIZE), component = int(item % WIDTH);
    double sum[CORNERS] = {};
    NO_UNROLL for (int k = 0; k < CORNERS; ++k) {
      const Index child = children[parent * CORNERS + k];
      if (child < 0) continue;
      const double* span = spans + child * 2 * DIM;
      double line[CORNERS] = {};
      UNROLL for (int m = 0; m < CORNERS; ++m) {
        double shape = 1;
        UNROLL for (int a = 0; a < DIM; ++a)
          shape *= row / WIDTH >> a & 1 ? span[(m >> a & 1) * DIM + a] : 1 - span[(m >> a & 1) * DIM + a];
        const double* entries = fine + (child * SIZE + m * WIDTH + row % WIDTH) * SIZE + component;
        UNROLL for (int n = 0; n < CORNERS; ++n) line[n] += shape * entries[n * WIDTH];
      }
      // P is a product of one factor for each axis.
      UNROLL for (int a = 0; a < DIM; ++a) UNROLL for (int n = 0; n < CORNERS; ++n) if (!(n >> a & 1)) {
        const double low = line[n], high = line[n | 1 << a];
        line[n] = (1 - span[a]) * low + (1 - span[DIM + a]) * high;
        line[n | 1 << a] = span[a] * low + span[DIM + a] * high;
      }
      UNROLL for (int n = 0; n < CORNERS; ++n) sum[n] += line[n];
    }
    UNROLL for (int n = 0; n < CORNERS; ++n)
      coarse[(parent * SIZE + row) * SIZE + n * WIDTH + component] = sum[n];
  }
}
