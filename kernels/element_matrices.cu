// The element matrices of the form named in FORM, by applying it to each shape function in turn.
//
// With CHILDREN = 1 these are the cells' own. With more, a cell is the parent of that many fine
// cells and its matrix is the Galerkin product, the sum of P^T A P over them, formed without ever
// storing a fine matrix. A missing child has zero coefficients and span.
// Hanging nodes are left for assembly to resolve.
//
// cells: (batches, LANES); shapes: (batches, CHILDREN, GEOMETRY_ROWS, LANES)
// spans: (batches, CHILDREN, 2, DIM, LANES), a child's lower and upper corner within its parent
// coefficients: (batches, CHILDREN, COEFFICIENTS, POINTS, LANES)
// matrices: (cells, SIZE, SIZE), zero at first, with the components of a node adjacent
#include FORM

constexpr int SIZE = NODES * COMPONENTS;

// Returns the value of the parent's linear shape function `coarse` at the child's corner `fine`.
// This is an entry of the prolongation P.
INLINE lanes parent_shape(const real* span, int fine, int coarse) {
  lanes value = lanes{} + real(1);
  FOR_AXES(a) {
    const lanes position = load_packed(span, (fine >> a & 1) * DIM + a);
    value *= coarse >> a & 1 ? position : real(1) - position;
  }
  return value;
}

// Fills `matrices` column by column: each column is the form applied to one shape function.
CELL_KERNEL element_matrices(RANGE, const int* cells, const real* shapes, const real* spans,
                             const real* coefficients, real* matrices) {
  typedef lanes Prolongation[CHILDREN == 1 ? 1 : NODES * NODES];
  TEAM_SHARED(Work, work);
  TEAM_SHARED(Prolongation, prolongation);
  FOR_BATCHES(batch) NO_UNROLL for (int child = 0; child < CHILDREN; ++child) {
    const Index row = batch * CHILDREN + child;
    const int* parents = cells + batch * LANES;
    const Geometry geometry = load_geometry(shapes, row);
    if (CHILDREN > 1) {
      if (can_skip(load_packed(spans, (2 * row + 1) * DIM))) continue;
      FOR_TEAM(k, NODES * NODES)
        prolongation[k] = parent_shape(spans + row * 2 * DIM * LANES, k / NODES, k % NODES);
      SYNC;
    }
    NO_UNROLL for (int column = 0; column < SIZE; ++column) {
      const int node = column / COMPONENTS;
      FOR_TEAM(n, NODES) FOR_COMPONENTS(c) {
        const lanes shape =
            CHILDREN == 1 ? lanes{} + real(n == node) : prolongation[n * NODES + node];
        VALUES(work)[c][tables.slot[n]] = c == column % COMPONENTS ? shape : lanes{};
      }
      SYNC;
      evaluate(work);
      apply_form(work, geometry, coefficients + row * COEFFICIENTS * POINTS * LANES, 1);
      integrate(work);
      FOR_TEAM(n, NODES) FOR_COMPONENTS(c) {
        real* entry = matrices + (n * COMPONENTS + c) * SIZE + column;
        lanes sum = load_cells(entry, parents, SIZE * SIZE);
        if (CHILDREN == 1) {
          sum = VALUES(work)[c][tables.slot[n]];
        } else {
          UNROLL for (int m = 0; m < NODES; ++m)
            sum += prolongation[m * NODES + n] * VALUES(work)[c][tables.slot[m]];
        }
        store_cells(entry, parents, SIZE * SIZE, sum);
      }
      SYNC;
    }
  }
}
