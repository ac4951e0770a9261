// Signed distances to a surface of facets: segments in 2-D, triangles in 3-D. The distance is
// negative inside a body, or under an open surface.
//
// corners, normals: (facets, DIM, DIM), the position and the normal of each facet's vertices
// Facets are binned by the columns of a horizontal grid that they overlap. `grid` has its lower
// corner and then its columns' widths, and `counts` its columns along each axis. `members`, grouped
// by `starts` (columns + 1,), lists each column's facets.
//
// In the helper functions, vertices (DIM, DIM) are a facet's corners relative to the query point,
// and `weights` are barycentric coordinates.
#include "gauss_data.cuh"

// The number of horizontal axes, and so the index of the vertical one.
constexpr int ACROSS = DIM - 1;

INLINE double dot(const double* u, const double* v) {
  double sum = 0;
  FOR_AXES(a) sum += u[a] * v[a];
  return sum;
}

// Returns the index along `axis` of the grid's column that contains x, or the nearest one.
INLINE int column_of(double x, const double* grid, const int* counts, int axis) {
  return axis < ACROSS ? int(clamped((x - grid[axis]) / grid[ACROSS + axis], 0, counts[axis] - 1)) : 0;
}

// Returns +1 if the vertical through the origin crosses a facet that faces up, -1 if one that faces
// down, and 0 if it misses. A crossing sets `height`. Two facets compute the same product for the
// edge that they share, so that no vertical slips between them.
INLINE int vertical_crossing(const double (&vertices)[DIM][DIM], double& height) {
  double weights[DIM], sum = 0;
  int positive = 0;
  FOR_AXES(k) {
    const double *u = vertices[(k + 1) % DIM], *v = vertices[(k + 2) % DIM];
    const bool ordered = u[0] < v[0] || (u[0] == v[0] && u[1] < v[1]);
    const double *low = ordered ? u : v, *high = ordered ? v : u;
    const double product = DIM == 2 ? vertices[1 - k][0] : low[0] * high[1] - low[1] * high[0];
    const bool plus = DIM == 2 ? k == 0 : ordered;
    positive += (product > 0) == plus;
    sum += weights[k] = plus ? product : -product;
  }
  if ((positive != 0 && positive != DIM) || sum == 0) return 0;
  height = 0;
  FOR_AXES(k) height += weights[k] / sum * vertices[k][ACROSS];
  return positive ? 1 : -1;
}

// Returns the squared distance from the origin to a facet, and sets `weights` to the nearest point.
// That is the projection on a triangle's plane if it falls inside, and else lies on an edge.
INLINE double squared_distance(const double (&vertices)[DIM][DIM], double (&weights)[DIM]) {
  double best = 1e300, sides[DIM][DIM];
  FOR_AXES(k) FOR_AXES(a) sides[k][a] = vertices[(k + 1) % DIM][a] - vertices[k][a];
  if (DIM == 3) {
    const double *u = sides[0], *v = sides[DIM - 1];
    const double uu = dot(u, u), uv = dot(u, v), vv = dot(v, v), area = uu * vv - uv * uv;
    const double s = (uv * dot(v, vertices[0]) - vv * dot(u, vertices[0])) / area;
    const double t = (uu * dot(v, vertices[0]) - uv * dot(u, vertices[0])) / area;
    if (s >= 0 && t >= 0 && s + t <= 1) {
      double nearest[DIM];
      FOR_AXES(a) nearest[a] = vertices[0][a] + s * u[a] - t * v[a];
      weights[0] = 1 - s - t, weights[1] = s, weights[DIM - 1] = t;
      return dot(nearest, nearest);
    }
  }
  UNROLL for (int k = 0; k < 2 * DIM - 3; ++k) {
    const double t =
        clamped(-dot(vertices[k], sides[k]) / (dot(sides[k], sides[k]) + 1e-300), 0, 1);
    double nearest[DIM];
    FOR_AXES(a) nearest[a] = vertices[k][a] + t * sides[k][a];
    if (dot(nearest, nearest) >= best) continue;
    best = dot(nearest, nearest);
    FOR_AXES(j) weights[j] = j == k ? 1 - t : j == (k + 1) % DIM ? t : 0;
  }
  return best;
}

