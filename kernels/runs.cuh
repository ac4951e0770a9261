// On a CPU, a batch whose cells follow each other along x is a run: each of its rows of nodes lies
// together in memory. Whole vectors are then loaded and shuffled, in far fewer instructions
// than it takes to fetch each lane's nodes. The host marks a run by the sign of its first mask.
#include "basis.cuh"

#if LANES > 1

// Lane k of the result is entry From(k) of `low` followed by `high`.
template <int (*From)(int), int... K>
INLINE lanes shuffled(lanes low, lanes high) {
  if constexpr (sizeof...(K) < LANES) {
    return shuffled<From, K..., sizeof...(K)>(low, high);
  } else {
#ifdef __clang__
    return __builtin_shufflevector(low, high, From(K)...);
#else
    return __builtin_shuffle(low, high, decltype(low < high){From(K)...});
#endif
  }
}

template <int PART> constexpr int every_second(int k) { return 2 * k + PART; }
template <int PART> constexpr int in_turns(int k) { return (PART * LANES + k) / 2 + k % 2 * LANES; }
template <int BY> constexpr int moved(int k) { return k + BY; }

// 3 and LANES share no factor, so one part's entries of three vectors all lie in different lanes:
// blends gather them, and one permutation orders them.
template <int PART> constexpr int every_third(int k) { return (3 * k + PART) % LANES; }
template <int PART> constexpr int as_thirds(int k) {
  int source = 0;
  while (every_third<PART>(source) != k) ++source;
  return source;
}
template <int VECTOR, int PART> constexpr int where_held(int k) {
  return k + LANES * ((VECTOR * LANES + k) % 3 == PART);
}

template <int PART>
INLINE lanes third_of(const lanes* mixed) {
  const lanes two = shuffled<where_held<1, PART>>(mixed[0], mixed[1]);
  const lanes all = shuffled<where_held<2, PART>>(two, mixed[2]);
  return shuffled<every_third<PART>>(all, all);
}

template <int VECTOR>
INLINE lanes mixed_from(lanes first, lanes second, lanes third) {
  return shuffled<where_held<VECTOR, 2>>(shuffled<where_held<VECTOR, 1>>(first, second), third);
}

// COUNT vectors that hold COUNT parts in turns become one vector for each part.
template <int COUNT>
INLINE void separate(lanes* v) {
  if constexpr (COUNT == 2) {
    const lanes even = shuffled<every_second<0>>(v[0], v[1]);
    v[1] = shuffled<every_second<1>>(v[0], v[1]), v[0] = even;
  } else if constexpr (COUNT == 3) {
    const lanes first = third_of<0>(v), second = third_of<1>(v);
    v[2] = third_of<2>(v), v[1] = second, v[0] = first;
  }
}

template <int COUNT>
INLINE void mix(lanes* v) {
  if constexpr (COUNT == 2) {
    const lanes low = shuffled<in_turns<0>>(v[0], v[1]);
    v[1] = shuffled<in_turns<1>>(v[0], v[1]), v[0] = low;
  } else if constexpr (COUNT == 3) {
    const lanes a = shuffled<as_thirds<0>>(v[0], v[0]), b = shuffled<as_thirds<1>>(v[1], v[1]);
    const lanes c = shuffled<as_thirds<2>>(v[2], v[2]);
    v[0] = mixed_from<0>(a, b, c), v[1] = mixed_from<1>(a, b, c), v[2] = mixed_from<2>(a, b, c);
  }
}

// row: (DEGREE LANES + 1, COUNT); line: a line of three points of each component, POINTS apart
template <int COUNT>
INLINE void load_run(const real* __restrict__ row, lanes* __restrict__ line) {
  lanes parts[DEGREE][COUNT];
  UNROLL for (int half = 0; half < DEGREE; ++half) {
    UNROLL for (int c = 0; c < COUNT; ++c) parts[half][c] = load_packed(row, half * COUNT + c);
    separate<COUNT>(parts[half]);
  }
  UNROLL for (int c = 0; c < COUNT; ++c, line += POINTS) {
    lanes nodes[2] = {parts[0][c], parts[DEGREE - 1][c]};
    separate<DEGREE>(nodes);
    UNROLL for (int k = 0; k < DEGREE; ++k) line[k] = nodes[k];
    line[2] = shuffled<moved<1>>(nodes[0], row[DEGREE * LANES * COUNT + c] - lanes{});
  }
}

template <int COUNT>
INLINE void add_to_run(real* __restrict__ row, const lanes* __restrict__ line) {
  lanes parts[DEGREE][COUNT];
  UNROLL for (int c = 0; c < COUNT; ++c, line += POINTS) {
    lanes nodes[2] = {line[0] + shuffled<moved<LANES - 1>>(lanes{}, line[2]), line[DEGREE - 1]};
    mix<DEGREE>(nodes);
    UNROLL for (int half = 0; half < DEGREE; ++half) parts[half][c] = nodes[half];
    row[DEGREE * LANES * COUNT + c] += line[2][LANES - 1];
  }
  UNROLL for (int half = 0; half < DEGREE; ++half) {
    mix<COUNT>(parts[half]);
    UNROLL for (int c = 0; c < COUNT; ++c)
      VECTOR_AT(real, LANES, row + (half * COUNT + c) * LANES) += parts[half][c];
  }
}

#endif
