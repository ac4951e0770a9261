// Sums in a fixed order, so that they repeat bit for bit on any number of threads.
//
// FOR_STRIPS divides a range among a GPU block's threads, or a CPU's SIMD lanes. A Strip is the
// part that one pass of that loop handles, in float64: one entry on a GPU, and one SIMD vector on a
// CPU. Each accumulates a partial sum, and `sum_strips` adds these up.
#include "portable.cuh"

// Long vectors are summed in chunks of this length, and the chunks' sums by `sum_rows`.
constexpr Index CHUNK = 2048;

#ifdef __CUDACC__

typedef double Strip;
#define FOR_STRIPS(i, begin, end) for (Index i = (begin) + threadIdx.x; i < (end); i += BLOCK_THREADS)
#define BLOCK_LEADER if (threadIdx.x == 0)

template <class Number>
INLINE Strip load_strip(const Number* data, Index i, Index) { return data[i]; }
INLINE void store_strip(double* data, Index i, Index, Strip value) { data[i] = value; }
INLINE void prefetch_strip(const void*) {}

// Returns the sum over the block's threads, first within warps. Only the block's leader gets it.
INLINE double sum_strips(Strip share) {
  __shared__ double warps[BLOCK_THREADS / 32];
  UNROLL for (int gap = 16; gap > 0; gap /= 2) share += __shfl_down_sync(0xffffffffu, share, gap);
  if (threadIdx.x % 32 == 0) warps[threadIdx.x / 32] = share;
  SYNC;
  BLOCK_LEADER UNROLL for (int warp = 1; warp < BLOCK_THREADS / 32; ++warp) share += warps[warp];
  SYNC;
  return share;
}

#else

constexpr int STRIP = LANES == 1 ? 1 : LANES * sizeof(real) / sizeof(double);
typedef double Strip __attribute__((vector_size(STRIP * sizeof(double))));
#define FOR_STRIPS(i, begin, end) for (Index i = (begin); i < (end); i += STRIP)
#define BLOCK_LEADER

// Converts STRIP values to float64. GCC converts a vector by halves, unless it is written out lane
// by lane, for which the recursion builds the list K = 0, 1, ..., STRIP - 1.
template <class Number, int... K>
INLINE Strip load_as_double(const Number* data) {
  if constexpr (sizeof...(K) < STRIP) {
    return load_as_double<Number, K..., sizeof...(K)>(data);
  } else {
    const auto stored = VECTOR_AT(Number, STRIP, data);
    return Strip{double(stored[K])...};
  }
}

// Returns the strip that starts at data[i], with zeros from `end` on.
template <class Number>
INLINE Strip load_strip(const Number* data, Index i, Index end) {
  if (__builtin_expect(i + STRIP <= end, 1)) return load_as_double(data + i);
  Strip tail = {};
  UNROLL for (int lane = 0; lane < STRIP; ++lane) tail[lane] = i + lane < end ? data[i + lane] : 0;
  return tail;
}

// Stores a strip at data[i], but nothing from `end` on.
INLINE void store_strip(double* data, Index i, Index end, Strip value) {
  if (__builtin_expect(i + STRIP <= end, 1)) {
    VECTOR_AT(double, STRIP, data + i) = value;
    return;
  }
  UNROLL for (int lane = 0; lane < STRIP; ++lane) if (i + lane < end) data[i + lane] = value[lane];
}

// A chunk is too short for a CPU's own prefetcher to get up to speed.
INLINE void prefetch_strip(const void* place) { __builtin_prefetch(place); }

INLINE double sum_strips(Strip share) {
  double sum = 0;
  UNROLL for (int lane = 0; lane < STRIP; ++lane) sum += share[lane];
  return sum;
}

#endif

INLINE Index chunk_end(Index chunk, Index size) {
  return (chunk + 1) * CHUNK < size ? (chunk + 1) * CHUNK : size;
}

// Returns the sum of data (count,). On a GPU only the block's leader gets it.
INLINE double sum_range(const double* data, Index count) {
  Strip share = {};
  FOR_STRIPS(i, 0, count) share += load_strip(data, i, count);
  return sum_strips(share);
}
