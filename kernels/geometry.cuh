// The map from reference coordinates xi to physical ones x, for a batch of cells. Its data are in
// the packed array `shapes`: (batches, GEOMETRY_ROWS, LANES).
//
// A Cartesian cell stores only its DIM sizes. With CURVED, a cell stores fields of POINTS values:
// the inverse Jacobian d xi_a / d x_b, row by row; then the quadrature weight; then the DIM linear
// basis functions psi_a of its pressure. Both versions have the same functions.
#include "basis.cuh"

#define FOR_AXES(a) UNROLL for (int a = 0; a < DIM; ++a)

#if CURVED

constexpr int GEOMETRY_ROWS = (DIM * DIM + 1 + DIM) * POINTS;

struct Geometry {
  const real* rows;
};

// The geometry at one Gauss point.
struct Point {
  lanes weight;                      // the Gauss weight times the Jacobian's determinant
  lanes inverse_jacobian[DIM][DIM];  // over 2 GAUSS, to undo the factor of `differentiate`
};

INLINE Geometry load_geometry(const real* shapes, Index batch) {
  return {shapes + batch * GEOMETRY_ROWS * LANES};
}

INLINE Point point_at(const Geometry& geometry, int q) {
  prefetch_packed<GEOMETRY_ROWS / POINTS>(geometry.rows, q);
  Point point;
  FOR_AXES(a) FOR_AXES(b)
    point.inverse_jacobian[a][b] =
        real(0.5 / GAUSS) * load_packed(geometry.rows, (a * DIM + b) * POINTS + q);
  point.weight = load_packed(geometry.rows, DIM * DIM * POINTS + q);
  return point;
}

// Returns the pressure's linear basis function psi_axis at point q; see pressure.cuh.
INLINE lanes pressure_shape(const Geometry& geometry, int q, int axis) {
  return load_packed(geometry.rows, (DIM * DIM + 1 + axis) * POINTS + q);
}

// Returns d/dx_axis of a field, from the reference derivatives that `differentiate` gives.
template <class Number>
INLINE lanes to_physical(const Point& point, const Number (&slope)[DIM], int axis) {
  lanes sum = slope[0] * point.inverse_jacobian[0][axis];
  FOR_AXES(a) if (a > 0) sum += slope[a] * point.inverse_jacobian[a][axis];
  return sum;
}

// The transpose of `to_physical`: returns a physical flux's component along a reference axis.
INLINE lanes to_reference(const Point& point, const lanes (&flux)[DIM], int axis) {
  lanes sum = flux[0] * point.inverse_jacobian[axis][0];
  FOR_AXES(b) if (b > 0) sum += flux[b] * point.inverse_jacobian[axis][b];
  return sum;
}

#else

constexpr int GEOMETRY_ROWS = DIM;

struct Point {
  lanes weight;
  lanes inverse_jacobian[DIM];  // its diagonal, over 2 GAUSS
};
typedef Point Geometry;  // with the whole volume as its weight

INLINE Geometry load_geometry(const real* shapes, Index batch) {
  Geometry cell;
  cell.weight = lanes{} + real(1);
  FOR_AXES(a) {
    const lanes size = load_packed(shapes, batch * DIM + a);
    cell.weight *= size;
    cell.inverse_jacobian[a] = real(0.5 / GAUSS) / size;
  }
  return cell;
}

INLINE Point point_at(const Geometry& geometry, int q) {
  Point point;
  point.weight = geometry.weight * tables.weight[q];
  FOR_AXES(a) point.inverse_jacobian[a] = geometry.inverse_jacobian[a];
  return point;
}

INLINE real pressure_shape(const Geometry&, int q, int axis) { return tables.centred[q][axis]; }

template <class Number>
INLINE lanes to_physical(const Point& point, const Number (&slope)[DIM], int axis) {
  return slope[axis] * point.inverse_jacobian[axis];
}

INLINE lanes to_reference(const Point& point, const lanes (&flux)[DIM], int axis) {
  return flux[axis] * point.inverse_jacobian[axis];
}

#endif
