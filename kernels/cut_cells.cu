// The volumes of the parts into which surfaces cut cells, integrated on side^DIM sub-cells.
//
// distances: (count, mesh cells, POINTS), each surface's signed distance; `plane` is mesh cells *
// POINTS. Later surfaces lie over earlier ones. `free` is the index of the free surface, above
// which there is no rock, or -1.
// weights: (side, 3), each Gauss point's share of each slice of the cell along an axis
#include "gauss_data.cuh"

// Returns the fraction inside a surface of the sub-cell of this `width` around `place`. The
// distance is linearised along its steepest axis, which is exact for a plane in each row of
// sub-cells.
INLINE double inside_fraction(const double* distance, const double* place, const Lines& lines,
                              double width) {
  const double value = weighted_sum(lines, distance);
  double steepest = 1e-300;
  FOR_AXES(a) {
    Lines slopes;
    FOR_AXES(b) UNROLL for (int k = 0; k < 3; ++k) slopes[b][k] = lines[b][k];
    const double s = (place[a] - 0.5) * (1 / GAUSS);
    slopes[a][0] = s - 0.5, slopes[a][1] = -2 * s, slopes[a][2] = s + 0.5;
    const double slope = weighted_sum(slopes, distance) * (1 / GAUSS);
    steepest = clamped(slope > 0 ? slope : -slope, steepest, 1e300);
  }
  return clamped(0.5 - value / (steepest * width), 0, 1);
}

// Adds to volumes (n, count + 1, POINTS), as fractions of the cell, the rock near each Gauss point
// that is inside each surface and no later one, and last the rock that is inside none. One item is
// one of the cut `cells` (n,).
// sides: (count, mesh cells), -1 for a cell wholly inside, 1 for one wholly outside, and else 0
POINT_KERNEL(8) integrate_cut_cells(RANGE, const int* cells, Index count, Index free, Index plane,
                                    const double* distances, const int* sides, Index side,
                                    const double* weights, double* volumes) {
  FOR_EACH(item) {
    const Index cell = cells[item];
    for (Index sub = 0; sub < (DIM == 3 ? side * side * side : side * side); ++sub) {
      double place[DIM];
      Lines lines, shares;
      FOR_AXES(a) {
        const Index slice = sub / (a == 0 ? 1 : a == 1 ? side : side * side) % side;
        place[a] = (slice + 0.5) / side;
        UNROLL for (int k = 0; k < 3; ++k) shares[a][k] = weights[3 * slice + k] / side;
      }
      exact_lines(place, lines);
      double rock = 1, covered = 0;
      // The free surface first, then the others from the last, and then what is left.
      for (Index turn = free < 0 ? count - 1 : count; turn >= -1 && covered < rock; --turn) {
        if (turn == free && turn >= 0) continue;
        const Index surface = turn == count ? free : turn;
        const int cell_side = surface < 0 ? -1 : sides[surface * (plane / POINTS) + cell];
        const double share =
            cell_side ? cell_side < 0
                      : inside_fraction(distances + surface * plane + cell * POINTS, place, lines,
                                        1. / side);
        if (turn == count) rock = share;
        const double visible = turn == count ? 0 : clamped(share, covered, rock) - covered;
        if (visible <= 0) continue;
        covered += visible;
        double* row = volumes + (item * (count + 1) + (surface < 0 ? count : surface)) * POINTS;
        FOR_ALL_POINTS(q) row[q] += visible * weight_of(shares, q);
      }
    }
  }
}
