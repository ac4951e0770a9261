// The action and the diagonal of the matrix-free operator A of a bilinear form.
//
// The host names the form in FORM. Its file, <name>_form.cuh, defines COEFFICIENTS, `apply_form`
// and `add_diagonal`.
//
// cells: (batches, LANES); coefficients: (batches, COEFFICIENTS, POINTS, LANES)
// vector, result: (nodes, COMPONENTS); `nodes` is described in cell.cuh, `shapes` in geometry.cuh
#include FORM

// result += factor * A vector
CELL_KERNEL add_action(RANGE, const int* cells, const int* nodes, const real* shapes,
                       const real* coefficients, double factor, const real* vector, real* result) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    gather(work, vector, nodes, batch);
    prefetch_nodes(result, nodes, batch);
    evaluate(work);
    prefetch_nodes(vector, nodes, batch + (batch + 1 < last));
    apply_form(work, load_geometry(shapes, batch),
               coefficients + batch * COEFFICIENTS * POINTS * LANES, real(factor));
    integrate(work);
    scatter(work, result, nodes, cells, batch);
  }
}

// Each node's shape function and its reference derivatives, at each Gauss point.
struct Shapes {
  real shape[NODES][POINTS], slope[NODES][POINTS][DIM];
};

#ifdef __CUDACC__
__host__ __device__
#endif
constexpr Shapes make_shapes() {
  const Tables lines = make_tables();
  Shapes all = {};
  for (int n = 0; n < NODES; ++n)
    for (int q = 0; q < POINTS; ++q) {
      all.shape[n][q] = 1;
      for (int b = 0; b < DIM; ++b) all.slope[n][q][b] = 1;
      for (int a = 0; a < DIM; ++a) {
        const int node = lines.digit[lines.slot[n]][a], point = lines.digit[q][a];
        all.shape[n][q] *= lines.shape[node][point];
        for (int b = 0; b < DIM; ++b) all.slope[n][q][b] *= (a == b ? lines.slope : lines.shape)[node][point];
      }
    }
  return all;
}

TABLE Shapes at_points = make_shapes();

// result += diag A. A hanging node's entry goes whole to the node that the table lists in its
// place. That is right for derivatives across the hanging face, and too large for those along it,
// which is the safe side for a smoother.
CELL_KERNEL add_diagonals(RANGE, const int* cells, const int* nodes, const real* shapes,
                          const real* coefficients, real* result) {
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    FOR_TEAM(n, NODES) {
      lanes diagonal[COMPONENTS] = {};
      NO_UNROLL for (int q = 0; q < POINTS; ++q) {
        const Point point = point_at(geometry, q);
        lanes gradient[DIM];
        FOR_AXES(a) gradient[a] = to_physical(point, at_points.slope[n][q], a);
        add_diagonal(coefficients + batch * COEFFICIENTS * POINTS * LANES, q,
                     point.weight, at_points.shape[n], gradient, diagonal);
      }
      add_to_nodes<COMPONENTS>(result, node_row(nodes, batch, n), cells + batch * LANES,
                               diagonal, 1);
    }
  }
}
