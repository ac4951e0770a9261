// Point location: finding the cell that contains a point, by walking from face to face.
//
// neighbours: (cells, 2 DIM), by face 2 axis + side: the cell across it, or WALL, or ELSEWHERE if
// that cell is not on this rank
// shapes: on Cartesian cells (cells, 2, DIM), the lower corner and the inverse of the size; with
// CURVED (cells, DIM, POINTS), the coordinates of the Gauss points
// A place is a point's reference coordinates in a cell, from 0 to 1.
#include "gauss_data.cuh"

constexpr int WALL = -1, ELSEWHERE = -2, INSIDE = -1, MAX_WALK_STEPS = 64;

INLINE int power_of_three(int axis) { return axis == 0 ? 1 : axis == 1 ? 3 : 9; }

// Fills in `neighbours`, which comes marked WALL or ELSEWHERE. One item is one face. Of several
// finer neighbours any one will do. `numbers` (cells, POINTS) gives the mesh point of each element
// node, and `members`, grouped by `starts`, the element nodes at each mesh point.
POINT_KERNEL(2048) link_faces(RANGE, const int* numbers, const int* starts, const int* members,
                              const int* levels, const int* positions, int* neighbours) {
  FOR_EACH(item) {
    if (neighbours[item] == WALL) continue;
    const Index cell = item / (2 * DIM);
    const int axis = int(item % (2 * DIM)) / 2, side = int(item % 2);
    int centre = 0, corner = 0;
    FOR_AXES(a) {
      centre += power_of_three(a) * (a == axis ? 2 * side : 1);
      corner += power_of_three(a) * 2 * (a == axis ? side : 1 - (positions[cell * DIM + a] & 1));
    }
    // A coarser neighbour has the centre of its own face at one of this face's corners.
    const int at_corner = numbers[cell * POINTS + corner], at_centre = numbers[cell * POINTS + centre];
    for (int k = starts[at_corner]; k < starts[at_corner + 1]; ++k)
      if (levels[members[k] / POINTS] < levels[cell]) neighbours[item] = members[k] / POINTS;
    for (int k = starts[at_centre]; k < starts[at_centre + 1]; ++k)
      if (members[k] / POINTS != cell) neighbours[item] = members[k] / POINTS;
  }
}

#if CURVED

