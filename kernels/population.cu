// Population control: particles are split and merged to keep each cell's count within bounds.
// Neither changes any material's volume.
//
// Cell c has the particles order[starts[c]] up to order[starts[c + 1]]. One item is one cell.
// materials, identities, volumes: (n,); places: (n, DIM), reference coordinates
// nominal: (cells,), the volume of a particle that is seeded in the cell
#include "gauss_data.cuh"

typedef unsigned long long Bits;

// A particle with more than this many nominal volumes, as from a coarser cell, is split even where
// the count would allow it to stay.
constexpr double MAX_VOLUME_RATIO = 2.9;

// Returns a non-negative hash, by the finaliser of SplitMix64.
INLINE Index hash_bits(Bits bits) {
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ull;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111ebull;
  return Index((bits ^ bits >> 31) >> 1);
}

// Returns a factor near 1 that breaks ties by a particle's identity. Unlike order and rounding,
// that is the same on any number of ranks.
INLINE double tie_breaker(Index identity) { return 1 + 1e-9 * double(identity & 0xfffff); }

// Sets `probe` to point number `which` of a grid with `side` points along each axis of a cell.
INLINE void probe_at(int which, int side, double* probe) {
  FOR_AXES(a) probe[a] = (which % side + 0.5) / side, which /= side;
}

// Returns the largest difference between the coordinates of two places.
INLINE double distance_between(const double* first, const double* second) {
  double largest = 0;
  FOR_AXES(a) {
    const double gap = first[a] > second[a] ? first[a] - second[a] : second[a] - first[a];
    largest = gap > largest ? gap : largest;
  }
  return largest;
}

// Sets counts (cells,) to the particles that each cell will have: its count once oversized ones are
// split and gaps are filled, kept between `least` and `most`. Sets gaps (cells,) to the number of
// probes that are further than `spacing` from all particles. A cell has probe_side^DIM probes, but
// none if it has several materials, since that of a gap is then unknown.
POINT_KERNEL(512) count_population(RANGE, const int* starts, const Index* order,
                                   const int* materials, const double* places,
                                   const double* volumes, const double* nominal, double spacing,
                                   Index probe_side, Index least, Index most, Index* counts,
                                   int* gaps) {
  FOR_EACH(cell) {
    const int begin = starts[cell], end = starts[cell + 1];
    Index count = 0;
    int probes = int(probe_side * probe_side * (DIM == 3 ? probe_side : 1)), empty = 0;
    for (int k = begin; k < end; ++k) {
      Index pieces = 1;
      while (pieces < most && volumes[order[k]] > MAX_VOLUME_RATIO * nominal[cell] * pieces)
        pieces *= 2;
      count += pieces;
      if (probes && materials[order[k]] != materials[order[begin]]) probes = 0;
    }
    for (int which = 0; which < probes && empty < most / 4; ++which) {
      double probe[DIM];
      probe_at(which, int(probe_side), probe);
      int k = begin;
      while (k < end && distance_between(places + order[k] * DIM, probe) > spacing) ++k;
      empty += k == end;
    }
    gaps[cell] = empty;
    count += empty;
    counts[cell] = count < least ? least : count > most ? most : count;
  }
}

// Merges two of a cell's `members` (count,). The smallest particle whose material has another in
// the cell gives its volume to the nearest such, and is left with a volume of 0.
INLINE void merge_one(const Index* members, int count, const int* materials,
                      const Index* identities, double* places, double* volumes, bool keeps_centroid) {
  double tried_score = 0;
  for (int attempt = 0; attempt < count; ++attempt) {
    Index lightest = -1, nearest = -1;
    double least = 1e300, closest = 1e300;
    for (int k = 0; k < count; ++k) {
      const double score = volumes[members[k]] * tie_breaker(identities[members[k]]);
      if (score > tried_score && score < least) least = score, lightest = members[k];
    }
    if (lightest < 0) return;
    for (int k = 0; k < count; ++k) {
      const Index other = members[k];
      if (other == lightest || volumes[other] == 0 || materials[other] != materials[lightest]) continue;
      double squared = 1e-6;
      FOR_AXES(a) {
        const double gap = places[other * DIM + a] - places[lightest * DIM + a];
        squared += gap * gap;
      }
      squared *= tie_breaker(identities[other]);
      if (squared < closest) closest = squared, nearest = other;
    }
    if (nearest >= 0) {
      volumes[nearest] += volumes[lightest];
      if (keeps_centroid) FOR_AXES(a)
        places[nearest * DIM + a] += volumes[lightest] / volumes[nearest] *
                                     (places[lightest * DIM + a] - places[nearest * DIM + a]);
      volumes[lightest] = 0;
      return;
    }
    tried_score = least;
  }
}

