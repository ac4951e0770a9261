// The viscous form: the integral of 2 eta e(u) : e(v), where e is the strain rate.
//
// The host's flags add terms:
// - LAMINATE takes the share w off the stress of shear along layers that have the unit normal l.
// - DAMPING adds k (u . up) (v . up), which stabilises interfaces between densities (FSSA). In a
//   box it also adds (sum a u_z) (sum a v_z) on each vertical line of points, for a free surface.
// - DRAG, with DAMPING, makes that k u . v, which stands for inertia.
// - TANGENT adds (n : e(u) + c p) (m : e(v)), a nonlinear law's derivative for Newton's method.
//   Here p is the cell's mean pressure.
//
// coefficients: (COEFFICIENTS, POINTS, LANES). They are eta; with LAMINATE w and l; with DAMPING k
// and, unless it is a DRAG, then a in a box or `up` on CURVED cells; and with TANGENT c, and the
// upper triangles of the symmetric tensors n and m, row by row.

constexpr int COMPONENTS = DIM;
constexpr bool USES_VALUES = DAMPING;
#include "cell.cuh"

constexpr int TRIANGLE = DIM * (DIM + 1) / 2;
constexpr bool HAS_SURFACE = DAMPING && !DRAG && !CURVED;

// The first coefficient of each term.
constexpr int LAMINATE_ROW = 1;
constexpr int DAMPING_ROW = LAMINATE_ROW + LAMINATE * (1 + DIM);
constexpr int TANGENT_ROW = DAMPING_ROW + DAMPING * (DRAG ? 1 : CURVED ? 1 + DIM : 2);
constexpr int COEFFICIENTS = TANGENT_ROW + TANGENT * (1 + 2 * TRIANGLE);

// Returns coefficient number `row` at point q.
INLINE lanes coefficient(const real* coefficients, int row, int q) {
  return load_packed(coefficients, row * POINTS + q);
}

// Returns entry (a, b) at point q of the tensor n, if `which` is 0, or of m, if it is 1.
INLINE lanes tangent_tensor(const real* coefficients, int which, int q, int a, int b) {
  const int low = a < b ? a : b, high = a < b ? b : a;
  const int entry = low * DIM - low * (low + 1) / 2 + high;
  return coefficient(coefficients, TANGENT_ROW + 1 + which * TRIANGLE + entry, q);
}

// Sets stress -= w (l t^T + t l^T), where t is the shear traction of `stress` on the layers.
INLINE void weaken_shear(const real* coefficients, int q, lanes (&stress)[DIM][DIM]) {
  const lanes weakening = coefficient(coefficients, LAMINATE_ROW, q);
  if (can_skip(weakening)) return;
  lanes normal[DIM], traction[DIM] = {}, normal_stress = {};
  FOR_AXES(a) normal[a] = coefficient(coefficients, LAMINATE_ROW + 1 + a, q);
  FOR_AXES(a) FOR_AXES(b) traction[a] += stress[a][b] * normal[b];
  FOR_AXES(a) normal_stress += traction[a] * normal[a];
  FOR_AXES(a) traction[a] = weakening * (traction[a] - normal_stress * normal[a]);
  FOR_AXES(a) FOR_AXES(b) stress[a][b] -= normal[a] * traction[b] + traction[a] * normal[b];
}

// Sets stress = weight * 2 eta e(u) at point q, with the laminate's and the tangent's terms.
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
  if (LAMINATE) weaken_shear(coefficients, q, stress);
  if (TANGENT) {
    lanes amplitude = {};
    FOR_AXES(a) FOR_AXES(b)
      amplitude += tangent_tensor(coefficients, 0, q, a, b) * gradient[a][b];
    amplitude = weight * (amplitude + coefficient(coefficients, TANGENT_ROW, q) * pressure);
    FOR_AXES(a) FOR_AXES(b) stress[a][b] += amplitude * tangent_tensor(coefficients, 1, q, a, b);
  }
}

// Returns a component of the unit vector against gravity at point q.
INLINE lanes upward(const real* coefficients, int axis, int q) {
  return CURVED ? coefficient(coefficients, DAMPING_ROW + 1 + axis, q)
                : lanes{} + real(axis == DIM - 1);
}

// Replaces the velocity at the points by `factor` times the force that damps it.
INLINE void apply_damping(Work& work, const Geometry& geometry, const real* coefficients,
                          real factor) {
  if (!DAMPING) return;
  FOR_TEAM(line, TEAM) {
    lanes on_surface = {};
    if (HAS_SURFACE) UNROLL for (int q = line; q < line + POINTS; q += TEAM)
      on_surface += coefficient(coefficients, DAMPING_ROW + 1, q) * VALUES(work)[DIM - 1][q];
    UNROLL for (int q = line; q < line + POINTS; q += TEAM) {
      const lanes weight = factor * point_at(geometry, q).weight;
      const lanes damping = weight * coefficient(coefficients, DAMPING_ROW, q);
      if (DRAG) {
        FOR_AXES(a) VALUES(work)[a][q] *= damping;
      } else if (CURVED) {
        lanes uplift = {};
        FOR_AXES(a) uplift += upward(coefficients, a, q) * VALUES(work)[a][q];
        FOR_AXES(a) VALUES(work)[a][q] = damping * uplift * upward(coefficients, a, q);
      } else {
        const lanes of_surface = factor * on_surface * coefficient(coefficients, DAMPING_ROW + 1, q);
        FOR_AXES(a)
          VALUES(work)[a][q] = a == DIM - 1 ? damping * VALUES(work)[a][q] + of_surface : lanes{};
      }
    }
  }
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
  }
  apply_damping(work, geometry, coefficients, factor);
}

// Adds one point's share of the diagonal, for a shape function with the values `shapes` (POINTS,)
// and this gradient. The tangent is left out: diagonals only scale and smooth.
INLINE void add_diagonal(const real* coefficients, int q, lanes weight, const real* shapes,
                         const lanes (&gradient)[DIM], lanes (&diagonal)[COMPONENTS]) {
  const lanes viscosity = load_packed(coefficients, q);
  lanes squared = {}, across = {};
  FOR_AXES(a) squared += gradient[a] * gradient[a];
  if (LAMINATE) FOR_AXES(a) across += gradient[a] * coefficient(coefficients, LAMINATE_ROW + 1 + a, q);
  FOR_AXES(a) {
    lanes stiffness = squared + gradient[a] * gradient[a];
    if (LAMINATE) {
      const lanes normal = coefficient(coefficients, LAMINATE_ROW + 1 + a, q);
      const lanes along = gradient[a] - across * normal;
      const lanes shear = across * across + normal * normal * (squared - real(2) * across * across) +
                          real(2) * across * normal * along;
      stiffness -= coefficient(coefficients, LAMINATE_ROW, q) * shear;
    }
    diagonal[a] += viscosity * (weight * stiffness);
  }
  if (DAMPING) FOR_AXES(a) {
    const lanes part = DRAG ? lanes{} + real(1) : upward(coefficients, a, q);
    diagonal[a] += coefficient(coefficients, DAMPING_ROW, q) * weight * (shapes[q] * shapes[q]) * (part * part);
  }
  if (HAS_SURFACE && q < TEAM) {
    lanes on_surface = {};
    UNROLL for (int above = q; above < q + POINTS; above += TEAM)
      on_surface += coefficient(coefficients, DAMPING_ROW + 1, above) * shapes[above];
    diagonal[DIM - 1] += on_surface * on_surface;
  }
}
