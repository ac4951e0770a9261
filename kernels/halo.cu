// The halo exchange: packing and combining the values at nodes that a rank shares with others.
//
// vector: (mesh nodes, width); nodes: (n,), indices into it. One item is one component of one node.
#include "portable.cuh"

// outbox (n, width) = vector[nodes]
POINT_KERNEL(8192) pack_shared(RANGE, const int* nodes, Index width, const real* vector, real* outbox) {
  FOR_EACH(item) outbox[item] = vector[nodes[item / width] * width + item % width];
}

// Combines each shared node's value with those that other ranks have sent to `inbox`. `reduction`
// is 0 for the sum, 1 for the largest and 2 for the first.
//
// `sources`, grouped by `starts` (n + 1,), lists each node's rows of the inbox, with -1 for this
// rank's own value. They are in order of rank, so that all ranks get the same bits.
POINT_KERNEL(4096) combine_shared(RANGE, const int* nodes, const int* starts, const int* sources,
                                  Index width, Index reduction, const real* inbox, real* vector) {
  FOR_EACH(item) {
    const Index shared = item / width, c = item % width;
    real* own = vector + nodes[shared] * width + c;
    real result = 0;
    for (int k = starts[shared]; k < starts[shared + 1]; ++k) {
      const real value = sources[k] < 0 ? *own : inbox[sources[k] * width + c];
      if (k == starts[shared] || (reduction == 1 && value > result)) result = value;
      else if (reduction == 0) result += value;
    }
    *own = result;
  }
}

// vector[nodes] = 0
POINT_KERNEL(8192) clear_nodes(RANGE, const int* nodes, Index width, real* vector) {
  FOR_EACH(item) vector[nodes[item / width] * width + item % width] = 0;
}
