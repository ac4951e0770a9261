// The viscous form: the integral of 2 eta e(u) : e(v), where e is the strain rate.
//
// The host's flags add terms:
// - DAMPING adds k u_z v_z, the free-surface stabilisation (FSSA).
// - DRAG, with DAMPING, makes that k u . v, which stands for inertia.
// - TANGENT adds (n : e(u) + c p) (m : e(v)), a nonlinear law's derivative for Newton's method.
//   Here p is the cell's mean pressure.
//
// coefficients: (COEFFICIENTS, POINTS, LANES). They are eta; then k with DAMPING; then with TANGENT
// c, and the upper triangles of the symmetric tensors n and m, row by row.

constexpr int COMPONENTS = DIM;
constexpr bool USES_VALUES = DAMPING;
#include "cell.cuh"

constexpr int TRIANGLE = DIM * (DIM + 1) / 2;
constexpr int COEFFICIENTS = DAMPING + (TANGENT ? 2 + 2 * TRIANGLE : 1);

// Returns entry (a, b) at point q of the tensor n, if `which` is 0, or of m, if it is 1.
INLINE lanes tangent_tensor(const real* coefficients, int which, int q, int a, int b) {
  const int low = a < b ? a : b, high = a < b ? b : a;
  const int row = 2 + DAMPING + which * TRIANGLE + low * DIM - low * (low + 1) / 2 + high;
  return load_packed(coefficients, row * POINTS + q);
}

// Sets stress = weight * 2 eta e(u) at point q, plus the tangent term.
INLINE void viscous_stress(const real* coefficients, int q, lanes weight, lanes pressure,
                           const lanes (&gradient)[DIM][DIM], lanes (&stress)[DIM][DIM]) {
  prefetch_packed<COEFFICIENTS>(coefficients, q);
  // In SI units viscosity times weight overflows float32, so the rate is multiplied in first.
  const lanes viscosity = load_packed(coefficients, q);
  FOR_AXES(a) FOR_AXES(b) {
    const lanes twice_strain_rate = gradient[a][b] + gradient[b][a];
    stress[a][b] = sizeof(real) == 8 ? viscosity * weight * twice_strain_rate
                                     : viscosity * (weight * twice_strain_rate);
  }
  if (TANGENT) {
    lanes amplitude = {};
    FOR_AXES(a) FOR_AXES(b)
      amplitude += tangent_tensor(coefficients, 0, q, a, b) * gradient[a][b];
    amplitude =
        weight * (amplitude + load_packed(coefficients, (1 + DAMPING) * POINTS + q) * pressure);
    FOR_AXES(a) FOR_AXES(b) stress[a][b] += amplitude * tangent_tensor(coefficients, 1, q, a, b);
  }
}

// Replaces the velocity at point q by weight * k u, in the damped components, and 0 in the others.
INLINE void apply_damping(Work& work, const real* coefficients, int q, lanes weight) {
  if (!DAMPING) return;
  const lanes damping = weight * load_packed(coefficients, POINTS + q);
  FOR_AXES(a) VALUES(work)[a][q] = DRAG || a == DIM - 1 ? VALUES(work)[a][q] * damping : lanes{};
}

// Replaces u's values and slopes at the points by the factors of v's, times `factor`.
INLINE void apply_form(Work& work, const Geometry& geometry, const real* coefficients,
                       real factor) {
  FOR_POINTS(q) {
    const Point point = point_at(geometry, q);
    lanes gradient[DIM][DIM], stress[DIM][DIM];
    load_gradient(work, point, q, gradient);
    viscous_stress(coefficients, q, factor * point.weight, lanes{}, gradient, stress);
    store_flux(work, point, q, stress);
    apply_damping(work, coefficients, q, factor * point.weight);
  }
}

// Adds one point's share of the diagonal, for a shape function with this value and gradient.
// The tangent is left out: diagonals only scale and smooth.
INLINE void add_diagonal(const real* coefficients, int q, lanes weight, real shape,
                         const lanes (&gradient)[DIM], lanes (&diagonal)[COMPONENTS]) {
  const lanes viscosity = load_packed(coefficients, q);
  lanes squared = {};
  FOR_AXES(a) squared += gradient[a] * gradient[a];
  FOR_AXES(a) diagonal[a] += viscosity * (weight * (squared + gradient[a] * gradient[a]));
  FOR_AXES(a) if (DAMPING && (DRAG || a == DIM - 1))
    diagonal[a] += load_packed(coefficients, POINTS + q) * weight * (shape * shape);
}
