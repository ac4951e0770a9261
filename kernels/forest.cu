// The leaves of a forest of quadtrees or octrees: their order on the space-filling curve, their
// nodes, 2:1 balance and colouring.
//
// trees, levels: (cells,); positions: (cells, DIM), counted in cells of the leaf's own level
// entities: (cells, POINTS), the numbers of the vertices, edges, faces and interior of a leaf's
// tree
// points: (cells, POINTS), the mesh point at which each Q2 element node lies
// A slot is an element node, cell * POINTS + node.
#include "hanging.cuh"

// DEEPEST is the finest level, which is limited because a node's key must fit in 64 bits.
constexpr int DEEPEST = DIM == 3 ? 10 : 16, CORNERS = 1 << DIM;
constexpr Index SPAN = Index(2) << DEEPEST;  // a tree's side, in steps between the finest nodes

// Sets keys (cells,) to the tree's number, followed by the Morton code of the first cell of the
// finest level in the leaf.
POINT_KERNEL(2048) curve_keys(RANGE, const int* trees, const int* levels, const int* positions,
                              Index* keys) {
  FOR_EACH(cell) {
    Index key = trees[cell];
    for (int bit = levels[cell] - 1; bit >= 0; --bit)
      for (int a = DIM - 1; a >= 0; --a) key = 2 * key + (positions[cell * DIM + a] >> bit & 1);
    keys[cell] = key << DIM * (DEEPEST - levels[cell]);
  }
}

// Returns a key for a point of a tree, on which all trees that contain the point agree: the entity
// that it lies in, and its position there. Trees that are not `aligned` measure that position from
// the entity's lowest-numbered vertex, first along the edge to its lower-numbered neighbour.
// `point` runs from 0 to SPAN, and is overwritten.
INLINE Index point_key(const int* entities, Index (&point)[DIM], bool aligned) {
  int entity = 0, inner[DIM] = {}, count = 0;
  for (int a = 0; a < DIM; ++a) {
    const int digit = point[a] == 0 ? 0 : point[a] == SPAN ? 2 : 1;
    entity += digit * stride_of(a);
    if (digit == 1) inner[count++] = a;
  }
  if (!aligned && count > 0 && count < DIM) {
    int origin = -1;
    for (int corner = 0; corner < 1 << count; ++corner) {
      int vertex = entity;
      for (int k = 0; k < count; ++k) vertex += (corner >> k & 1 ? 1 : -1) * stride_of(inner[k]);
      if (origin < 0 || entities[vertex] < entities[origin]) origin = vertex;
    }
    int neighbour[DIM] = {};
    for (int k = 0; k < count; ++k) {
      const bool far = tables.digit[origin][inner[k]] == 2;
      if (far) point[inner[k]] = SPAN - point[inner[k]];
      neighbour[k] = entities[origin + (far ? -2 : 2) * stride_of(inner[k])];
    }
    if (count == 2 && neighbour[1] < neighbour[0]) {
      const int swapped = inner[0];
      inner[0] = inner[1], inner[1] = swapped;
    }
  }
  Index key = entities[entity];
  for (int k = DIM - 1; k >= 0; --k) key = key * SPAN + (k < count ? point[inner[k]] : 0);
  return key;
}

// Sets keys (n,) to those of the Q2 element nodes `slots` (n,). A negative entry, ~slot, stands for
// the corresponding node of the cell's parent.
POINT_KERNEL(4096) node_keys(RANGE, const Index* slots, const int* levels,
                             const int* positions, const int* entities,
                             Index aligned, Index* keys) {
  FOR_EACH(k) {
    const int of_parent = slots[k] < 0;
    const Index slot = of_parent ? ~slots[k] : slots[k], cell = slot / POINTS;
    const int node = int(slot % POINTS), level = levels[cell] - of_parent;
    Index point[DIM];
    UNROLL for (int a = 0; a < DIM; ++a)
      point[a] = Index(2 * (positions[cell * DIM + a] >> of_parent) + tables.digit[node][a]) << (DEEPEST - level);
    keys[k] = point_key(entities + cell * POINTS, point, aligned);
  }
}

