// The vector updates of a Chebyshev-Jacobi smoother, each in one pass over memory.
//
// `inverse` is 1 / (largest eigenvalue * diagonal), and 0 where a value is prescribed: that alone
// keeps corrections off such values, so operators need know nothing of boundary conditions.
#include "portable.cuh"

// From a zero guess: step = gain * inverse * residual, solution = step
POINT_KERNEL(8192) first_step(RANGE, const real* __restrict__ inverse,
                              const real* __restrict__ residual, double gain,
                              real* __restrict__ step, real* __restrict__ solution) {
  FOR_EACH(i) solution[i] = step[i] = real(gain) * inverse[i] * residual[i];
}

// step = memory * step + gain * inverse * residual, solution += step
POINT_KERNEL(8192) next_step(RANGE, const real* __restrict__ inverse,
                             const real* __restrict__ residual, double memory, double gain,
                             real* __restrict__ step, real* __restrict__ solution) {
  FOR_EACH(i) {
    step[i] = real(memory) * step[i] + real(gain) * inverse[i] * residual[i];
    solution[i] += step[i];
  }
}

// After the coarse correction, held in `step`, has left the residual:
// solution += step, then a first step on top of it.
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
POINT_KERNEL(8192) narrow(RANGE, const double* __restrict__ vector, real* __restrict__ result) {
  FOR_EACH(i) result[i] = real(vector[i]);
}
