// What inertia, rotation and compression add to the Stokes operator: the integral of
//   (m u + w . grad u + spin x u - lift p s) . v + b div u div v - q s . u,
// where s is the gradient of the reference density's logarithm.
//
// Coefficients: m, b, the DIM components of w, then those of s. The arrays are as in stokes.cu.

constexpr int COMPONENTS = DIM;
constexpr bool USES_VALUES = true;
#include "cell.cuh"
#include "pressure.cuh"

constexpr int MASS = 0, BULK = 1, WIND = 2, SLOPE = 2 + DIM, COEFFICIENTS = 2 + 2 * DIM;

// terms: lift, then the three components of spin
CELL_KERNEL add_momentum(RANGE, const int* cells, const int* nodes, const real* shapes,
                         const real* coefficients, const real* terms, const real* velocity,
                         const real* pressure, real* force, real* expansion) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    const real* own = coefficients + batch * COEFFICIENTS * POINTS * LANES;
    lanes modes[MODES], moments[MODES] = {};
    load_modes(pressure, cells + batch * LANES, modes);
    gather(work, velocity, nodes, batch);
    evaluate(work);
    FOR_POINTS(q) {
      const Point point = point_at(geometry, q);
      const lanes lifted = terms[0] * pressure_at(geometry, modes, q);
      lanes speed[DIM], gradient[DIM][DIM], stress[DIM][DIM] = {}, divergence = {}, sinking = {};
      load_gradient(work, point, q, gradient);
      FOR_AXES(a) speed[a] = VALUES(work)[a][q], divergence += gradient[a][a];
      FOR_AXES(a) {
        const lanes slope = load_packed(own, (SLOPE + a) * POINTS + q);
        lanes sum = load_packed(own, MASS * POINTS + q) * speed[a] - lifted * slope;
        FOR_AXES(b) sum += load_packed(own, (WIND + b) * POINTS + q) * gradient[a][b];
        const int b = (a + 1) % DIM, c = (a + 2) % DIM;
        if (DIM == 3) sum += terms[1 + b] * speed[c] - terms[1 + c] * speed[b];
        VALUES(work)[a][q] = point.weight * sum;
        stress[a][a] = point.weight * divergence * load_packed(own, BULK * POINTS + q);
        sinking += point.weight * slope * speed[a];
      }
      store_flux(work, point, q, stress);
      moments[0] -= sinking;
      FOR_AXES(a) moments[a + 1] -= pressure_shape(geometry, q, a) * sinking;
    }
    sum_over_team(moments);
    TEAM_LEADER UNROLL for (int k = 0; k < MODES; ++k)
      store_cells(expansion + k, cells + batch * LANES, MODES,
                  moments[k] + load_cells(expansion + k, cells + batch * LANES, MODES));
    integrate(work);
    scatter(work, force, nodes, cells, batch);
  }
}