// Sets masks (cells,) to those of hanging.cuh, and hangs (cells, POINTS) to 1 for the nodes on a
// face or edge of a coarser leaf. A face or edge of the parent is such a one if its centre, which
// is a vertex of this cell, is a middle node of some leaf: `is_middle` (mesh points,).
POINT_KERNEL(512) find_hanging(RANGE, const int* points, const int* is_middle, const int* positions,
                               int* masks, int* hangs) {
  FOR_EACH(cell) {
    int child = 0, mask = 0, nodes = 0;
    UNROLL for (int a = 0; a < DIM; ++a) child |= (positions[cell * DIM + a] & 1) << a;
    // The bits of `along` are the axes that a face or edge of the parent extends along.
    for (int along = 1; along < CORNERS - 1; ++along) {
      int centre = 0;
      UNROLL for (int a = 0; a < DIM; ++a) centre += 2 * ((child ^ along) >> a & 1) * stride_of(a);
      if (!is_middle[points[cell * POINTS + centre]]) continue;
      for (int n = 0; n < POINTS; ++n) {
        bool on_it = true;
        UNROLL for (int a = 0; a < DIM; ++a)
          on_it &= (along >> a & 1) || tables.digit[n][a] == 2 * (child >> a & 1);
        if (!on_it) continue;
        nodes |= 1 << n;
        UNROLL for (int a = 0; a < DIM; ++a)
          if (along >> a & 1 && tables.digit[n][a] == 0) mask |= 1 << line_bit(a, n);
      }
    }
    masks[cell] = mask | child << UPPER_CHILD;
    for (int n = 0; n < POINTS; ++n) hangs[cell * POINTS + n] = nodes >> n & 1;
  }
}

// The first half of a sweep of 2:1 balance: sets deepest (mesh points,) to the highest level
// `wanted` (cells,) by any cell at each point. `slots`, grouped by `starts`, lists those at a
// point.
POINT_KERNEL(4096) deepest_at_points(RANGE, const int* starts, const int* slots, const int* wanted,
                                     int* deepest) {
  FOR_EACH(point) {
    int level = 0;
    for (int k = starts[point]; k < starts[point + 1]; ++k)
      level = wanted[slots[k] / POINTS] > level ? wanted[slots[k] / POINTS] : level;
    deepest[point] = level;
  }
}

// The second half: raises `wanted` to within one level of the deepest at each of a cell's points.
// Siblings merge only if all cells at their parent's centre, a vertex of each, want to.
POINT_KERNEL(1024) raise_levels(RANGE, const int* points, const int* deepest, const int* levels,
                                const int* positions, int* wanted) {
  FOR_EACH(cell) {
    int level = wanted[cell], centre = 0;
    UNROLL for (int a = 0; a < DIM; ++a) centre += 2 * (~positions[cell * DIM + a] & 1) * stride_of(a);
    if (level < levels[cell] && deepest[points[cell * POINTS + centre]] > level) ++level;
    for (int n = 0; n < POINTS; ++n) {
      const int least = deepest[points[cell * POINTS + n]] - 1;
      level = least > level ? least : level;
    }
    wanted[cell] = level;
  }
}

// One round of Jones-Plassmann colouring, of patches of `size` consecutive cells. A patch with a
// higher priority than all its uncoloured neighbours takes the first colour that no neighbour has.
// Colours are tried 64 at a time, as the bits of a word.
// before, after: (patches,), the colours, or -1 for none yet
// corners: (cells, CORNERS); `around`, grouped by `starts`, lists the patches at each corner node
POINT_KERNEL(16) colour_patches(RANGE, Index size, Index cells, const int* corners,
                                const int* starts, const int* around, const Index* priorities,
                                const int* before, int* after) {
  FOR_EACH(patch) {
    int colour = before[patch];
    const Index end = (patch + 1) * size < cells ? (patch + 1) * size : cells;
    for (int base = 0; colour < 0; base += 64) {
      unsigned long long taken = 0;
      bool outranked = false;
      for (Index k = patch * size * CORNERS; k < end * CORNERS && !outranked; ++k)
        for (int j = starts[corners[k]]; j < starts[corners[k] + 1]; ++j) {
          const int other = around[j], theirs = before[other] - base;
          outranked |= before[other] < 0 && priorities[other] > priorities[patch];
          if (theirs >= 0 && theirs < 64) taken |= 1ull << theirs;
        }
      if (outranked) break;
      for (int bit = 63; bit >= 0; --bit)
        if (!(taken >> bit & 1)) colour = base + bit;
    }
    after[patch] = colour;
  }
}
