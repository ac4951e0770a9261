// Between particles and data at Gauss points: (width, mesh cells, POINTS), `plane` entries a row.
//
// Particles are sorted by cell: cell c has those from starts[c] to starts[c + 1].
// places: (n, DIM); volumes: (n,), what each stands for.
#include "gauss_data.cuh"

// values: (n, width)
POINT_KERNEL(2048) interpolate_data(RANGE, const int* cells, const double* places, Index bounded,
                                    Index width, Index plane, const double* data, double* values) {
  FOR_EACH(k) {
    Lines lines;
    bounded ? bounded_lines(places + k * DIM, lines) : exact_lines(places + k * DIM, lines);
    const double* own = data + Index(cells[k]) * POINTS;
    for (Index c = 0; c < width; ++c) values[k * width + c] = weighted_sum(lines, own + c * plane);
  }
}

// A point that no particle is near takes the mean of its cell.
constexpr double FAINT = 1e-12;

// The ratio method: each material's share of the weighted volume near each point.
// One item is one cell; `fractions` is zero at first.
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
      FOR_ALL_POINTS(q) row[q] += volumes[k] * (weight_of(lines, q) + FAINT);
    }
    NO_UNROLL for (int q = 0; q < POINTS; ++q) {
      double total = 0;
      for (Index m = 0; m < count; ++m) total += own[m * plane + q];
      for (Index m = 0; m < count; ++m) own[m * plane + q] /= total;
    }
  }
}

// The weighted mean of values (n, width) near each point. One item is one (cell, column).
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
        const double weight = weight_of(lines, q) + FAINT;
        sums[q] += weight * amount, totals[q] += weight * volume;
      }
    }
    FOR_ALL_POINTS(q) data[column * plane + cell * POINTS + q] = sums[q] / totals[q];
  }
}

// For each of n places in `cells`, the number of that cell's nearest particle.
POINT_KERNEL(256) nearest_particles(RANGE, const int* cells, const double* wanted,
                                    const int* starts, const double* places, int* nearest) {
  FOR_EACH(item) {
    double best = 1e300;
    for (int k = starts[cells[item]]; k < starts[cells[item] + 1]; ++k) {
      double squared = 0;
      FOR_AXES(a) {
        const double gap = places[Index(k) * DIM + a] - wanted[item * DIM + a];
        squared += gap * gap;
      }
      if (squared < best) best = squared, nearest[item] = k;
    }
  }
}

// Turns symmetric tensors (n, DIM (DIM + 1) / 2), their upper triangles row by row, about the
// vectors `angles` (n, 3). Cayley's rotation is orthogonal, so invariants are kept exactly.
POINT_KERNEL(2048) rotate_tensors(RANGE, const double* angles, const double* tensors,
                                  double* turned) {
  constexpr int SIZE = DIM * (DIM + 1) / 2;
  FOR_EACH(k) {
    double half[3], squared = 0;
    UNROLL for (int a = 0; a < 3; ++a) squared += angles[3 * k + a] * angles[3 * k + a];
    // The tangent of half the angle, to third order.
    const double stretch = 0.5 + squared / 24;
    UNROLL for (int a = 0; a < 3; ++a) half[a] = stretch * angles[3 * k + a];
    squared *= stretch * stretch;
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
      turned[k * SIZE + a * DIM - a * (a + 1) / 2 + b] = sum;
    }
  }
}
