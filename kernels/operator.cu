// The action and the diagonal of the form that the host names in FORM.
//
// cells: (batches, LANES); coefficients: (batches, COEFFICIENTS, POINTS, LANES);
// `nodes` is described in cell.cuh, and `shapes` in geometry.cuh.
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

// result += diag A. A hanging node's entry goes whole to the node that stands in its place, which
// is right for derivatives across the hanging face and errs high, so safely, for those along it.
CELL_KERNEL add_diagonals(RANGE, const int* cells, const int* nodes, const real* shapes,
                          const real* coefficients, real* result) {
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    FOR_TEAM(n, NODES) {
      const int* node = tables.digit[tables.slot[n]];
      lanes diagonal[COMPONENTS] = {};
      NO_UNROLL for (int q = 0; q < POINTS; ++q) {
        real shape = 1, slope[DIM];
        FOR_AXES(a) slope[a] = 1;
        FOR_AXES(a) {
          const real value = tables.shape[node[a]][tables.digit[q][a]];
          shape *= value;
          FOR_AXES(b) slope[b] *= a == b ? tables.slope[node[a]][tables.digit[q][a]] : value;
        }
        const Point point = point_at(geometry, q);
        lanes gradient[DIM];
        FOR_AXES(a) gradient[a] = to_physical(point, slope, a);
        add_diagonal(coefficients + batch * COEFFICIENTS * POINTS * LANES, q,
                     point.weight, shape, gradient, diagonal);
      }
      add_to_nodes<COMPONENTS>(result, node_row(nodes, batch, n), cells + batch * LANES,
                               diagonal, 1);
    }
  }
}
