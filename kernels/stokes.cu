// The matrix-free Q2-P1 Stokes operator [A B^T; B 0].
//
// A is the form of viscous_form.cuh. B u is minus the integral of div u times each of the
// pressure's basis functions, 1 and psi_a; see pressure.cuh.
//
// velocity, force: (nodes, DIM); pressure, continuity: (cells, MODES); the rest as in operator.cu
#include "viscous_form.cuh"
#include "pressure.cuh"

// force += A velocity + B^T pressure, and continuity = B velocity
CELL_KERNEL add_stokes(RANGE, const int* cells, const int* nodes, const real* shapes,
                       const real* coefficients, const real* velocity, const real* pressure,
                       real* force, real* continuity) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    lanes modes[MODES], moments[MODES] = {};
    load_modes(pressure, cells + batch * LANES, modes);
    gather(work, velocity, nodes, batch);
    prefetch_nodes(force, nodes, batch);
    evaluate(work);
    prefetch_nodes(velocity, nodes, batch + (batch + 1 < last));
    FOR_POINTS(q) {
      const Point point = point_at(geometry, q);
      const lanes weight = point.weight;
      lanes gradient[DIM][DIM], stress[DIM][DIM];
      load_gradient(work, point, q, gradient);
      viscous_stress(coefficients + batch * COEFFICIENTS * POINTS * LANES, q, weight, modes[0],
                     gradient, stress);
      const lanes weighted_pressure = weight * pressure_at(geometry, modes, q);
      lanes divergence = gradient[0][0];
      FOR_AXES(a) {
        stress[a][a] -= weighted_pressure;
        if (a > 0) divergence += gradient[a][a];
      }
      store_flux(work, point, q, stress);
      divergence *= weight;
      moments[0] -= divergence;
      FOR_AXES(a) moments[a + 1] -= pressure_shape(geometry, q, a) * divergence;
    }
    apply_damping(work, geometry, coefficients + batch * COEFFICIENTS * POINTS * LANES, 1);
    sum_over_team(moments);
    TEAM_LEADER UNROLL for (int k = 0; k < MODES; ++k)
      store_cells(continuity + k, cells + batch * LANES, MODES, moments[k]);
    integrate(work);
    scatter(work, force, nodes, cells, batch);
  }
}

// Sets the nodal values in `work` to B^T p, for the pressure with these modes.
#if CURVED
INLINE void cell_pressure_force(Work& work, const Geometry& geometry, const lanes (&modes)[MODES]) {
  FOR_POINTS(q) {
    const Point point = point_at(geometry, q);
    lanes stress[DIM][DIM] = {};
    FOR_AXES(a) stress[a][a] = -point.weight * pressure_at(geometry, modes, q);
    if (USES_VALUES) FOR_AXES(a) VALUES(work)[a][q] = lanes{};
    store_flux(work, point, q, stress);
  }
  integrate(work);
}
#else
// On a Cartesian cell each entry is a product of 1-D integrals: of a shape function, and of its
// derivative, against 1 and against psi. `along` sums them over the modes, for component c.
INLINE void cell_pressure_force(Work& work, const Geometry& geometry, const lanes (&modes)[MODES]) {
  FOR_TEAM(n, NODES) {
    const int* node = tables.digit[n];
    real shape_integral = 1;
    lanes linear_terms[DIM];
    FOR_AXES(a) {
      shape_integral *= node[a] == 1 ? real(2. / 3) : real(1. / 6);
      linear_terms[a] = real(node[a] - 1) * modes[a + 1];
    }
    FOR_AXES(c) {
      lanes across = modes[0];
      FOR_AXES(a) if (a != c) across += linear_terms[a];
      const lanes along = real(6 * (node[c] - 1)) * across + real(node[c] == 1 ? -2 : 4) * modes[c + 1];
      VALUES(work)[c][n] = real(-2 * GAUSS) * shape_integral * geometry.inverse_jacobian[c] *
                           geometry.weight * along;
    }
  }
  SYNC;
}
#endif

// force += factor * B^T pressure
CELL_KERNEL add_pressure_force(RANGE, const int* cells, const int* nodes, const real* shapes,
                               double factor, const real* pressure, real* force) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    lanes modes[MODES];
    load_modes(pressure, cells + batch * LANES, modes);
    UNROLL for (int k = 0; k < MODES; ++k) modes[k] *= real(factor);
    cell_pressure_force(work, load_geometry(shapes, batch), modes);
    scatter(work, force, nodes, cells, batch);
  }
}

// Sets matrices (cells, MODES, NODES * DIM) to each cell's block of B, without hanging constraints.
CELL_KERNEL divergence_matrices(RANGE, const int* cells, const real* shapes, real* matrices) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) NO_UNROLL for (int mode = 0; mode < MODES; ++mode) {
    lanes modes[MODES];
    UNROLL for (int k = 0; k < MODES; ++k) modes[k] = lanes{} + real(k == mode);
    cell_pressure_force(work, load_geometry(shapes, batch), modes);
    FOR_TEAM(n, NODES) FOR_AXES(c)
      store_cells(matrices + (mode * NODES + n) * DIM + c, cells + batch * LANES,
                  MODES * NODES * DIM, VALUES(work)[c][n]);
  }
}

// Sets squares (cells, POINTS) to e : e / 2, the squared second invariant of the strain rate e.
CELL_KERNEL strain_rates(RANGE, const int* cells, const int* nodes, const real* shapes,
                         const real* velocity, real* squares) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    gather(work, velocity, nodes, batch);
    evaluate(work);
    FOR_POINTS(q) {
      lanes gradient[DIM][DIM], sum = {};
      load_gradient(work, point_at(geometry, q), q, gradient);
      FOR_AXES(a) FOR_AXES(b) sum += (gradient[a][b] + gradient[b][a]) * (gradient[a][b] + gradient[b][a]);
      store_cells(squares + q, cells + batch * LANES, POINTS, real(0.125) * sum);
    }
  }
}
