// Loads and stores between arrays and `lanes`, which hold one value for each cell of a batch.
//
// A packed array is (rows, LANES), so that a row is one `lanes`; see pack.cu. `cells` and `nodes`
// are (LANES,), an index for each lane. A cell of -1 marks a padding lane, which reads as zero and
// is never written. Each function has a GPU version and then a CPU version.
#include "portable.cuh"

// Asks a CPU to bring COUNT values into its cache. They may lie beyond the array's end.
template <int COUNT>
INLINE void prefetch(const real* values) {
#ifndef __CUDACC__
  UNROLL for (int k = 0; k < COUNT; k += 64 / sizeof(real)) __builtin_prefetch(values + k);
#endif
}

// Prefetches the q-th part of the next batch, in a packed array with ROWS values at each point. A
// loop over this batch's points so prefetches all of the next.
template <int ROWS>
INLINE void prefetch_packed(const real* packed, int q) {
  prefetch<ROWS * LANES>(packed + ((DIM == 3 ? 27 : 9) + q) * ROWS * LANES);
}

#ifdef __CUDACC__

// Returns one row of a packed array.
INLINE lanes load_packed(const real* packed, Index row) { return packed[row]; }

// Returns one bit of each lane's mask, as 0 or 1.
INLINE lanes load_bit(const int* masks, int bit) { return real(masks[0] >> bit & 1); }

// The threads of a block must all reach every barrier, so a GPU skips no work.
INLINE bool can_skip(lanes) { return false; }

// Returns data[cell * stride] for each lane's cell.
template <class Number>
INLINE lanes load_cells(const Number* data, const int* cells, Index stride) {
  return cells[0] < 0 ? real(0) : real(data[cells[0] * stride]);
}

// Sets data[cell * stride] for each lane's cell.
INLINE void store_cells(real* data, const int* cells, Index stride, lanes value) {
  if (cells[0] >= 0) data[cells[0] * stride] = value;
}

// Reads one node of each cell from vector (nodes, COUNT), into values[0], values[stride], ...
template <int COUNT>
INLINE void load_nodes(const real* vector, const int* nodes, lanes* values, int stride) {
  UNROLL for (int c = 0; c < COUNT; ++c) values[c * stride] = vector[Index(nodes[0]) * COUNT + c];
}

// The transpose of `load_nodes`: adds the values to one node of each cell.
template <int COUNT>
INLINE void add_to_nodes(real* vector, const int* nodes, const int* cells, const lanes* values,
                         int stride) {
  if (cells[0] < 0) return;
  UNROLL for (int c = 0; c < COUNT; ++c) vector[Index(nodes[0]) * COUNT + c] += values[c * stride];
}

#else

INLINE lanes load_packed(const real* packed, Index row) {
  return VECTOR_AT(real, LANES, packed + row * LANES);
}

INLINE lanes load_bit(const int* masks, int bit) {
  return __builtin_convertvector(VECTOR_AT(int, LANES, masks) >> bit & 1, lanes);
}

// Returns whether `factor` is zero in every lane, so that work multiplied by it can be left out.
INLINE bool can_skip(lanes factor) {
  bool all_zero = true;
  UNROLL for (int lane = 0; lane < LANES; ++lane) all_zero &= factor[lane] == 0;
  return all_zero;
}

template <class Number>
INLINE lanes load_cells(const Number* data, const int* cells, Index stride) {
  lanes value = {};
  UNROLL for (int lane = 0; lane < LANES; ++lane)
    value[lane] = cells[lane] < 0 ? real(0) : real(data[cells[lane] * stride]);
  return value;
}

INLINE void store_cells(real* data, const int* cells, Index stride, lanes value) {
  UNROLL for (int lane = 0; lane < LANES; ++lane)
    if (cells[lane] >= 0) data[cells[lane] * stride] = value[lane];
}

template <int COUNT>
INLINE void load_nodes(const real* __restrict__ vector, const int* __restrict__ nodes,
                       lanes* __restrict__ values, int stride) {
  lanes loaded[COUNT] = {};
  UNROLL for (int lane = 0; lane < LANES; ++lane) {
    const real* node = vector + Index(nodes[lane]) * COUNT;
    UNROLL for (int c = 0; c < COUNT; ++c) loaded[c][lane] = node[c];
  }
  UNROLL for (int c = 0; c < COUNT; ++c) values[c * stride] = loaded[c];
}

// Lanes add in turn, so cells of one batch may share nodes. A padding lane repeats the nodes of
// a real cell of its patch and carries zeros, which spares a branch here.
template <int COUNT>
INLINE void add_to_nodes(real* __restrict__ vector, const int* __restrict__ nodes, const int*,
                         const lanes* __restrict__ values, int stride) {
  static_assert(COUNT <= 3, "a pair and a single component");
  typedef real pair __attribute__((vector_size(2 * sizeof(real)), aligned(sizeof(real))));
  const real* scalars = reinterpret_cast<const real*>(values);
  UNROLL for (int lane = 0; lane < LANES; ++lane) {
    real* node = vector + Index(nodes[lane]) * COUNT;
    if (COUNT > 1) *reinterpret_cast<pair*>(node) += pair{scalars[lane], scalars[stride * LANES + lane]};
    if (COUNT % 2) node[COUNT - 1] += scalars[(COUNT - 1) * stride * LANES + lane];
  }
}

#endif
