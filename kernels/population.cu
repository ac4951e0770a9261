// Keeping each cell's count of particles within bounds, by splitting and merging.
//
// Neither changes any material's volume. Cell c has particles order[starts[c]] and so on, and
// `nominal` (cells,) is the volume of one that is seeded there. One item is one cell.
#include "gauss_data.cuh"

typedef unsigned long long Bits;

// A particle from a coarser cell is split, even where the count would allow it to stay.
constexpr double HEAVY = 2.9;

INLINE Index scrambled(Bits bits) {
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9ull;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111ebull;
  return Index((bits ^ bits >> 31) >> 1);
}

// Near 1. It breaks ties by identity, which unlike order and rounding is the same on all ranks.
INLINE double tie_breaker(Index identity) { return 1 + 1e-9 * double(identity & 0xfffff); }

POINT_KERNEL(512) count_population(RANGE, const int* starts, const Index* order,
                                   const double* volumes, const double* nominal, Index least,
                                   Index most, Index* counts) {
  FOR_EACH(cell) {
    Index count = 0;
    for (int k = starts[cell]; k < starts[cell + 1]; ++k) {
      Index pieces = 1;
      while (pieces < most && volumes[order[k]] > HEAVY * nominal[cell] * pieces) pieces *= 2;
      count += pieces;
    }
    counts[cell] = count < least ? least : count > most ? most : count;
  }
}

// The lightest particle that has a like one in the cell gives its volume to the nearest such.
INLINE void merge_one(const Index* own, int count, const int* materials, const Index* identities,
                      const double* places, double* volumes) {
  double above = 0;
  for (int attempt = 0; attempt < count; ++attempt) {
    Index lightest = -1, nearest = -1;
    double least = 1e300, closest = 1e300;
    for (int k = 0; k < count; ++k) {
      const double score = volumes[own[k]] * tie_breaker(identities[own[k]]);
      if (score > above && score < least) least = score, lightest = own[k];
    }
    if (lightest < 0) return;
    for (int k = 0; k < count; ++k) {
      const Index other = own[k];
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
      volumes[nearest] += volumes[lightest], volumes[lightest] = 0;
      return;
    }
    above = least;
  }
}

// The heaviest of `count` becomes two, a quarter of its own length to either side. Successive
// halvings take the axes in turn, so that a grid of particles becomes a finer grid.
INLINE void split_one(int count, double nominal, double spacing, Index salt, Index* sources,
                      Index* identities, double* places, double* volumes, int* shifted) {
  int parent = 0;
  for (int k = 1; k < count; ++k)
    if (volumes[k] * tie_breaker(identities[k]) > volumes[parent] * tie_breaker(identities[parent]))
      parent = k;
  int halvings = 6 * DIM;
  double bound = 1.4 * nominal, offset = spacing / 4;
  for (; volumes[parent] > bound; bound *= 2) offset *= halvings++ % DIM ? 1 : 2;
  for (bound /= 2; volumes[parent] < bound && halvings; bound /= 2) offset /= --halvings % DIM ? 1 : 2;
  sources[count] = sources[parent];
  identities[count] = scrambled(Bits(identities[parent]) + Bits(salt) * 65536 + count);
  volumes[count] = volumes[parent] /= 2;
  shifted[count] = shifted[parent] = 1;
  FOR_AXES(a) {
    const double place = places[parent * DIM + a], shift = a == halvings % DIM ? offset : 0;
    // No further than halfway to the cell's edge.
    places[parent * DIM + a] = clamped(place - shift, place / 2, 1);
    places[count * DIM + a] = clamped(place + shift, 0, (1 + place) / 2);
  }
}

// The new particles, from new_starts[c] on: which old one each stems from, and what differs.
// `volumes` is overwritten. `spacing` is that of seeded particles, as a share of the cell.
POINT_KERNEL(256) fill_population(RANGE, const int* starts, const Index* order,
                                  const int* materials, const Index* identities,
                                  const double* places, double* volumes, const double* nominal,
                                  double spacing, Index salt, const int* new_starts, Index* sources,
                                  int* new_cells, Index* new_identities, double* new_places,
                                  double* new_volumes, int* shifted) {
  FOR_EACH(cell) {
    const Index* own = order + starts[cell];
    const Index base = new_starts[cell];
    const int had = starts[cell + 1] - starts[cell], wanted = new_starts[cell + 1] - new_starts[cell];
    for (int excess = had - wanted; excess > 0; --excess)
      merge_one(own, had, materials, identities, places, volumes);
    int count = 0;
    for (int k = 0; k < had && count < wanted; ++k) {
      if (volumes[own[k]] == 0) continue;
      const Index row = base + count++;
      sources[row] = own[k], new_identities[row] = identities[own[k]];
      new_volumes[row] = volumes[own[k]], shifted[row] = 0;
      FOR_AXES(a) new_places[row * DIM + a] = places[own[k] * DIM + a];
    }
    for (; count < wanted; ++count)
      split_one(count, nominal[cell], spacing, salt, sources + base, new_identities + base,
                new_places + base * DIM, new_volumes + base, shifted + base);
    for (int k = 0; k < wanted; ++k) new_cells[base + k] = int(cell);
  }
}

// rows (n, width) = table[sources]
POINT_KERNEL(4096) take_rows(RANGE, const Index* sources, Index width, const double* table,
                             double* rows) {
  FOR_EACH(k) for (Index c = 0; c < width; ++c) rows[k * width + c] = table[sources[k] * width + c];
}
