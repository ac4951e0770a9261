// The vector updates of a Chebyshev-Jacobi smoother, each in one pass over memory.
//
// All arrays are (unknowns,). `inverse` is 1 / (largest eigenvalue * diagonal), and 0 at Dirichlet
// values. That alone keeps corrections off them, so operators need no boundary conditions.
#include "portable.cuh"

// The first step from a zero guess: step = gain * inverse * residual, solution = step
POINT_KERNEL(8192) first_step(RANGE, const real* __restrict__ inverse,
                              const real* __restrict__ residual, double gain,
                              real* __restrict__ step, real* __restrict__ solution) {
  FOR_EACH(i) solution[i] = step[i] = real(gain) * inverse[i] * residual[i];
}

// A later step: step = momentum * step + gain * inverse * residual, solution += step
POINT_KERNEL(8192) next_step(RANGE, const real* __restrict__ inverse,
                             const real* __restrict__ residual, double momentum, double gain,
                             real* __restrict__ step, real* __restrict__ solution) {
  FOR_EACH(i) {
    step[i] = real(momentum) * step[i] + real(gain) * inverse[i] * residual[i];
    solution[i] += step[i];
  }
}

// The first step of post-smoothing. `step` comes in as the coarse-grid correction, which `residual`
// already accounts for. Both it and the new step are added to `solution`.
POINT_KERNEL(8192) corrected_step(RANGE, const real* __restrict__ inverse,
                                  const real* __restrict__ residual, double gain,
                                  real* __restrict__ step, real* __restrict__ solution) {
  FOR_EACH(i) {
    const real next = real(gain) * inverse[i] * residual[i];
    solution[i] += step[i] + next;
    step[i] = next;
  }
}

// result = vector, in the multigrid's precision
POINT_KERNEL(8192) convert_precision(RANGE, const double* __restrict__ vector, real* __restrict__ result) {
  FOR_EACH(i) result[i] = real(vector[i]);
}
