// The phases of a matrix-free operator on one batch of cells, by sum factorisation:
//
//   gather -> evaluate -> the form's work at each point -> integrate -> scatter
//
// On a GPU a team of 3^(DIM-1) threads works on a cell in shared memory, each thread on one line of
// three points, with a barrier (SYNC) between phases. On a CPU the same phases are plain loops, and
// each value holds LANES cells.
//
// The including file first sets COMPONENTS, those of the field, and USES_VALUES, whether its form
// needs the field's values at the points as well as its gradient.
#include "geometry.cuh"
#include "hanging.cuh"
#include "runs.cuh"

#ifdef __CUDACC__

// Schedules pad each colour to whole blocks, so every thread reaches every barrier.
#define FOR_BATCHES(batch) \
  ONCE(Index, batch, first + Index(blockIdx.x) * BLOCK_CELLS + threadIdx.y, true)
// Declares a variable that the threads of one cell's team share.
#define TEAM_SHARED(Type, name)            \
  __shared__ Type name##_all[BLOCK_CELLS]; \
  Type& name = name##_all[threadIdx.y]
// Divides `count` items among the team.
#define FOR_TEAM(item, count) for (int item = threadIdx.x; item < (count); item += TEAM)
// Visits the first point of each line whose points lie `stride` apart.
#define FOR_LINES(start, stride) \
  ONCE(int, start, threadIdx.x % (stride) + threadIdx.x / (stride) * 3 * (stride), true)

// Sums each thread's `parts` over its team; all of them get the totals.
template <int COUNT>
INLINE void sum_over_team(lanes (&parts)[COUNT]) {
  typedef lanes Exchange[COUNT][TEAM];
  TEAM_SHARED(Exchange, exchange);
  UNROLL for (int k = 0; k < COUNT; ++k) exchange[k][threadIdx.x] = parts[k];
  SYNC;
  UNROLL for (int k = 0; k < COUNT; ++k) {
    parts[k] = 0;
    UNROLL for (int member = 0; member < TEAM; ++member) parts[k] += exchange[k][member];
  }
}
#define TEAM_LEADER if (threadIdx.x == 0)

constexpr bool IS_GPU = true;
// Returns a bit for each of the lines along an axis that this thread works on.
INLINE int own_lines() { return 1 << threadIdx.x; }
INLINE int lowest_bit(int) { return threadIdx.x; }

#else

