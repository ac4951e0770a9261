// CUDA's words, for a host compiler. `fibres.cpp` defines what is only declared here.
#include <type_traits>
#include <utility>

struct Dim3 { unsigned x, y; };
extern "C" Dim3 threadIdx, blockIdx;
extern "C" void emulated_barrier(int line);
extern "C" double emulated_shuffle_down(double value, int gap);
extern "C" void emulated_shared(void* memory, unsigned long bytes);

#define __CUDACC__
#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __syncthreads() emulated_barrier(__LINE__)
#define __shfl_down_sync(mask, value, gap) emulated_shuffle_down(value, gap)

inline double sqrt(double value) { return __builtin_sqrt(value); }

// A parameter's size in bytes, plus 64 if it is floating and 256 if it is a pointer.
template <class Type>
constexpr int type_code() {
  using Plain = std::remove_cv_t<std::remove_pointer_t<Type>>;
  return (std::is_pointer_v<Type> ? 256 : 0) + (std::is_floating_point_v<Plain> ? 64 : 0) + sizeof(Plain);
}

template <class... Types, std::size_t... K>
void call_with(void (*kernel)(Types...), const long long* words, std::index_sequence<K...>) {
  kernel(*reinterpret_cast<const Types*>(words + K)...);
}

template <class... Types>
void call(void (*kernel)(Types...), const long long* words) {
  call_with(kernel, words, std::index_sequence_for<Types...>());
}

template <class... Types>
const int* type_codes(void (*)(Types...)) {
  static constexpr int codes[] = {type_code<Types>()..., 0};
  return codes;
}
