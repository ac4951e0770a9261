// The discontinuous linear (P1) pressure: in a cell, p = p_0 + sum_a p_(a+1) psi_a.
//
// Each psi_a is linear in physical space, has zero mean, and runs from about -1 to 1 across the
// cell. The coefficients p_k are called modes. pressure: (cells, MODES)

constexpr int MODES = DIM + 1;

// Reads the modes of a batch's `cells` (LANES,).
INLINE void load_modes(const real* pressure, const int* cells, lanes (&modes)[MODES]) {
  UNROLL for (int k = 0; k < MODES; ++k) modes[k] = load_cells(pressure + k, cells, MODES);
}

// Returns the pressure at Gauss point q.
INLINE lanes pressure_at(const Geometry& geometry, const lanes (&modes)[MODES], int q) {
  lanes pressure = modes[0];
  FOR_AXES(a) pressure += pressure_shape(geometry, q, a) * modes[a + 1];
  return pressure;
}
