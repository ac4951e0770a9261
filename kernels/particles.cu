// Transfers between particles and data at the Gauss points, and the rotation of particles' tensors.
//
// data: (width, mesh cells, POINTS), where `plane` is mesh cells * POINTS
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

// Sets labels (cells,) to the material of each cell's particles, or to `mixed` if they differ.
// materials: (n,)
POINT_KERNEL(512) label_cells(RANGE, const int* starts, const int* materials, double mixed,
                              double* labels) {
  FOR_EACH(cell) {
    bool is_mixed = false;
    for (int k = starts[cell] + 1; k < starts[cell + 1]; ++k)
      is_mixed |= materials[k] != materials[starts[cell]];
    labels[cell] = is_mixed ? mixed : materials[starts[cell]];
  }
}

// Returns the length that the intervals from `low` to `high` and from k to k + 1 share.
INLINE double overlap(double low, double high, int k) {
  return clamped(high, k, k + 1) - clamped(low, k, k + 1);
}

// Adds to sums (kinds, count, sub-cells) the volume that the boxes of each kind have in each
// sub-cell, x fastest. What lies outside the cell is left out. One item is one of `cells` (count,).
// extents: (n, DIM), the boxes' lengths; widths: (mesh cells, DIM), those of the cells
// slices: (3,), the number of sub-cells along each axis, and 1 along a third in 2-D
POINT_KERNEL(32) add_box_volumes(RANGE, const int* cells, const int* starts, const double* places,
                                 const double* extents, const double* widths,
                                 const double* volumes, const int* kinds, const int* slices,
                                 Index count, double* sums) {
  FOR_EACH(item) {
    const Index cell = cells[item];
    for (Index k = starts[cell]; k < starts[cell + 1]; ++k) {
      // The box's ends are counted in sub-cells.
      double low[3] = {0, 0, 0}, high[3] = {1, 1, 1}, density = volumes[k];
      FOR_AXES(a) {
        const double length = clamped(extents[k * DIM + a] / widths[cell * DIM + a], 1e-7, 1);
        low[a] = clamped(places[k * DIM + a] - length / 2, 0, 1) * slices[a];
        high[a] = clamped(places[k * DIM + a] + length / 2, 0, 1) * slices[a];
        density /= length * slices[a];
      }
      double* row = sums + (kinds[k] * count + item) * slices[0] * slices[1] * slices[2];
      for (int z = int(low[2]); z < high[2]; ++z) for (int y = int(low[1]); y < high[1]; ++y) {
        const double share = density * overlap(low[2], high[2], z) * overlap(low[1], high[1], y);
        for (int x = int(low[0]); x < high[0]; ++x)
          row[(z * slices[1] + y) * slices[0] + x] += share * overlap(low[0], high[0], x);
      }
    }
  }
}

// Sets stretched = extents * factors, all (n, DIM). A box keeps its extents if one of them would
// grow past `longest` (mesh cells, DIM), or vanish.
POINT_KERNEL(4096) stretch_boxes(RANGE, const int* cells, const double* extents,
                                 const double* factors, const double* longest, double* stretched) {
  FOR_EACH(k) {
    bool fits = true;
    FOR_AXES(a) {
      const double factor = factors[k * DIM + a];
      const bool is_short = extents[k * DIM + a] * factor <= longest[Index(cells[k]) * DIM + a];
      fits &= factor > 0 && (factor <= 1 || is_short);
    }
    FOR_AXES(a) stretched[k * DIM + a] = extents[k * DIM + a] * (fits ? factors[k * DIM + a] : 1);
  }
}

// Sets `data` to the mean of values (n, width) near each point, weighted by volume, or to 0 in a
// cell with no volume. One item is one (cell, column).
POINT_KERNEL(128) project_values(RANGE, const int* starts, const double* places,
                                 const double* volumes, Index width, const double* values,
                                 Index plane, double* data) {
  FOR_EACH(item) {
    const Index cell = item / width, column = item % width;
    double sums[POINTS] = {}, totals[POINTS] = {};
    for (Index k = starts[cell]; k < starts[cell + 1]; ++k) {
      if (volumes[k] == 0) continue;
      Lines lines;
      bounded_lines(places + k * DIM, lines);
      const double volume = volumes[k], amount = volume * values[k * width + column];
      FOR_ALL_POINTS(q) {
        const double weight = weight_of(lines, q) + WEIGHT_FLOOR;
        sums[q] += weight * amount, totals[q] += weight * volume;
      }
    }
    FOR_ALL_POINTS(q) data[column * plane + cell * POINTS + q] = totals[q] ? sums[q] / totals[q] : 0;
  }
}

// Sets `data` to the particles' volume near each point. One item is one cell.
POINT_KERNEL(128) sum_volumes(RANGE, const int* starts, const double* places, const double* volumes,
                              double* data) {
  FOR_EACH(cell) {
    double sums[POINTS] = {};
    for (Index k = starts[cell]; k < starts[cell + 1]; ++k) {
      Lines lines;
      bounded_lines(places + k * DIM, lines);
      FOR_ALL_POINTS(q) sums[q] += weight_of(lines, q) * volumes[k];
    }
    FOR_ALL_POINTS(q) data[cell * POINTS + q] = sums[q];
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
