// Transfers between particles and data at the Gauss points, and the rotation of particles' tensors.
//
// data, fractions: (width, mesh cells, POINTS), where `plane` is mesh cells * POINTS
// places: (n, DIM), reference coordinates; volumes: (n,), the volume that each particle stands for
// Particles are sorted by cell: cell c has those from starts[c] up to starts[c + 1].
#include "gauss_data.cuh"

// Sets values (n, width) to `data` at the particles in `cells` (n,). With `bounded`, values stay
// within the range of their cell's data; without, they are exact for a Q2 field.
POINT_KERNEL(2048) interpolate_data(RANGE, const int* cells, const double* places, Index bounded,
                                    Index width, Index plane, const double* data, double* values) {
  FOR_EACH(k) {
    Lines lines;
    bounded ? bounded_lines(places + k * DIM, lines) : exact_lines(places + k * DIM, lines);
    const double* own = data + Index(cells[k]) * POINTS;
    for (Index c = 0; c < width; ++c) values[k * width + c] = weighted_sum(lines, own + c * plane);
  }
}

// This is added to every weight, so that a point with no particle near it takes its cell's mean.
constexpr double WEIGHT_FLOOR = 1e-12;

// The ratio method: sets the fractions of `count` materials to their shares of the weighted volume
// near each point. One item is one cell. `fractions` must be zero at first. materials: (n,)
POINT_KERNEL(128) project_materials(RANGE, const int* starts, const double* places,
                                    const double* volumes, const int* materials, Index count,
                                    Index plane, double* fractions) {
  FOR_EACH(cell) {
    const int begin = starts[cell], end = starts[cell + 1];
    double* own = fractions + cell * POINTS;
    bool mixed = false;
    for (int k = begin + 1; k < end; ++k) mixed |= materials[k] != materials[begin];
    if (!mixed) {
      FOR_ALL_POINTS(q) own[materials[begin] * plane + q] = 1;
      continue;
    }
    for (int k = begin; k < end; ++k) {
      Lines lines;
      bounded_lines(places + Index(k) * DIM, lines);
      double* row = own + materials[k] * plane;
      FOR_ALL_POINTS(q) row[q] += volumes[k] * (weight_of(lines, q) + WEIGHT_FLOOR);
    }
    NO_UNROLL for (int q = 0; q < POINTS; ++q) {
      double total = 0;
      for (Index m = 0; m < count; ++m) total += own[m * plane + q];
      for (Index m = 0; m < count; ++m) own[m * plane + q] /= total;
    }
  }
}

// Sets `data` to the mean of values (n, width) near each point, weighted by volume. One item is one
// (cell, column).
POINT_KERNEL(128) project_values(RANGE, const int* starts, const double* places,
                                 const double* volumes, Index width, const double* values,
                                 Index plane, double* data) {
  FOR_EACH(item) {
    const Index cell = item / width, column = item % width;
    double sums[POINTS] = {}, totals[POINTS] = {};
    for (Index k = starts[cell]; k < starts[cell + 1]; ++k) {
      Lines lines;
      bounded_lines(places + k * DIM, lines);
      const double volume = volumes[k], amount = volume * values[k * width + column];
      FOR_ALL_POINTS(q) {
        const double weight = weight_of(lines, q) + WEIGHT_FLOOR;
        sums[q] += weight * amount, totals[q] += weight * volume;
      }
    }
    FOR_ALL_POINTS(q) data[column * plane + cell * POINTS + q] = sums[q] / totals[q];
  }
}

// Sets nearest (m,) to the particle of each of `cells` (m,) that is nearest to `targets` (m, DIM),
// in reference coordinates.
POINT_KERNEL(256) nearest_particles(RANGE, const int* cells, const double* targets,
                                    const int* starts, const double* places, int* nearest) {
  FOR_EACH(item) {
    double best = 1e300;
    for (int k = starts[cells[item]]; k < starts[cells[item] + 1]; ++k) {
      double squared = 0;
      FOR_AXES(a) {
        const double gap = places[Index(k) * DIM + a] - targets[item * DIM + a];
        squared += gap * gap;
      }
      if (squared < best) best = squared, nearest[item] = k;
    }
  }
}

// Sets rotated = R T R^T for symmetric tensors T (n, DIM (DIM + 1) / 2), stored as upper triangles
// row by row. R is the Cayley transform for the rotation vectors `angles` (n, 3). It is orthogonal,
// so invariants are kept exactly.
POINT_KERNEL(2048) rotate_tensors(RANGE, const double* angles, const double* tensors,
                                  double* rotated) {
  constexpr int SIZE = DIM * (DIM + 1) / 2;
  FOR_EACH(k) {
    double half[3], squared = 0;
    UNROLL for (int a = 0; a < 3; ++a) squared += angles[3 * k + a] * angles[3 * k + a];
    // tan(angle / 2) / angle, which gives the tangent to third order.
    const double tangent_factor = 0.5 + squared / 24;
    UNROLL for (int a = 0; a < 3; ++a) half[a] = tangent_factor * angles[3 * k + a];
    squared *= tangent_factor * tangent_factor;
    double rotation[DIM][DIM], tensor[DIM][DIM];
    FOR_AXES(a) FOR_AXES(b) {
      const double cross = a == b ? 0 : (b == (a + 1) % 3 ? -1 : 1) * half[(6 - a - b) % 3];
      rotation[a][b] = ((a == b) * (1 - squared) + 2 * (half[a] * half[b] + cross)) / (1 + squared);
      const int low = a < b ? a : b, high = a < b ? b : a;
      tensor[a][b] = tensors[k * SIZE + low * DIM - low * (low + 1) / 2 + high];
    }
    FOR_AXES(a) FOR_AXES(b) if (b >= a) {
      double sum = 0;
      FOR_AXES(i) FOR_AXES(j) sum += rotation[a][i] * tensor[i][j] * rotation[b][j];
      rotated[k * SIZE + a * DIM - a * (a + 1) / 2 + b] = sum;
    }
  }
}
