// The portability layer: the macros and types that differ between CUDA and a CPU's C++ compiler.
// Every kernel is written once, in terms of these names.
//
// A kernel is of one of three kinds. Its first parameter is always RANGE, the items [first, last).
// - POINT_KERNEL(grain): independent items. A CPU thread takes `grain` of them at a time.
// - CHUNK_KERNEL(grain): items that each end in a sum. A GPU block works on one; see reduce.cuh.
// - CELL_KERNEL: batches of cells; see cell.cuh.
//
// The host defines REAL, the working precision, and LANES, the cells in a batch: the width of a
// SIMD vector on a CPU, and 1 on a GPU. The type `lanes` holds one `real` for each cell of a batch.
//
// The host reads each kernel's signature with a regular expression (gpugeo/device/source.py). So a
// declaration starts its line, and has no comments or parentheses among its parameters. Kernels
// include no system headers, since NVRTC reads no files.

typedef REAL real;
typedef long long Index;

#define RANGE Index first, Index last

#ifdef __CUDACC__

#define INLINE __device__ __forceinline__
#define TABLE __device__ const
#define UNROLL _Pragma("unroll")
#define NO_UNROLL _Pragma("unroll 1")
#define BLOCK_BOUNDS __launch_bounds__(BLOCK_THREADS)
// Shared memory allows only a few blocks on a multiprocessor. Saying so keeps ptxas from spilling
// registers to make room for more.
#define CELL_BOUNDS __launch_bounds__(TEAM * BLOCK_CELLS, 3)
// In an ensemble a kernel is a device function, which the host wraps in an entry point of its own.
#ifdef MEMBERS
#define ENTRY(bounds) INLINE void
#else
#define ENTRY(bounds) extern "C" __global__ void bounds
#endif
#define POINT_KERNEL(grain) ENTRY(BLOCK_BOUNDS)
#define CHUNK_KERNEL(grain) ENTRY(BLOCK_BOUNDS)
#define CELL_KERNEL ENTRY(CELL_BOUNDS)

// A loop that runs at most once: on a GPU, the grid of threads does the looping.
#define ONCE(type, name, value, condition) \
  for (type name = (value), name##_todo = 1; name##_todo && (condition); name##_todo = 0)
#define FOR_EACH(item) \
  ONCE(Index, item, first + Index(blockIdx.x) * BLOCK_THREADS + threadIdx.x, item < last)
#define FOR_CHUNKS(chunk) ONCE(Index, chunk, first + blockIdx.x, true)
#define SYNC __syncthreads()
#define SHORT_LOOP

typedef real lanes;

// Rows of an assembled matrix are interleaved in slices, so that a warp reads adjacent words.
constexpr int SLICE = 32;

#else

#define INLINE static inline __attribute__((always_inline))
#define TABLE static constexpr
#define UNROLL _Pragma("GCC unroll 27")
#define NO_UNROLL _Pragma("GCC unroll 1")
#define POINT_KERNEL(grain) static inline void
#define CHUNK_KERNEL(grain) static inline void
#define CELL_KERNEL static inline void

#define FOR_EACH(item) for (Index item = first; item < last; ++item)
#define FOR_CHUNKS(chunk) FOR_EACH(chunk)
#define SYNC
// In a loop's body, this stops GCC from vectorising it with gathers, which are slower over a few
// items.
#define SHORT_LOOP __asm__ volatile("")

typedef real lanes __attribute__((vector_size(LANES * sizeof(real))));

constexpr int SLICE = 1;

// A SIMD vector at any address. GCC may split a memcpy in halves, and stall on joining them again.
template <class Number, int COUNT>
struct Unaligned {
  typedef Number Vector __attribute__((vector_size(COUNT * sizeof(Number)), aligned(sizeof(Number))));
};
#define VECTOR_AT(Number, count, address) (*(typename Unaligned<Number, count>::Vector*)(address))

#endif

INLINE double square_root(double value) {
#ifdef __CUDACC__
  return sqrt(value);
#else
  return __builtin_sqrt(value);
#endif
}
