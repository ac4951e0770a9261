// Runs a CUDA grid on the host: blocks one after another, each thread a fibre, both in shuffled
// order. A thread runs until it meets a barrier or a shuffle, so a missing barrier shows.
//
// Kernels built with -fsanitize=thread call the __tsan hooks below at every load and store. Those
// report any two threads that touch one word unordered, and any access outside an argument.
#include <dlfcn.h>
#include <ucontext.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <random>
#include <unordered_map>
#include <vector>

struct Dim3 { unsigned x, y; };
extern "C" { Dim3 threadIdx, blockIdx; }

namespace {

constexpr int MOST_THREADS = 1024, WARP = 32, STACK = 64 * 1024 + 192;
alignas(64) char stacks[MOST_THREADS][STACK];

#ifdef __x86_64__
// ucontext makes a system call at each switch, which is thirty times slower.
typedef void* Context;
extern "C" void switch_context(Context* from, Context* to);
asm(R"(.text
.type switch_context, @function
switch_context:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi); mov (%rsi), %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  pop %rax; jmp *%rax)");
void make_context(Context* context, char* stack, void (*entry)()) {
  void** top = reinterpret_cast<void**>(stack + STACK);
  top[-2] = reinterpret_cast<void*>(entry);
  *context = top - 8;
}
#else
typedef ucontext_t Context;
void switch_context(Context* from, Context* to) { swapcontext(from, to); }
void make_context(Context* context, char* stack, void (*entry)()) {
  getcontext(context);
  context->uc_stack = {stack, 0, STACK};
  makecontext(context, entry, 0);
}
#endif

enum State { READY, AT_BARRIER, AT_SHUFFLE, DONE };
struct Fibre {
  Context context;
  State state;
  int line;
  double offered, visible;
};
struct Range { const char *begin, *end; };
struct Touch { int block = -1, thread, phase; };
struct History { Touch write, read; };

Fibre fibres[MOST_THREADS];
Context scheduler;
int thread, threads, phase;
void (*kernel)(const long long*);
const long long* words;
const char* fault;
std::vector<Range> arguments, shared;
std::unordered_map<const char*, History> global_history, shared_history;

void wait(State state) {
  fibres[thread].state = state;
  switch_context(&fibres[thread].context, &scheduler);
}

void fibre_main() {
  kernel(words);
  wait(DONE);
}

// Frees each warp that has gathered at a shuffle, or else the block at its barrier.
bool release() {
  bool any = false;
  for (Fibre* warp = fibres; warp < fibres + threads; warp += WARP) {
    Fibre* end = std::min(warp + WARP, fibres + threads);
    const auto gathered = std::count_if(warp, end, [](Fibre& f) { return f.state == AT_SHUFFLE; });
    if (gathered == 0) continue;
    if (gathered != WARP) return fault = "only part of a warp reached a shuffle", false;
    for (Fibre* f = warp; f < end; ++f) f->state = READY, f->visible = f->offered;
    any = true;
  }
  if (any) return true;
  for (int t = 0; t < threads; ++t)
    if (fibres[t].state != fibres[0].state || (fibres[t].state == AT_BARRIER && fibres[t].line != fibres[0].line))
      return fault = "the threads of a block did not all reach the same barrier", false;
  if (fibres[0].state == DONE) return false;
  for (int t = 0; t < threads; ++t) fibres[t].state = READY;
  ++phase;
  return true;
}

bool within(const std::vector<Range>& ranges, const char* address, int bytes) {
  return std::any_of(ranges.begin(), ranges.end(),
                     [&](Range r) { return address >= r.begin && address + bytes <= r.end; });
}

// A thread number of -1 stands for several readers.
bool unordered(Touch earlier) {
  if (earlier.block == -1) return false;
  return earlier.block != int(blockIdx.x) || (earlier.thread != thread && earlier.phase == phase);
}

void touch(const void* pointer, int bytes, bool writing) {
  const char* address = static_cast<const char*>(pointer);
  if (address >= stacks[0] && address < stacks[0] + sizeof stacks) return;
  if (address >= (const char*)words && address < (const char*)(words + 32)) return;
  const bool is_shared = within(shared, address, bytes);
  if (!is_shared && !within(arguments, address, bytes)) {
    static std::unordered_map<const void*, bool> is_constant;
    auto [entry, fresh] = is_constant.try_emplace(pointer);
    Dl_info library;
    if (fresh) entry->second = dladdr(pointer, &library);
    if (writing || !entry->second) {
      fault = "a kernel reached outside its arrays";
      wait(DONE);
    }
    return;
  }
  History& history = (is_shared ? shared_history : global_history)[address];
  if (unordered(history.write) || (writing && unordered(history.read)))
    fault = is_shared ? "a race in shared memory: a barrier is missing" : "a race in global memory";
  Touch now = {int(blockIdx.x), thread, phase};
  if (!writing && unordered(history.read)) now = {history.read.block == now.block ? now.block : -2, -1, phase};
  (writing ? history.write : history.read) = now;
}

}  // namespace

extern "C" {

void emulated_barrier(int line) {
  fibres[thread].line = line;
  wait(AT_BARRIER);
}

double emulated_shuffle_down(double value, int gap) {
  fibres[thread].offered = value;
  wait(AT_SHUFFLE);
  return thread % WARP + gap < WARP ? fibres[thread + gap].visible : value;
}

// Shared memory starts each block as NaN.
void emulated_shared(void* memory, unsigned long bytes) {
  if (within(shared, static_cast<char*>(memory), 1)) return;
  shared.push_back({static_cast<char*>(memory), static_cast<char*>(memory) + bytes});
  std::memset(memory, 0xff, bytes);
}

// `ranges` holds the start and end of each array. Returns what went wrong, or null.
const char* run_grid(void (*entry)(const long long*), const long long* values, const Range* ranges,
                     int arrays, int grid_x, int grid_y, int block_x, int block_y, unsigned seed) {
  kernel = entry, words = values, fault = nullptr, threads = block_x * block_y;
  arguments.assign(ranges, ranges + arrays);
  if (!global_history.empty()) global_history = {};
  std::minstd_rand random(seed);
  std::vector<int> block_order(grid_x * grid_y), order(threads);
  std::iota(block_order.begin(), block_order.end(), 0);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(block_order.begin(), block_order.end(), random);
  std::shuffle(order.begin(), order.end(), random);
  for (int block : block_order) {
    blockIdx = {unsigned(block % grid_x), unsigned(block / grid_x)};
    shared.clear();
    if (!shared_history.empty()) shared_history.clear();
    for (int t = 0; t < threads; ++t) {
      make_context(&fibres[t].context, stacks[t], fibre_main);
      fibres[t].state = READY;
    }
    do {
      std::rotate(order.begin(), order.begin() + random() % threads, order.end());
      for (int t : order) {
        if (fibres[t].state != READY) continue;
        thread = t, threadIdx = {unsigned(t % block_x), unsigned(t / block_x)};
        switch_context(&scheduler, &fibres[t].context);
      }
    } while (!fault && release());
    if (fault) break;
  }
  return fault;
}

#define HOOKS(bytes)                                                         \
  void __tsan_read##bytes(void* address) { touch(address, bytes, false); }   \
  void __tsan_write##bytes(void* address) { touch(address, bytes, true); }
HOOKS(1) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* address, unsigned long bytes) { touch(address, int(bytes), false); }
void __tsan_write_range(void* address, unsigned long bytes) { touch(address, int(bytes), true); }
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
}
