// The evaluation of nodal fields at the Gauss points, and its transpose, integration against the
// test functions. The host defines WIDTH, the field's components.
//
// vector: (nodes, WIDTH); values: (WIDTH, cells, POINTS); gradients: (WIDTH, DIM, cells, POINTS)
// `plane` is cells * POINTS. If `with_values` or `with_gradients` is 0, that array is not touched.

constexpr int COMPONENTS = WIDTH;
constexpr bool USES_VALUES = true;
#include "cell.cuh"

// Sets `values` and `gradients` to those of the field `vector`.
CELL_KERNEL evaluate_field(RANGE, const int* cells, const int* nodes, const real* shapes,
                           const real* vector, Index plane, Index with_values, real* values,
                           Index with_gradients, real* gradients) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    const int* lane_cells = cells + batch * LANES;
    gather(work, vector, nodes, batch);
    evaluate(work);
    FOR_POINTS(q) {
      if (with_values)
        FOR_COMPONENTS(c)
          store_cells(values + c * plane + q, lane_cells, POINTS, VALUES(work)[c][q]);
      if (!with_gradients) continue;
      lanes gradient[COMPONENTS][DIM];
      load_gradient(work, point_at(geometry, q), q, gradient);
      FOR_COMPONENTS(c) FOR_AXES(a)
        store_cells(gradients + (c * DIM + a) * plane + q, lane_cells, POINTS, gradient[c][a]);
    }
  }
}

// vector += integral of (values . v + gradients : grad v), for each test function v
CELL_KERNEL integrate_field(RANGE, const int* cells, const int* nodes, const real* shapes,
                            Index plane, Index with_values, const real* values,
                            Index with_gradients, const real* gradients, real* vector) {
  TEAM_SHARED(Work, work);
  FOR_BATCHES(batch) {
    const Geometry geometry = load_geometry(shapes, batch);
    const int* lane_cells = cells + batch * LANES;
    FOR_POINTS(q) {
      const Point point = point_at(geometry, q);
      const lanes weight = point.weight;
      lanes flux[COMPONENTS][DIM] = {};
      FOR_COMPONENTS(c) VALUES(work)[c][q] =
          with_values ? weight * load_cells(values + c * plane + q, lane_cells, POINTS) : lanes{};
      if (with_gradients) FOR_COMPONENTS(c) FOR_AXES(a)
        flux[c][a] = weight * load_cells(gradients + (c * DIM + a) * plane + q, lane_cells, POINTS);
      store_flux(work, point, q, flux);
    }
    integrate(work);
    scatter(work, vector, nodes, cells, batch);
  }
}