// Splits the largest of a cell's `count` particles, and stores the new half in row `count`. The two
// move a quarter of the particle's own length to either side. Successive halvings take the axes in
// turn, so that a grid of particles becomes a finer grid.
INLINE void split_one(int count, double nominal, double spacing, Index seed, Index* sources,
                      Index* identities, double* places, double* volumes, int* was_split) {
  int parent = 0;
  for (int k = 1; k < count; ++k)
    if (volumes[k] * tie_breaker(identities[k]) > volumes[parent] * tie_breaker(identities[parent]))
      parent = k;
  // Find the axis and the offset from the particle's size over the nominal one. `halvings` starts
  // at a multiple of DIM so that it can count down, and 1.4 is about the geometric mean of 1 and 2.
  int halvings = 6 * DIM;
  double bound = 1.4 * nominal, offset = spacing / 4;
  for (; volumes[parent] > bound; bound *= 2) offset *= halvings++ % DIM ? 1 : 2;
  for (bound /= 2; volumes[parent] < bound && halvings; bound /= 2) offset /= --halvings % DIM ? 1 : 2;
  sources[count] = sources[parent];
  identities[count] = hash_bits(Bits(identities[parent]) + Bits(seed) * 65536 + count);
  volumes[count] = volumes[parent] /= 2;
  was_split[count] = was_split[parent] = 1;
  FOR_AXES(a) {
    const double place = places[parent * DIM + a], shift = a == halvings % DIM ? offset : 0;
    // No further than halfway to the cell's edge.
    places[parent * DIM + a] = clamped(place - shift, place / 2, 1);
    places[count * DIM + a] = clamped(place + shift, 0, (1 + place) / 2);
  }
}

// Puts a new particle, in row `count`, on the first probe that is further than `spacing` from all
// of a cell's `count` particles. It takes half the volume of the nearest. Returns whether it did.
INLINE bool fill_gap(int count, int probe_side, double spacing, Index seed, Index* sources,
                     Index* identities, double* places, double* volumes, int* was_split) {
  for (int which = 0; which < probe_side * probe_side * (DIM == 3 ? probe_side : 1); ++which) {
    double probe[DIM], closest = 1e300;
    probe_at(which, probe_side, probe);
    int parent = 0;
    for (int k = 0; k < count; ++k) {
      const double distance = distance_between(places + k * DIM, probe) * tie_breaker(identities[k]);
      if (distance < closest) closest = distance, parent = k;
    }
    if (closest <= spacing) continue;
    sources[count] = sources[parent];
    identities[count] = hash_bits(Bits(identities[parent]) + Bits(seed) * 65536 + count);
    volumes[count] = volumes[parent] /= 2;
    was_split[count] = 1;
    FOR_AXES(a) places[count * DIM + a] = probe[a];
    return true;
  }
  return false;
}

// Splits and merges to the counts that `new_starts` (cells + 1,) gives, and writes the new
// particles. `sources` gets the old particle that each stems from, and `was_split` whether it has
// moved. `volumes` is overwritten, and `places` too if a merger `keeps_centroids`. `spacing` is that
// of seeded particles, in reference coordinates.
POINT_KERNEL(256) fill_population(RANGE, const int* starts, const Index* order,
                                  const int* materials, const Index* identities, double* places,
                                  double* volumes, Index keeps_centroids, const double* nominal,
                                  double spacing, Index probe_side, const int* gaps, Index seed,
                                  const int* new_starts, Index* sources, int* new_cells,
                                  Index* new_identities, double* new_places, double* new_volumes,
                                  int* was_split) {
  FOR_EACH(cell) {
    const Index* members = order + starts[cell];
    const Index base = new_starts[cell];
    const int old_count = starts[cell + 1] - starts[cell];
    const int new_count = new_starts[cell + 1] - new_starts[cell];
    for (int excess = old_count + gaps[cell] - new_count; excess > 0; --excess)
      merge_one(members, old_count, materials, identities, places, volumes, keeps_centroids);
    int count = 0;
    for (int k = 0; k < old_count && count < new_count; ++k) {
      if (volumes[members[k]] == 0) continue;
      const Index row = base + count++;
      sources[row] = members[k], new_identities[row] = identities[members[k]];
      new_volumes[row] = volumes[members[k]], was_split[row] = 0;
      FOR_AXES(a) new_places[row * DIM + a] = places[members[k] * DIM + a];
    }
    while (gaps[cell] && count < new_count &&
           fill_gap(count, int(probe_side), spacing, seed, sources + base, new_identities + base,
                    new_places + base * DIM, new_volumes + base, was_split + base))
      ++count;
    for (; count < new_count; ++count)
      split_one(count, nominal[cell], spacing, seed, sources + base, new_identities + base,
                new_places + base * DIM, new_volumes + base, was_split + base);
    for (int k = 0; k < new_count; ++k) new_cells[base + k] = int(cell);
  }
}

// rows (n, width) = table[sources]
POINT_KERNEL(4096) take_rows(RANGE, const Index* sources, Index width, const double* table,
                             double* rows) {
  FOR_EACH(k) for (Index c = 0; c < width; ++c) rows[k * width + c] = table[sources[k] * width + c];
}