#define FOR_BATCHES(batch) FOR_EACH(batch)
#define TEAM_SHARED(Type, name) Type name
#define FOR_TEAM(item, count) NO_UNROLL for (int item = 0; item < (count); ++item)
#if DIM == 2
#define FOR_LINES(start, stride) UNROLL for (int start = 0; start < 9 / (stride); start += 3 / (stride))
#else
// Unrolled, these take longer to compile and run no faster.
#define FOR_LINES(start, stride)                                                            \
  NO_UNROLL for (int start##_0 = 0; start##_0 < POINTS; start##_0 += 3 * (stride)) \
  NO_UNROLL for (int start = start##_0; start < start##_0 + (stride); ++start)
#endif

template <int COUNT>
INLINE void sum_over_team(lanes (&)[COUNT]) {}
#define TEAM_LEADER

constexpr bool IS_GPU = false;
INLINE int own_lines() { return (1 << TEAM) - 1; }
INLINE int lowest_bit(int bits) { return __builtin_ctz(bits); }

#endif

#define FOR_COMPONENTS(c) UNROLL for (int c = 0; c < COMPONENTS; ++c)

// A GPU thread's points are its own line along the last axis.
#define FOR_POINTS(q) FOR_TEAM(q, POINTS)

// A cell's workspace: the field's values, then its slopes (reference derivatives) along each axis.
// A form that uses no values at the points lets the last slope overwrite them, which leaves room
// for more cells in a GPU's shared memory.
typedef lanes Work[DIM + USES_VALUES][COMPONENTS][POINTS];
#define VALUES(work) work[0]
#define SLOPES(work, axis) work[((axis) + 1) % (DIM + USES_VALUES)]

// Returns node n of each lane's cell. nodes: (batches, NODES + 1, LANES), where the last row has
// the masks of hanging.cuh.
INLINE const int* node_row(const int* nodes, Index batch, int n) {
  return nodes + (batch * (NODES + 1) + n) * LANES;
}

// Applies the hanging-node constraints C, or C^T, to the nodal values in `work`. A GPU's block must
// agree on its barriers, so there only a mesh with no hanging nodes at all returns early.
template <bool TRANSPOSED>
INLINE void constrain(Work& work, const int* masks) {
  int any = 0;
  UNROLL for (int lane = 0; lane < LANES; ++lane) any |= masks[lane];
  if (!(any & (IS_GPU ? MESH_HANGS : HANGING_LINES))) return;
  NO_UNROLL for (int axis = 0; axis < DIM; ++axis) {
    const int stride = stride_of(axis);
    const lanes upper = load_bit(masks, UPPER_CHILD + axis);
    for (int rest = any >> 9 * axis & own_lines(); rest; rest &= rest - 1) {
      const int line = lowest_bit(rest), start = line % stride + line / stride * 3 * stride;
      if (!has_nodes(start)) continue;
      const lanes hangs = load_bit(masks, 9 * axis + line), high = hangs * upper;
      FOR_COMPONENTS(c) {
        if (TRANSPOSED) constrain_line_transposed(&VALUES(work)[c][start], stride, hangs - high, high);
        if (!TRANSPOSED) constrain_line(&VALUES(work)[c][start], stride, hangs - high, high);
      }
    }
    SYNC;
  }
}

// Returns whether the batch can use the contiguous loads of runs.cuh.
INLINE bool is_run(const int* nodes, Index batch) {
  return COMPONENTS <= 3 && node_row(nodes, batch, NODES)[0] < 0;
}

// Returns where node n of the batch's first cell lies in a vector.
INLINE Index entry_of(const int* nodes, Index batch, int n) {
  return Index(node_row(nodes, batch, n)[0]) * COMPONENTS;
}

// Visits the first node of each of a cell's rows along x.
#define FOR_ROWS(n) NO_UNROLL for (int n = 0; n < NODES; n += DEGREE + 1)

// Reads the cells' nodal values from vector (nodes, COMPONENTS), and interpolates hanging ones.
INLINE void gather(Work& work, const real* vector, const int* nodes, Index batch) {
#if LANES > 1
  if (is_run(nodes, batch)) {
    FOR_ROWS(n) load_run<COMPONENTS>(vector + entry_of(nodes, batch, n), &VALUES(work)[0][tables.slot[n]]);
    return;
  }
#endif
  FOR_TEAM(n, NODES)
    load_nodes<COMPONENTS>(vector, node_row(nodes, batch, n), &VALUES(work)[0][tables.slot[n]], POINTS);
  SYNC;
  constrain<false>(work, node_row(nodes, batch, NODES));
}

// Prefetches a batch's part of `vector`. A CPU's own prefetcher loses track of so many rows of
// nodes.
INLINE void prefetch_nodes(const real* vector, const int* nodes, Index batch) {
  if (!IS_GPU) FOR_ROWS(n) prefetch<(DEGREE * LANES + 1) * COMPONENTS>(vector + entry_of(nodes, batch, n));
}

// The transpose of `gather`: adds the cells' nodal sums to `vector`. Batches that run at the same
// time share no node, so this needs no atomics, and sums repeat bit for bit.
INLINE void scatter(Work& work, real* vector, const int* nodes, const int* cells, Index batch) {
#if LANES > 1
  if (is_run(nodes, batch)) {
    FOR_ROWS(n) add_to_run<COMPONENTS>(vector + entry_of(nodes, batch, n), &VALUES(work)[0][tables.slot[n]]);
    return;
  }
#endif
  constrain<true>(work, node_row(nodes, batch, NODES));
  FOR_TEAM(n, NODES)
    add_to_nodes<COMPONENTS>(vector, node_row(nodes, batch, n), cells + batch * LANES,
                             &VALUES(work)[0][tables.slot[n]], POINTS);
}

// Returns whether a line has anything to interpolate. A linear element has no middle nodes along
// the axes that are not yet interpolated.
INLINE bool has_values(int start, int stride) {
  return DEGREE == 2 || (start % 3 != 1 && (stride < 9 || start / 3 != 1));
}

// Turns nodal values into values and slopes at the Gauss points, one axis at a time.
INLINE void evaluate(Work& work) {
  UNROLL for (int stride = TEAM; stride > 1; stride /= 3) {
    FOR_LINES(i, stride) if (has_values(i, stride))
      FOR_COMPONENTS(c) interpolate(&VALUES(work)[c][i], stride);
    SYNC;
  }
  FOR_LINES(i, 1) FOR_COMPONENTS(c) {
    interpolate(&VALUES(work)[c][i], 1);
    differentiate(&VALUES(work)[c][i], &SLOPES(work, 0)[c][i], 1);
  }
  UNROLL for (int axis = 1; axis < DIM; ++axis) {
    const int stride = stride_of(axis);
    SYNC;
    FOR_LINES(i, stride) FOR_COMPONENTS(c)
      differentiate(&VALUES(work)[c][i], &SLOPES(work, axis)[c][i], stride);
  }
}

// The transpose of `evaluate`: turns the factors of the test function's values and slopes at the
// points into a sum for each node.
INLINE void integrate(Work& work) {
  FOR_LINES(i, TEAM) FOR_COMPONENTS(c)
    differentiate_transposed<USES_VALUES>(&SLOPES(work, DIM - 1)[c][i], &VALUES(work)[c][i], TEAM);
  SYNC;
  if (DIM == 3) {
    FOR_LINES(i, 3) FOR_COMPONENTS(c)
      differentiate_transposed<true>(&SLOPES(work, 1)[c][i], &VALUES(work)[c][i], 3);
    SYNC;
  }
  FOR_LINES(i, 1) FOR_COMPONENTS(c) {
    differentiate_transposed<true>(&SLOPES(work, 0)[c][i], &VALUES(work)[c][i], 1);
    interpolate_transposed(&VALUES(work)[c][i], 1);
  }
  SYNC;
  UNROLL for (int stride = 3; stride <= TEAM; stride *= 3) {
    FOR_LINES(i, stride) if (has_values(i, stride))
      FOR_COMPONENTS(c) interpolate_transposed(&VALUES(work)[c][i], stride);
    SYNC;
  }
}

// Sets gradient[component][axis] to the physical gradient at point q.
INLINE void load_gradient(const Work& work, const Point& point, int q,
                          lanes (&gradient)[COMPONENTS][DIM]) {
  FOR_COMPONENTS(c) {
    lanes slope[DIM];
    FOR_AXES(a) slope[a] = SLOPES(work, a)[c][q];
    FOR_AXES(a) gradient[c][a] = to_physical(point, slope, a);
  }
}

// Stores `flux`, the factor of the test function's physical gradient at point q, for `integrate`.
// It must include the quadrature weight.
INLINE void store_flux(Work& work, const Point& point, int q, const lanes (&flux)[COMPONENTS][DIM]) {
  FOR_COMPONENTS(c) FOR_AXES(a) SLOPES(work, a)[c][q] = to_reference(point, flux[c], a);
}
