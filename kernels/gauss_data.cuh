// The interpolation of data (POINTS,) at a cell's Gauss points to any place in the cell.
//
// A place is DIM reference coordinates, each from 0 to 1. The weights are tensor products of 1-D
// ones.
#include "basis.cuh"

#define FOR_AXES(a) UNROLL for (int a = 0; a < DIM; ++a)
#define FOR_ALL_POINTS(q) UNROLL for (int q = 0; q < POINTS; ++q)

// The 1-D weights of the three Gauss points, along each axis.
typedef double Lines[DIM][3];

INLINE double clamped(double value, double low, double high) {
  value = value > low ? value : low;
  return value < high ? value : high;
}

// Sets Lagrange weights. They are exact for a Q2 field, which its values at the points determine.
INLINE void exact_lines(const double* place, Lines& lines) {
  FOR_AXES(a) {
    const double s = (place[a] - 0.5) * (1 / GAUSS);
    lines[a][0] = 0.5 * s * (s - 1), lines[a][1] = 1 - s * s, lines[a][2] = 0.5 * s * (s + 1);
  }
}

// Sets piecewise linear weights (ramps) that are never negative, sum to 1, and integrate to the
// Gauss weights 5/18, 8/18 and 5/18. So they keep bounds, and a plane interface leaves each side
// its volume.
INLINE void bounded_lines(const double* place, Lines& lines) {
  FOR_AXES(a) {
    lines[a][0] = clamped(0.5 + (5. / 18 - place[a]) * 2.5, 0, 1);
    lines[a][2] = clamped(0.5 + (place[a] - 13. / 18) * 2.5, 0, 1);
    lines[a][1] = 1 - lines[a][0] - lines[a][2];
  }
}

// Returns the weight of Gauss point q.
INLINE double weight_of(const Lines& lines, int q) {
  return lines[0][q % 3] * lines[1][q / 3 % 3] * (DIM == 3 ? lines[DIM - 1][q / 9] : 1);
}

// Returns the sum of data (POINTS,) times the weights: the interpolated value.
INLINE double weighted_sum(const Lines& lines, const double* data) {
  double sum = 0;
  UNROLL for (int k = 0; k < POINTS / 9; ++k) {
    double plane = 0;
    UNROLL for (int j = 0; j < 3; ++j) {
      const double* row = data + 9 * k + 3 * j;
      plane += lines[1][j] * (lines[0][0] * row[0] + lines[0][1] * row[1] + lines[0][2] * row[2]);
    }
    sum += DIM == 3 ? lines[DIM - 1][k] * plane : plane;
  }
  return sum;
}
