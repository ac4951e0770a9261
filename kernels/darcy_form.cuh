// The Darcy form, a model of the Stokes Schur complement for long waves: the integral of
//
//   sum_a m_a (dp/dx_a) (dq/dx_a) + s p q.
//
// coefficients: (COEFFICIENTS, POINTS, LANES). They are the DIM mobilities m_a, then s.

constexpr int COMPONENTS = 1;
constexpr bool USES_VALUES = true;
#include "cell.cuh"

constexpr int COEFFICIENTS = DIM + 1;

// Replaces p's values and slopes at the points by the factors of q's, times `factor`.
INLINE void apply_form(Work& work, const Geometry& geometry, const real* coefficients,
                       real factor) {
  FOR_POINTS(q) {
    const Point point = point_at(geometry, q);
    const lanes weight = factor * point.weight;
    lanes flux[1][DIM];
    load_gradient(work, point, q, flux);
    FOR_AXES(a) flux[0][a] *= weight * load_packed(coefficients, a * POINTS + q);
    VALUES(work)[0][q] *= weight * load_packed(coefficients, DIM * POINTS + q);
    store_flux(work, point, q, flux);
  }
}

// Adds one point's share of the diagonal, for a shape function with the values `shapes` (POINTS,)
// and this gradient.
INLINE void add_diagonal(const real* coefficients, int q, lanes weight, const real* shapes,
                         const lanes (&gradient)[DIM], lanes (&diagonal)[COMPONENTS]) {
  lanes sum = load_packed(coefficients, DIM * POINTS + q) * (shapes[q] * shapes[q]);
  FOR_AXES(a) sum += load_packed(coefficients, a * POINTS + q) * gradient[a] * gradient[a];
  diagonal[0] += weight * sum;
}
