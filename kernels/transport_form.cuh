// Advection and diffusion with streamline upwinding (SUPG): integral of
//   (s T + u . grad T) v + k grad T . grad v + tau (u . grad v) (s T + u . grad T - k lap T).
//
// Coefficients: the DIM components of u, then s, k and tau.

constexpr int COMPONENTS = 1;
constexpr bool USES_VALUES = true;
#include "cell.cuh"

constexpr int STORAGE = DIM, DIFFUSIVITY = DIM + 1, UPWINDING = DIM + 2, COEFFICIENTS = DIM + 3;

// coefficients: (COEFFICIENTS, POINTS, LANES)
INLINE lanes coefficient(const real* coefficients, int which, int q) {
  return load_packed(coefficients, which * POINTS + q);
}

// Without the Laplacian in its residual, upwinding would cost quadratic elements their order.
INLINE void find_laplacian(const Work& work, const Geometry& geometry, lanes* laplacian) {
  SYNC;
  FOR_POINTS(q) {
    laplacian[q] = lanes{};
    FOR_AXES(a) {
      const int stride = a == 0 ? 1 : a == 1 ? 3 : 9;
      const lanes* line = &SLOPES(work, a)[0][q - tables.digit[q][a] * stride];
      laplacian[q] += (line[2 * stride] - line[0]) * geometry.stretch[a] * geometry.stretch[a];
    }
  }
  SYNC;
}

INLINE void apply_form(Work& work, const Geometry& geometry, const real* coefficients,
                       real factor) {
  typedef lanes AtPoints[POINTS];
  TEAM_SHARED(AtPoints, laplacian);
  if (DEGREE == 2) find_laplacian(work, geometry, laplacian);
  const lanes volume = factor * geometry.volume;
  FOR_POINTS(q) {
    const lanes weight = tables.weight[q] * volume;
    const lanes diffusivity = coefficient(coefficients, DIFFUSIVITY, q);
    lanes gradient[1][DIM], flux[1][DIM];
    load_gradient(work, geometry, q, gradient);
    lanes rate = coefficient(coefficients, STORAGE, q) * VALUES(work)[0][q];
    FOR_AXES(a) rate += coefficient(coefficients, a, q) * gradient[0][a];
    const lanes residual = DEGREE == 2 ? rate - diffusivity * laplacian[q] : rate;
    const lanes upwind = coefficient(coefficients, UPWINDING, q) * residual;
    FOR_AXES(a)
      flux[0][a] = weight * (diffusivity * gradient[0][a] + upwind * coefficient(coefficients, a, q));
    VALUES(work)[0][q] = weight * rate;
    store_flux(work, geometry, q, flux);
  }
}

// The diagonal of the terms that are symmetric and positive. The others can make it vanish.
INLINE void add_diagonal(const real* coefficients, int q, lanes weight, real shape,
                         const lanes (&gradient)[DIM], lanes (&diagonal)[COMPONENTS]) {
  lanes squared = {}, along = {};
  FOR_AXES(a) {
    squared += gradient[a] * gradient[a];
    along += coefficient(coefficients, a, q) * gradient[a];
  }
  diagonal[0] += weight * (coefficient(coefficients, STORAGE, q) * (shape * shape) +
                           coefficient(coefficients, DIFFUSIVITY, q) * squared +
                           coefficient(coefficients, UPWINDING, q) * along * along);
}