// Returns how far the smooth surface that the normals describe lies outside a facet, at `weights`.
INLINE double curvature_offset(const double* corners, const double* normals,
                               const double (&weights)[DIM]) {
  double sum = 0;
  FOR_AXES(i) FOR_AXES(j) if (j > i) FOR_AXES(a)
    sum += weights[i] * weights[j] * (normals[i * DIM + a] - normals[j * DIM + a]) *
           (corners[i * DIM + a] - corners[j * DIM + a]);
  return sum / 2;
}

// Sets distances (n,) at `points` (n, DIM). They are cut off at `bands` (n,), but the sign is right
// everywhere. Sets tops (n,) to the height of the surface on each point's vertical once any
// overhang has dropped, or -1e300 if there is none.
// spans: (columns, 2), the lowest and highest z of each column's facets
POINT_KERNEL(256) signed_distances(RANGE, const double* points, const double* bands,
                                   const double* corners, const double* normals, const double* grid,
                                   const int* counts, const int* starts, const int* members,
                                   const double* spans, double* distances, double* tops) {
  FOR_EACH(item) {
    const double* point = points + item * DIM;
    double vertices[DIM][DIM], best = bands[item], top = 0, offset = 0;
    bool is_crossed = false;
    // The sign comes from the winding number: the signed count of crossings above the point.
    int winding = 0;
    const int own_column =
        column_of(point[0], grid, counts, 0) + counts[0] * column_of(point[1], grid, counts, 1);
    for (int k = starts[own_column]; k < starts[own_column + 1]; ++k) {
      FOR_AXES(j) FOR_AXES(a)
        vertices[j][a] = corners[(Index(members[k]) * DIM + j) * DIM + a] - point[a];
      double height;
      const int facing = vertical_crossing(vertices, height);
      if (!facing) continue;
      winding += height > 0 ? facing : 0;
      top += facing * (height + point[ACROSS]), is_crossed = true;
      // The nearest facet is no further than this one.
      best = clamped(best, 0, 1.001 * (height > 0 ? height : -height));
    }
    // Search the columns within reach, skipping facets whose bounding box is too far away.
    const double reach = best;
    int low[2], high[2];
    UNROLL for (int a = 0; a < 2; ++a) {
      low[a] = column_of(point[a] - reach, grid, counts, a);
      high[a] = column_of(point[a] + reach, grid, counts, a);
    }
    double squared = best * best;
    for (int j = low[1]; j <= high[1] && reach > 0; ++j) for (int i = low[0]; i <= high[0]; ++i) {
      const int column = i + counts[0] * j;
      const double gap = point[ACROSS] - clamped(point[ACROSS], spans[2 * column], spans[2 * column + 1]);
      for (int k = starts[column]; k < starts[column + 1] && gap * gap < squared; ++k) {
        const Index facet = Index(members[k]) * DIM * DIM;
        double box_squared = 0, weights[DIM];
        FOR_AXES(a) {
          double least = 1e300, most = -1e300;
          FOR_AXES(c) {
            const double coordinate = vertices[c][a] = corners[facet + c * DIM + a] - point[a];
            least = coordinate < least ? coordinate : least;
            most = coordinate > most ? coordinate : most;
          }
          box_squared += clamped(0, least, most) * clamped(0, least, most);
        }
        if (box_squared >= squared) continue;
        const double facet_squared = squared_distance(vertices, weights);
        if (facet_squared < squared)
          squared = facet_squared,
          offset = curvature_offset(corners + facet, normals + facet, weights);
      }
    }
    distances[item] = (winding > 0 ? -1 : 1) * square_root(squared) - offset;
    tops[item] = is_crossed ? top : -1e300;
  }
}
