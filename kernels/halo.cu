// The nodes that a rank shares with others. vector: (nodes, width); one item is one component.
#include "portable.cuh"

POINT_KERNEL(8192) pack_shared(RANGE, const int* nodes, Index width, const real* vector, real* outbox) {
  FOR_EACH(item) outbox[item] = vector[nodes[item / width] * width + item % width];
}

// Each shared node lists where its sharers' values lie in the inbox, -1 for this rank's own, in
// order of rank: all of them then get the same bits. `how` is 0 to sum, 1 for the largest, and
// 2 for the first.
POINT_KERNEL(4096) combine_shared(RANGE, const int* nodes, const int* starts, const int* sources,
                                  Index width, Index how, const real* inbox, real* vector) {
  FOR_EACH(item) {
    const Index shared = item / width, c = item % width;
    real* own = vector + nodes[shared] * width + c;
    real result = 0;
    for (int k = starts[shared]; k < starts[shared + 1]; ++k) {
      const real value = sources[k] < 0 ? *own : inbox[sources[k] * width + c];
      if (k == starts[shared] || (how == 1 && value > result)) result = value;
      else if (how == 0) result += value;
    }
    *own = result;
  }
}

POINT_KERNEL(8192) clear_nodes(RANGE, const int* nodes, Index width, real* vector) {
  FOR_EACH(item) vector[nodes[item / width] * width + item % width] = 0;
}