// Sets `place` to the reference coordinates of `point`, by Newton's method with Cramer's rule. Far
// outside the cell, the result only shows which way to walk.
INLINE void point_to_place(const double* shapes, Index cell, const double*,
                           const double* point, double* place) {
  const double* shape = shapes + cell * DIM * POINTS;
  FOR_AXES(a) place[a] = 0.5;
  NO_UNROLL for (int iteration = 0; iteration < 12; ++iteration) {
    Lines lines;
    exact_lines(place, lines);
    double jacobian[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, residual[3] = {};
    FOR_AXES(b) residual[b] = point[b] - weighted_sum(lines, shape + b * POINTS);
    FOR_AXES(a) {
      Lines slopes;
      FOR_AXES(b) UNROLL for (int k = 0; k < 3; ++k) slopes[b][k] = lines[b][k];
      const double s = (place[a] - 0.5) * (1 / GAUSS);
      slopes[a][0] = (s - 0.5) * (1 / GAUSS), slopes[a][1] = s * (-2 / GAUSS);
      slopes[a][2] = (s + 0.5) * (1 / GAUSS);
      FOR_AXES(b) jacobian[a][b] = weighted_sum(slopes, shape + b * POINTS);
    }
    double shift[DIM] = {}, determinant = 0, squared = 0;
    FOR_AXES(a) UNROLL for (int b = 0; b < 3; ++b) {
      const double *u = jacobian[(a + 1) % 3], *v = jacobian[(a + 2) % 3];
      const double cofactor = u[(b + 1) % 3] * v[(b + 2) % 3] - u[(b + 2) % 3] * v[(b + 1) % 3];
      shift[a] += cofactor * residual[b];
      if (a == 0) determinant += cofactor * jacobian[0][b];
    }
    // Beyond its edges a distorted cell's map may fold.
    if (determinant <= 0) return;
    bool far = false;
    FOR_AXES(a) {
      place[a] += shift[a] / determinant;
      squared += shift[a] * shift[a];
      far |= place[a] < -0.5 || place[a] > 1.5;
    }
    if (squared < 1e-14 * determinant * determinant || (far && iteration > 0)) return;
    FOR_AXES(a) place[a] = clamped(place[a], -0.5, 1.5);
  }
}

// Sets `point` to the physical coordinates of `place`.
INLINE void place_to_point(const double* shapes, Index cell, const double* place, double* point) {
  Lines lines;
  exact_lines(place, lines);
  FOR_AXES(a) point[a] = weighted_sum(lines, shapes + (cell * DIM + a) * POINTS);
}

#else

// Sets `place` to the reference coordinates of the periodic image of `point` that is nearest to the
// cell's centre. periods: (DIM,), 0 along an axis that is not periodic
INLINE void point_to_place(const double* shapes, Index cell, const double* periods,
                           const double* point, double* place) {
  const double* shape = shapes + cell * 2 * DIM;
  FOR_AXES(a) {
    double offset = point[a] - shape[a];
    if (periods[a] > 0) {
      const double periods_away = (offset - 0.5 / shape[DIM + a]) / periods[a];
      offset -= periods[a] * double(Index(periods_away + (periods_away > 0 ? 0.5 : -0.5)));
    }
    place[a] = offset * shape[DIM + a];
  }
}

INLINE void place_to_point(const double* shapes, Index cell, const double* place, double* point) {
  FOR_AXES(a) point[a] = shapes[cell * 2 * DIM + a] + place[a] / shapes[(cell * 2 + 1) * DIM + a];
}

#endif

// Walks from the cells `starts` (n,) to `points` (n, DIM), and sets cells (n,), places (n, DIM) and
// exits (n,). A point beyond a wall is moved onto it, and its exit is that face. A point beyond a
// periodic boundary is wrapped. Any other's exit is INSIDE, or ELSEWHERE if it is not found.
POINT_KERNEL(1024) walk(RANGE, const int* neighbours, const double* shapes, const double* periods,
                        const int* starts, double* points, int* cells, double* places, int* exits) {
  FOR_EACH(k) {
    double* point = points + k * DIM;
    double place[DIM];
    int cell = starts[k], exit = ELSEWHERE;
    NO_UNROLL for (int step = 1; step <= MAX_WALK_STEPS; ++step) {
      point_to_place(shapes, cell, periods, point, place);
      // Cross the face that the point is furthest beyond, and end at a wall only if there is no
      // other. The tolerance keeps rounding from passing a point on a face to and fro.
      double furthest = 1e-11, outside = 1e-11;
      int next = WALL, exit_face = INSIDE;
      FOR_AXES(a) {
        const double beyond = place[a] < 0 ? -place[a] : place[a] - 1;
        if (beyond <= 1e-11) continue;
        const int face = 2 * a + (place[a] > 0), across = neighbours[Index(cell) * 2 * DIM + face];
        if (across == WALL && beyond > outside) outside = beyond, exit_face = face;
        if (across != WALL && beyond > furthest) furthest = beyond, next = across;
      }
      if (next == WALL) exit = exit_face;
      if (next < 0 || step == MAX_WALK_STEPS) break;
      cell = next;
    }
    FOR_AXES(a) places[k * DIM + a] = place[a] = clamped(place[a], 0, 1);
    cells[k] = cell, exits[k] = exit;
    const bool wraps = periods[0] + periods[1] > 0 && cell != starts[k];
    if (exit >= 0 || (exit == INSIDE && wraps)) place_to_point(shapes, cell, place, point);
  }
}
