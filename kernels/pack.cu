// The packing of data on cells into the batches that cell kernels read, with the lane fastest.
#include "portable.cuh"

// packed[row, offset + k, lane] = data[cells[row, lane], k], or 0 in a padding lane.
// One item is one (row, k).
// cells: (rows, LANES); data: (cells, width); packed: (rows, pitch, LANES)
POINT_KERNEL(2048) pack(RANGE, const int* cells, const double* data, Index width, Index offset,
                        Index pitch, real* packed) {
  FOR_EACH(item) {
    const Index row = item / width, k = item - row * width;
    UNROLL for (int lane = 0; lane < LANES; ++lane) {
      const Index cell = cells[row * LANES + lane];
      packed[(row * pitch + offset + k) * LANES + lane] = cell < 0 ? 0 : real(data[cell * width + k]);
    }
  }
}
