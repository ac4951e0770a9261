// Runs kernel launches on CPU threads: the counterpart of a GPU's stream and graphs.
//
// Threads claim tasks, their own share first, and nobody waits for a thread that has not begun.
// A busy machine therefore slows a run in proportion, where OpenMP's barriers would stall it, and
// compilers without OpenMP get threads too.
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>

typedef long long Index;

// Launches lie one after another in memory, each followed by its arguments.
struct Launch {
  void (*entry)(const Index* arguments, Index first, Index last);
  Index tasks;
  const Index* starts;  // (tasks + 1,) ranges, or null for `grain` items a task
  Index grain, items, arguments;
};

constexpr int MOST_THREADS = 256;
constexpr Index SPIN_NANOSECONDS = 200000;

#define LOAD(variable) __atomic_load_n(&(variable), __ATOMIC_SEQ_CST)
#define STORE(variable, value) __atomic_store_n(&(variable), value, __ATOMIC_SEQ_CST)
#define ADD(variable, value) __atomic_fetch_add(&(variable), value, __ATOMIC_SEQ_CST)

struct alignas(128) Share {
  Index next, end;
};

static Share shares[MOST_THREADS];
static const Launch* current;
static Index generation, busy, sleepers;
static int team, workers;
static pthread_mutex_t caller = PTHREAD_MUTEX_INITIALIZER, bed = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t alarm_clock = PTHREAD_COND_INITIALIZER;

static Index nanoseconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static void relax(Index spins) {
  if (spins % 256 == 255) sched_yield();
#if defined(__x86_64__)
  __builtin_ia32_pause();
#endif
}

// Task boundaries never depend on the number of threads, so neither do results.
static void run_task(const Launch& launch, Index task) {
  const Index* arguments = reinterpret_cast<const Index*>(&launch + 1);
  if (launch.starts) return launch.entry(arguments, launch.starts[task], launch.starts[task + 1]);
  const Index last = (task + 1) * launch.grain;
  launch.entry(arguments, task * launch.grain, last < launch.items ? last : launch.items);
}

static void claim_tasks(const Launch& launch, int self) {
  for (int turn = 0; turn < team; ++turn) {
    Share& share = shares[(self + turn) % team];
    for (Index task; (task = ADD(share.next, 1)) < share.end;) run_task(launch, task);
  }
}

static void await_work(Index seen) {
  const Index deadline = nanoseconds() + SPIN_NANOSECONDS;
  for (Index spins = 0; LOAD(generation) == seen; ++spins) {
    relax(spins);
    if (spins % 64 != 63 || nanoseconds() < deadline) continue;
    pthread_mutex_lock(&bed);
    ADD(sleepers, 1);
    while (LOAD(generation) == seen) pthread_cond_wait(&alarm_clock, &bed);
    ADD(sleepers, -1);
    pthread_mutex_unlock(&bed);
  }
}

static void* work(void* number) {
  const int self = int(reinterpret_cast<Index>(number));
  for (Index seen = 0;;) {
    await_work(seen);
    seen = LOAD(generation);
    ADD(busy, 1);
    const Launch* launch = LOAD(current);
    if (launch && self < team) claim_tasks(*launch, self);
    ADD(busy, -1);
  }
}

static void forget_workers() {
  workers = 0;
  busy = sleepers = 0;
  current = nullptr;
  pthread_mutex_init(&caller, nullptr);
  pthread_mutex_init(&bed, nullptr);
  pthread_cond_init(&alarm_clock, nullptr);
}

static void hire(int wanted) {
  static bool fork_handled;
  if (!fork_handled) fork_handled = pthread_atfork(nullptr, nullptr, forget_workers) == 0;
  // Signals belong to Python's main thread.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  for (pthread_t thread; workers < wanted; ++workers) {
    if (pthread_create(&thread, nullptr, work, reinterpret_cast<void*>(Index(workers + 1)))) break;
    pthread_detach(thread);
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

static void share_out(const Launch& launch, int threads) {
  if (workers < threads - 1) hire(threads - 1);
  team = threads;
  for (int k = 0; k < team; ++k) shares[k] = {launch.tasks * k / team, launch.tasks * (k + 1) / team};
  STORE(current, &launch);
  ADD(generation, 1);
  if (LOAD(sleepers)) {
    pthread_mutex_lock(&bed);
    pthread_cond_broadcast(&alarm_clock);
    pthread_mutex_unlock(&bed);
  }
  claim_tasks(launch, 0);
  STORE(current, static_cast<const Launch*>(nullptr));
  for (Index spins = 0; LOAD(busy); ++spins) relax(spins);
}

static void run_in_turn(const char* launches, Index bytes, int threads) {
  for (const char* next = launches; next < launches + bytes;) {
    const Launch& launch = *reinterpret_cast<const Launch*>(next);
    if (threads > 1 && launch.tasks > 1) {
      share_out(launch, launch.tasks < threads ? int(launch.tasks) : threads);
    } else {
      for (Index task = 0; task < launch.tasks; ++task) run_task(launch, task);
    }
    next += sizeof(Launch) + launch.arguments * sizeof(Index);
  }
}

extern "C" void run_launches(const char* launches, Index bytes, int threads) {
  pthread_mutex_lock(&caller);
  run_in_turn(launches, bytes, threads < MOST_THREADS ? threads : MOST_THREADS);
  pthread_mutex_unlock(&caller);
}

// An entry whose items are the members of an ensemble. table: where each one's launches lie, and
// their bytes
extern "C" void run_members(const Index* table, Index first, Index last) {
  for (Index k = first; k < last; ++k)
    run_in_turn(reinterpret_cast<const char*>(table[2 * k]), table[2 * k + 1], 1);
}

extern "C" int vector_bytes() {
#if defined(__AVX512F__)
  return 64;
#elif defined(__AVX__)
  return 32;
#else
  return 16;
#endif
}
