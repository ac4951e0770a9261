// Signed distances to a surface: segments in 2-D, triangles in 3-D. Inside, or under, is negative.
//
// corners, normals: (facets, DIM, DIM), at each facet's vertices. Facets are listed by the columns
// of a horizontal grid that they overlap: `grid` is its lower corner, then its columns' widths.
#include "gauss_data.cuh"

constexpr int ACROSS = DIM - 1;

INLINE double dot(const double* u, const double* v) {
  double sum = 0;
  FOR_AXES(a) sum += u[a] * v[a];
  return sum;
}

INLINE int column_of(double x, const double* grid, const int* counts, int axis) {
  return axis < ACROSS ? int(clamped((x - grid[axis]) / grid[ACROSS + axis], 0, counts[axis] - 1)) : 0;
}

// How the vertical through the origin meets a facet: +1 if that faces up, -1 if down, else 0.
// Two facets compute the same product for the edge that they share, so none slips between.
INLINE int pierce(const double (&arms)[DIM][DIM], double& height) {
  double shares[DIM], sum = 0;
  int positive = 0;
  FOR_AXES(k) {
    const double *u = arms[(k + 1) % DIM], *v = arms[(k + 2) % DIM];
    const bool ordered = u[0] < v[0] || (u[0] == v[0] && u[1] < v[1]);
    const double *low = ordered ? u : v, *high = ordered ? v : u;
    const double product = DIM == 2 ? arms[1 - k][0] : low[0] * high[1] - low[1] * high[0];
    const bool plus = DIM == 2 ? k == 0 : ordered;
    positive += (product > 0) == plus;
    sum += shares[k] = plus ? product : -product;
  }
  if ((positive != 0 && positive != DIM) || sum == 0) return 0;
  height = 0;
  FOR_AXES(k) height += shares[k] / sum * arms[k][ACROSS];
  return positive ? 1 : -1;
}

// The squared distance from the origin to a facet, and the weights of its corners there.
INLINE double closest(const double (&arms)[DIM][DIM], double (&shares)[DIM]) {
  double best = 1e300, sides[DIM][DIM];
  FOR_AXES(k) FOR_AXES(a) sides[k][a] = arms[(k + 1) % DIM][a] - arms[k][a];
  if (DIM == 3) {
    const double *u = sides[0], *v = sides[DIM - 1];
    const double uu = dot(u, u), uv = dot(u, v), vv = dot(v, v), area = uu * vv - uv * uv;
    const double s = (uv * dot(v, arms[0]) - vv * dot(u, arms[0])) / area;
    const double t = (uu * dot(v, arms[0]) - uv * dot(u, arms[0])) / area;
    if (s >= 0 && t >= 0 && s + t <= 1) {
      double foot[DIM];
      FOR_AXES(a) foot[a] = arms[0][a] + s * u[a] - t * v[a];
      shares[0] = 1 - s - t, shares[1] = s, shares[DIM - 1] = t;
      return dot(foot, foot);
    }
  }
  UNROLL for (int k = 0; k < 2 * DIM - 3; ++k) {
    const double t = clamped(-dot(arms[k], sides[k]) / (dot(sides[k], sides[k]) + 1e-300), 0, 1);
    double foot[DIM];
    FOR_AXES(a) foot[a] = arms[k][a] + t * sides[k][a];
    if (dot(foot, foot) >= best) continue;
    best = dot(foot, foot);
    FOR_AXES(j) shares[j] = j == k ? 1 - t : j == (k + 1) % DIM ? t : 0;
  }
  return best;
}

// How far the smooth surface that the normals describe lies outside a facet.
INLINE double bulge(const double* corners, const double* normals, const double (&shares)[DIM]) {
  double sum = 0;
  FOR_AXES(i) FOR_AXES(j) if (j > i) FOR_AXES(a)
    sum += shares[i] * shares[j] * (normals[i * DIM + a] - normals[j * DIM + a]) *
           (corners[i * DIM + a] - corners[j * DIM + a]);
  return sum / 2;
}

// points: (n, DIM). Distances beyond `bands` (n,) are cut off there; the sign is right everywhere.
// tops: (n,), the height of the highest crossing on the point's vertical, or -1e300.
// spans: (columns, 2), the lowest and highest z of each column's facets.
POINT_KERNEL(256) signed_distances(RANGE, const double* points, const double* bands,
                                   const double* corners, const double* normals, const double* grid,
                                   const int* counts, const int* starts, const int* members,
                                   const double* spans, double* distances, double* tops) {
  FOR_EACH(item) {
    const double* point = points + item * DIM;
    double arms[DIM][DIM], best = bands[item], top = -1e300, offset = 0;
    int winding = 0;
    const int own = column_of(point[0], grid, counts, 0) + counts[0] * column_of(point[1], grid, counts, 1);
    for (int k = starts[own]; k < starts[own + 1]; ++k) {
      FOR_AXES(j) FOR_AXES(a) arms[j][a] = corners[(Index(members[k]) * DIM + j) * DIM + a] - point[a];
      double height;
      const int facing = pierce(arms, height);
      if (!facing) continue;
      winding += height > 0 ? facing : 0;
      top = height + point[ACROSS] > top ? height + point[ACROSS] : top;
      // The nearest facet is no further than this one.
      best = clamped(best, 0, 1.001 * (height > 0 ? height : -height));
    }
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
        double outside = 0, shares[DIM];
        FOR_AXES(a) {
          double least = 1e300, most = -1e300;
          FOR_AXES(c) {
            const double arm = arms[c][a] = corners[facet + c * DIM + a] - point[a];
            least = arm < least ? arm : least, most = arm > most ? arm : most;
          }
          outside += clamped(0, least, most) * clamped(0, least, most);
        }
        if (outside >= squared) continue;
        const double found = closest(arms, shares);
        if (found < squared) squared = found, offset = bulge(corners + facet, normals + facet, shares);
      }
    }
    distances[item] = (winding > 0 ? -1 : 1) * square_root(squared) - offset;
    tops[item] = top;
  }
}
