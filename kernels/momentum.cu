// The terms that inertia, rotation and compression add to the Stokes operator: the integral of
//
//   (m u + w . grad u + f x u - l p s) . v + b div u div v - q s . u.
//
// Here m is the mass coefficient, w the advecting velocity, b a bulk viscosity, and s the gradient
// of the reference density's logarithm. The Coriolis vector f acts in 3-D only. The constant l is 1
// in the anelastic liquid approximation, and else 0.
//
// The coefficients are m, b, the DIM components of w, then those of s. Arrays are as in stokes.cu.

constexpr int COMPONENTS = DIM;
constexpr bool USES_VALUES = true;
#include "cell.cuh"
#include "pressure.cuh"

constexpr int MASS = 0, BULK = 1, ADVECTING_VELOCITY = 2, LOG_DENSITY_GRADIENT = 2 + DIM;
constexpr int COEFFICIENTS = 2 + 2 * DIM;

// Adds the terms in v to `force`, and those in q to `continuity`. parameters: (4,), l and then f
CELL_KERNEL add_momentum(RANGE, const int* cells, const int* nodes, const real* shapes,
                         const real* coefficients, const real* parameters, const real* velocity,
                         const real* pressure, real* force, real* continuity) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    const real* packed = coefficients + batch * COEFFICIENTS * POINTS * LANES;
    lanes modes[MODES], moments[MODES] = {};
    load_modes(pressure, cells + batch * LANES, modes);
    gather(work, velocity, nodes, batch);
    evaluate(work);
    FOR_POINTS(q) {
      const Point point = point_at(geometry, q);
      const lanes buoyant_pressure = parameters[0] * pressure_at(geometry, modes, q);
      lanes u[DIM], gradient[DIM][DIM], stress[DIM][DIM] = {}, divergence = {}, compression = {};
      load_gradient(work, point, q, gradient);
      FOR_AXES(a) u[a] = VALUES(work)[a][q], divergence += gradient[a][a];
      FOR_AXES(a) {
        const lanes s = load_packed(packed, (LOG_DENSITY_GRADIENT + a) * POINTS + q);
        lanes sum = load_packed(packed, MASS * POINTS + q) * u[a] - buoyant_pressure * s;
        FOR_AXES(b)
          sum += load_packed(packed, (ADVECTING_VELOCITY + b) * POINTS + q) * gradient[a][b];
        const int b = (a + 1) % DIM, c = (a + 2) % DIM;
        if (DIM == 3) sum += parameters[1 + b] * u[c] - parameters[1 + c] * u[b];
        VALUES(work)[a][q] = point.weight * sum;
        stress[a][a] = point.weight * divergence * load_packed(packed, BULK * POINTS + q);
        compression += point.weight * s * u[a];
      }
      store_flux(work, point, q, stress);
      moments[0] -= compression;
      FOR_AXES(a) moments[a + 1] -= pressure_shape(geometry, q, a) * compression;
    }
    sum_over_team(moments);
    TEAM_LEADER UNROLL for (int k = 0; k < MODES; ++k)
      store_cells(continuity + k, cells + batch * LANES, MODES,
                  moments[k] + load_cells(continuity + k, cells + batch * LANES, MODES));
    integrate(work);
    scatter(work, force, nodes, cells, batch);
  }
}
