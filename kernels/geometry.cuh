// The shape of a batch's cells, in the packed array `shapes`: (batches, GEOMETRY_ROWS, LANES).
//
// A Cartesian cell needs only its DIM sizes. With CURVED, a cell stores at each point the inverse
// Jacobian d xi_a / d x_b, row by row; then the quadrature weight; then the DIM linear functions
// that span its pressure.
#include "basis.cuh"

#define FOR_AXES(a) UNROLL for (int a = 0; a < DIM; ++a)

#if CURVED

constexpr int GEOMETRY_ROWS = (DIM * DIM + 1 + DIM) * POINTS;

struct Geometry {
  const real* rows;
};

struct Point {
  lanes weight;
  lanes stretch[DIM][DIM];  // turns what `differentiate` gives into physical derivatives
};

INLINE Geometry load_geometry(const real* shapes, Index batch) {
  return {shapes + batch * GEOMETRY_ROWS * LANES};
}

INLINE Point point_at(const Geometry& geometry, int q) {
  prefetch_packed<GEOMETRY_ROWS / POINTS>(geometry.rows, q);
  Point point;
  FOR_AXES(a) FOR_AXES(b)
    point.stretch[a][b] = real(0.5 / GAUSS) * load_packed(geometry.rows, (a * DIM + b) * POINTS + q);
  point.weight = load_packed(geometry.rows, DIM * DIM * POINTS + q);
  return point;
}

INLINE lanes pressure_shape(const Geometry& geometry, int q, int axis) {
  return load_packed(geometry.rows, (DIM * DIM + 1 + axis) * POINTS + q);
}

template <class Number>
INLINE lanes to_physical(const Point& point, const Number (&slope)[DIM], int axis) {
  lanes sum = slope[0] * point.stretch[0][axis];
  FOR_AXES(a) if (a > 0) sum += slope[a] * point.stretch[a][axis];
  return sum;
}

INLINE lanes to_reference(const Point& point, const lanes (&flux)[DIM], int axis) {
  lanes sum = flux[0] * point.stretch[axis][0];
  FOR_AXES(b) if (b > 0) sum += flux[b] * point.stretch[axis][b];
  return sum;
}

#else

constexpr int GEOMETRY_ROWS = DIM;

struct Point {
  lanes weight;
  lanes stretch[DIM];  // turns what `differentiate` gives into a physical derivative
};
typedef Point Geometry;  // with the whole volume as its weight

INLINE Geometry load_geometry(const real* shapes, Index batch) {
  Geometry cell;
  cell.weight = lanes{} + real(1);
  FOR_AXES(a) {
    const lanes size = load_packed(shapes, batch * DIM + a);
    cell.weight *= size;
    cell.stretch[a] = real(0.5 / GAUSS) / size;
  }
  return cell;
}

INLINE Point point_at(const Geometry& geometry, int q) {
  Point point;
  point.weight = geometry.weight * tables.weight[q];
  FOR_AXES(a) point.stretch[a] = geometry.stretch[a];
  return point;
}

INLINE real pressure_shape(const Geometry&, int q, int axis) { return tables.centred[q][axis]; }

template <class Number>
INLINE lanes to_physical(const Point& point, const Number (&slope)[DIM], int axis) {
  return slope[axis] * point.stretch[axis];
}

INLINE lanes to_reference(const Point& point, const lanes (&flux)[DIM], int axis) {
  return flux[axis] * point.stretch[axis];
}

#endif
