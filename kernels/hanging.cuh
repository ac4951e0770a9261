// The constraints of hanging nodes, u_cell = C u_table.
//
// Where a cell meets a coarser one, its table of nodes lists its parent's nodes on that face or
// edge. The cell's own values follow by interpolation, line by line along each axis.
//
// A cell's mask has bit 9 a + t set if its line t along axis a is so constrained, and bit 27 + a if
// the cell is the upper child along a. Bit 30 is set in every mask of a mesh with hanging nodes.
#include "basis.cuh"

constexpr int HANGING_LINES = (1 << 27) - 1, UPPER_CHILD = 27, MESH_HANGS = 1 << 30;

// Returns how many entries apart a cell's neighbouring points lie, along an axis.
INLINE int stride_of(int axis) { return axis == 0 ? 1 : axis == 1 ? 3 : 9; }

// Returns the mask's bit for the line along `axis` that starts at point `start`.
INLINE int line_bit(int axis, int start) {
  const int stride = stride_of(axis);
  return 9 * axis + start % stride + start / (3 * stride) * stride;
}

// Returns whether the line from point `start` has nodes. A linear element has only its edges.
INLINE bool has_nodes(int start) {
  return DEGREE == 2 || (start % 3 != 1 && start / 3 % 3 != 1 && start / 9 != 1);
}

// Replaces the parent's nodal values on a line by the child's. `lower` or `upper` is 1 for that
// child. If both are 0, the line is unchanged.
template <class Number>
INLINE void constrain_line(Number* line, int stride, Number lower, Number upper) {
  const Number low = line[0], high = line[2 * stride];
  const Number middle = DEGREE == 2 ? line[stride] : real(0.5) * (low + high);
  line[0] = low + upper * (middle - low);
  line[2 * stride] = high + lower * (middle - high);
  if (DEGREE == 2)
    line[stride] = middle + real(0.125) * ((real(3) * lower - upper) * (low - middle) +
                                          (real(3) * upper - lower) * (high - middle));
}

// Applies the transpose of `constrain_line`: the child's nodal sums go to the parent's nodes.
template <class Number>
INLINE void constrain_line_transposed(Number* line, int stride, Number lower, Number upper) {
  const Number to_middle = upper * line[0] + lower * line[2 * stride];
  line[0] -= upper * line[0];
  line[2 * stride] -= lower * line[2 * stride];
  if (DEGREE == 1) {
    line[0] += real(0.5) * to_middle;
    line[2 * stride] += real(0.5) * to_middle;
    return;
  }
  const Number to_low = real(0.125) * (real(3) * lower - upper) * line[stride];
  const Number to_high = real(0.125) * (real(3) * upper - lower) * line[stride];
  line[0] += to_low;
  line[2 * stride] += to_high;
  line[stride] += to_middle - to_low - to_high;
}

// Applies C^T for a single cell: weights on its own nodes, stored at `tables.slot`, become weights
// on the nodes that its table lists.
INLINE void constrain_weights(int mask, real (&weights)[POINTS]) {
  if (!(mask & HANGING_LINES)) return;
  for (int axis = 0; axis < DIM; ++axis) {
    const real upper = real(mask >> (UPPER_CHILD + axis) & 1);
    for (int start = 0; start < POINTS; ++start)
      if (tables.digit[start][axis] == 0 && has_nodes(start) && mask >> line_bit(axis, start) & 1)
        constrain_line_transposed(weights + start, stride_of(axis), 1 - upper, upper);
  }
}
