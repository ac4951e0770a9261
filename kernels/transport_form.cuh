// The advection-diffusion form, with streamline-upwind Petrov-Galerkin (SUPG) stabilisation: the
// integral of
//
//   (s T + u . grad T) v + k grad T . grad v + tau (u . grad v) (s T + u . grad T - k lap T).
//
// With LAMINATE, the diffusivity across layers that have the unit normal l is k + d in place of k.
//
// coefficients: (COEFFICIENTS, POINTS, LANES). They are the DIM components of the velocity u, then
// the mass coefficient s, the diffusivity k and the SUPG parameter tau; and with LAMINATE d and l.

constexpr int COMPONENTS = 1;
constexpr bool USES_VALUES = true;
#include "cell.cuh"

constexpr int MASS = DIM, DIFFUSIVITY = DIM + 1, SUPG_TAU = DIM + 2, EXCESS = DIM + 3;
constexpr int COEFFICIENTS = EXCESS + LAMINATE * (1 + DIM);

// Returns coefficient number `which` at point q.
INLINE lanes coefficient(const real* coefficients, int which, int q) {
  return load_packed(coefficients, which * POINTS + q);
}

// Returns the component of `gradient` across the layers at point q.
INLINE lanes across_layers(const real* coefficients, int q, const lanes (&gradient)[DIM]) {
  lanes sum = {};
  FOR_AXES(a) sum += coefficient(coefficients, EXCESS + 1 + a, q) * gradient[a];
  return sum;
}

// Replaces the slopes by the physical gradient and, if DEGREE is 2, sets laplacian (POINTS,) to its
// divergence. Without the Laplacian in its residual, SUPG would cost quadratic elements their
// order.
INLINE void compute_laplacian(Work& work, const Geometry& geometry, lanes* laplacian) {
  FOR_POINTS(q) {
    lanes gradient[1][DIM];
    load_gradient(work, point_at(geometry, q), q, gradient);
    FOR_AXES(a) SLOPES(work, a)[0][q] = gradient[0][a];
  }
  if (DEGREE == 1) return;
  SYNC;
  FOR_POINTS(q) {
    const Point point = point_at(geometry, q);
    laplacian[q] = lanes{};
    FOR_AXES(b) {
      lanes slope[DIM];
      FOR_AXES(a) {
        const int stride = stride_of(a), digit = tables.digit[q][a];
        const lanes* line = &SLOPES(work, b)[0][q - digit * stride];
        slope[a] = line[2 * stride] - line[0];
        if (CURVED) slope[a] += real(2 * digit - 2) * (line[0] + line[2 * stride] - real(2) * line[stride]);
      }
      laplacian[q] += to_physical(point, slope, b);
    }
  }
  SYNC;
}

// Replaces T's values and slopes at the points by the factors of v's, times `factor`.
INLINE void apply_form(Work& work, const Geometry& geometry, const real* coefficients,
                       real factor) {
  typedef lanes AtPoints[POINTS];
  TEAM_SHARED(AtPoints, laplacian);
  compute_laplacian(work, geometry, laplacian);
  FOR_POINTS(q) {
    prefetch_packed<COEFFICIENTS>(coefficients, q);
    const Point point = point_at(geometry, q);
    const lanes weight = factor * point.weight;
    const lanes diffusivity = coefficient(coefficients, DIFFUSIVITY, q);
    lanes gradient[1][DIM], flux[1][DIM];
    FOR_AXES(a) gradient[0][a] = SLOPES(work, a)[0][q];
    lanes rate = coefficient(coefficients, MASS, q) * VALUES(work)[0][q];
    FOR_AXES(a) rate += coefficient(coefficients, a, q) * gradient[0][a];
    const lanes residual = DEGREE == 2 ? rate - diffusivity * laplacian[q] : rate;
    const lanes upwind = coefficient(coefficients, SUPG_TAU, q) * residual;
    FOR_AXES(a)
      flux[0][a] = weight * (diffusivity * gradient[0][a] + upwind * coefficient(coefficients, a, q));
    if (LAMINATE) {
      const lanes excess = coefficient(coefficients, EXCESS, q) * across_layers(coefficients, q, gradient[0]);
      FOR_AXES(a) flux[0][a] += weight * excess * coefficient(coefficients, EXCESS + 1 + a, q);
    }
    VALUES(work)[0][q] = weight * rate;
    store_flux(work, point, q, flux);
  }
}

// Adds one point's share of the diagonal, for a shape function with the values `shapes` (POINTS,)
// and this gradient. Only the symmetric positive terms count, since the others can make the
// diagonal vanish.
INLINE void add_diagonal(const real* coefficients, int q, lanes weight, const real* shapes,
                         const lanes (&gradient)[DIM], lanes (&diagonal)[COMPONENTS]) {
  lanes squared = {}, advection = {};
  FOR_AXES(a) {
    squared += gradient[a] * gradient[a];
    advection += coefficient(coefficients, a, q) * gradient[a];
  }
  diagonal[0] += weight * (coefficient(coefficients, MASS, q) * (shapes[q] * shapes[q]) +
                           coefficient(coefficients, DIFFUSIVITY, q) * squared +
                           coefficient(coefficients, SUPG_TAU, q) * advection * advection);
  if (LAMINATE) {
    const lanes across = across_layers(coefficients, q, gradient);
    diagonal[0] += weight * coefficient(coefficients, EXCESS, q) * across * across;
  }
}
