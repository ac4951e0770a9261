// The linear and quadratic Lagrange bases on [0, 1], at the three Gauss points 1/2 - GAUSS, 1/2 and
// 1/2 + GAUSS. A cell's basis and quadrature rule are their tensor products.
//
// The host defines DIM and DEGREE (1 or 2). Points and nodes are numbered with x fastest. A line is
// three points along one axis, which lie 1, 3 or 9 entries apart.
#include "lanes.cuh"

constexpr int TEAM = DIM == 3 ? 9 : 3;  // lines along an axis, and so GPU threads for a cell
constexpr int POINTS = 3 * TEAM;        // Gauss points of a cell
constexpr int NODES = DEGREE == 2 ? POINTS : 1 << DIM;
constexpr double GAUSS = 0.38729833462074168852;  // sqrt(3/5) / 2

// The quadrature rule and the 1-D basis, computed at compile time.
struct Tables {
  real weight[POINTS];        // Gauss weights, which sum to 1
  real centred[POINTS][DIM];  // the point's position, from -1 to 1 across the cell
  real shape[3][3];           // shape functions: [1-D node][1-D point]
  real slope[3][3];           // their derivatives, times 2 GAUSS as `differentiate` gives them
  int digit[POINTS][DIM];     // the point's index along each axis: 0, 1 or 2
  int slot[NODES];            // where a node's value is stored in an array of POINTS entries
};

#ifdef __CUDACC__
__host__ __device__
#endif
constexpr Tables make_tables() {
  Tables tables = {};
  for (int q = 0; q < POINTS; ++q) {
    double weight = 1;
    for (int a = 0, rest = q; a < DIM; ++a, rest /= 3) {
      tables.digit[q][a] = rest % 3;
      tables.centred[q][a] = real(2 * GAUSS * (rest % 3 - 1));
      weight *= rest % 3 == 1 ? 8. / 18 : 5. / 18;
    }
    tables.weight[q] = real(weight);
  }
  for (int n = 0; n < NODES; ++n)
    tables.slot[n] = DEGREE == 2 ? n : 2 * (n & 1) + 3 * (n & 2) + 18 * (n >> 2);
  for (int k = 0; k < 3; ++k) {
    const double t = GAUSS * (k - 1);
    for (int n = 0; n < 3; n += 2) {
      const double side = n - 1;
      tables.shape[n][k] = real(DEGREE == 2 ? t * (2 * t + side) : 0.5 + side * t);
      tables.slope[n][k] = real(2 * GAUSS * (DEGREE == 2 ? 4 * t + side : side));
    }
    tables.shape[1][k] = real(1 - 4 * t * t);
    tables.slope[1][k] = real(2 * GAUSS * -8 * t);
  }
  return tables;
}

TABLE Tables tables = make_tables();

// The four 1-D operations of sum factorisation follow, each on one line. They split it into its
// even and odd parts, which takes 6 operations, not 9, and keeps a constant exactly constant.

// Replaces values at the nodes by values at the Gauss points. The factor 0.3 is 2 GAUSS^2.
INLINE void interpolate(lanes* line, int stride) {
  const lanes sum = line[0] + line[2 * stride], odd = line[2 * stride] - line[0];
  if (DEGREE == 1) line[stride] = real(0.5) * sum;
  const lanes middle = line[stride];
  const lanes even = DEGREE == 1 ? middle : middle + real(0.3) * (sum - real(2) * middle);
  line[0] = even - real(GAUSS) * odd;
  line[2 * stride] = even + real(GAUSS) * odd;
}

// Applies the transpose of `interpolate`, in place.
INLINE void interpolate_transposed(lanes* line, int stride) {
  const lanes sum = line[0] + line[2 * stride], odd = line[2 * stride] - line[0];
  const lanes even = DEGREE == 1 ? real(0.5) * (sum + line[stride]) : real(0.3) * sum;
  if (DEGREE == 2) line[stride] += real(0.4) * sum;
  line[0] = even - real(GAUSS) * odd;
  line[2 * stride] = even + real(GAUSS) * odd;
}

// Sets `slope` to the derivatives at the Gauss points, from the values there. They are too large by
// a factor of 2 GAUSS, which geometry.cuh divides out.
INLINE void differentiate(const lanes* line, lanes* slope, int stride) {
  const lanes odd = line[2 * stride] - line[0];
  if (DEGREE == 1) {
    slope[0] = slope[stride] = slope[2 * stride] = odd;
    return;
  }
  const lanes second_difference = line[0] + line[2 * stride] - real(2) * line[stride];
  slope[0] = odd - real(2) * second_difference;
  slope[stride] = odd;
  slope[2 * stride] = odd + real(2) * second_difference;
}

// Applies the transpose of `differentiate`. The result is added to `line` with ADD, or replaces it.
template <bool ADD>
INLINE void differentiate_transposed(const lanes* slope, lanes* line, int stride) {
  const lanes odd = slope[0] + slope[stride] + slope[2 * stride];
  if (DEGREE == 1) {
    line[0] = ADD ? line[0] - odd : -odd;
    if (!ADD) line[stride] = lanes{};
    line[2 * stride] = ADD ? line[2 * stride] + odd : odd;
    return;
  }
  const lanes difference = slope[2 * stride] - slope[0];
  const lanes low = real(2) * difference - odd, high = real(2) * difference + odd;
  line[0] = ADD ? line[0] + low : low;
  line[stride] = ADD ? line[stride] - real(4) * difference : real(-4) * difference;
  line[2 * stride] = ADD ? line[2 * stride] + high : high;
}
