// Fast gather and scatter on a CPU, for a run: a batch whose cells follow each other along x.
//
// Each of a run's rows of nodes is contiguous in memory. Whole SIMD vectors are then loaded and
// shuffled, in far fewer instructions than it takes to fetch each lane's nodes. The host marks a
// run by the sign bit of its first mask.
#include "basis.cuh"

#if LANES > 1

// Returns the vector whose lane k is entry From(k) of `low` followed by `high`. The recursion only
// builds the list K = 0, 1, ..., LANES - 1.
template <int (*From)(int), int... K>
INLINE lanes shuffle(lanes low, lanes high) {
  if constexpr (sizeof...(K) < LANES) {
    return shuffle<From, K..., sizeof...(K)>(low, high);
  } else {
#ifdef __clang__
    return __builtin_shufflevector(low, high, From(K)...);
#else
    return __builtin_shuffle(low, high, decltype(low < high){From(K)...});
#endif
  }
}

// Index maps for `shuffle`: the even or odd entries; the lower or upper halves of the two vectors,
// alternating; and a shift by BY lanes.
template <int PART> constexpr int every_second(int k) { return 2 * k + PART; }
template <int PART> constexpr int alternating(int k) {
  return (PART * LANES + k) / 2 + k % 2 * LANES;
}
template <int BY> constexpr int shifted(int k) { return k + BY; }

// Index maps for three interleaved parts. 3 and LANES share no factor, so one part's entries in
// three vectors all lie in different lanes: blends collect them, and one permutation orders them.
template <int PART> constexpr int every_third(int k) { return (3 * k + PART) % LANES; }
template <int PART> constexpr int every_third_inverse(int k) {
  int source = 0;
  while (every_third<PART>(source) != k) ++source;
  return source;
}
// Takes the second operand in those lanes where interleaved vector VECTOR has an entry of PART.
template <int VECTOR, int PART> constexpr int blend_part(int k) {
  return k + LANES * ((VECTOR * LANES + k) % 3 == PART);
}

// Returns entries PART, PART + 3, PART + 6, ... of three consecutive vectors.
template <int PART>
INLINE lanes extract_part(const lanes* interleaved) {
  const lanes two = shuffle<blend_part<1, PART>>(interleaved[0], interleaved[1]);
  const lanes all = shuffle<blend_part<2, PART>>(two, interleaved[2]);
  return shuffle<every_third<PART>>(all, all);
}

// Returns interleaved vector VECTOR, from three parts whose entries are already in the right lanes.
template <int VECTOR>
INLINE lanes blend_parts(lanes first, lanes second, lanes third) {
  return shuffle<blend_part<VECTOR, 2>>(shuffle<blend_part<VECTOR, 1>>(first, second), third);
}

// Turns COUNT vectors (x0 y0 x1 y1 ...) into one for each part, (x0 x1 ...) (y0 y1 ...), in place.
template <int COUNT>
INLINE void deinterleave(lanes* v) {
  if constexpr (COUNT == 2) {
    const lanes even = shuffle<every_second<0>>(v[0], v[1]);
    v[1] = shuffle<every_second<1>>(v[0], v[1]), v[0] = even;
  } else if constexpr (COUNT == 3) {
    const lanes first = extract_part<0>(v), second = extract_part<1>(v);
    v[2] = extract_part<2>(v), v[1] = second, v[0] = first;
  }
}

// The inverse of `deinterleave`.
template <int COUNT>
INLINE void interleave(lanes* v) {
  if constexpr (COUNT == 2) {
    const lanes low = shuffle<alternating<0>>(v[0], v[1]);
    v[1] = shuffle<alternating<1>>(v[0], v[1]), v[0] = low;
  } else if constexpr (COUNT == 3) {
    const lanes a = shuffle<every_third_inverse<0>>(v[0], v[0]);
    const lanes b = shuffle<every_third_inverse<1>>(v[1], v[1]);
    const lanes c = shuffle<every_third_inverse<2>>(v[2], v[2]);
    v[0] = blend_parts<0>(a, b, c), v[1] = blend_parts<1>(a, b, c), v[2] = blend_parts<2>(a, b, c);
  }
}

// Reads a row of nodes (DEGREE LANES + 1, COUNT) into one line of each cell. `line` has three
// entries for each component, and the components lie POINTS apart.
template <int COUNT>
INLINE void load_run(const real* __restrict__ row, lanes* __restrict__ line) {
  lanes parts[DEGREE][COUNT];
  UNROLL for (int half = 0; half < DEGREE; ++half) {
    UNROLL for (int c = 0; c < COUNT; ++c) parts[half][c] = load_packed(row, half * COUNT + c);
    deinterleave<COUNT>(parts[half]);
  }
  UNROLL for (int c = 0; c < COUNT; ++c, line += POINTS) {
    lanes nodes[2] = {parts[0][c], parts[DEGREE - 1][c]};
    deinterleave<DEGREE>(nodes);
    UNROLL for (int k = 0; k < DEGREE; ++k) line[k] = nodes[k];
    line[2] = shuffle<shifted<1>>(nodes[0], row[DEGREE * LANES * COUNT + c] - lanes{});
  }
}

// The transpose of `load_run`. Each cell's last node is the next cell's first, and gets both
// values.
template <int COUNT>
INLINE void add_to_run(real* __restrict__ row, const lanes* __restrict__ line) {
  lanes parts[DEGREE][COUNT];
  UNROLL for (int c = 0; c < COUNT; ++c, line += POINTS) {
    lanes nodes[2] = {line[0] + shuffle<shifted<LANES - 1>>(lanes{}, line[2]), line[DEGREE - 1]};
    interleave<DEGREE>(nodes);
    UNROLL for (int half = 0; half < DEGREE; ++half) parts[half][c] = nodes[half];
    row[DEGREE * LANES * COUNT + c] += line[2][LANES - 1];
  }
  UNROLL for (int half = 0; half < DEGREE; ++half) {
    interleave<COUNT>(parts[half]);
    UNROLL for (int c = 0; c < COUNT; ++c)
      VECTOR_AT(real, LANES, row + (half * COUNT + c) * LANES) += parts[half][c];
  }
}

#endif
