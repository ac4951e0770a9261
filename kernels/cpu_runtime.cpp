// The thread pool that runs kernel launches on a CPU: the counterpart of a GPU's stream and graphs.
//
// A launch is divided into tasks. Each thread claims those of its own share first, and then steals
// from the others. Nobody waits for a thread that has not begun. A busy machine therefore slows a
// run in proportion, where OpenMP's barriers would stall it, and compilers without OpenMP get
// threads too.
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>

typedef long long Index;

// One call of a kernel. Launches lie one after another in memory, each followed by its `arguments`
// words of eight bytes.
struct Launch {
  void (*entry)(const Index* arguments, Index first, Index last);
  Index tasks;
  const Index* starts;  // (tasks + 1,) ranges, or null for `grain` items a task
  Index grain, items, arguments;
};

constexpr int MOST_THREADS = 256;
constexpr Index SPIN_NANOSECONDS = 200000;  // how long an idle worker spins before it sleeps

#define LOAD(variable) __atomic_load_n(&(variable), __ATOMIC_SEQ_CST)
#define STORE(variable, value) __atomic_store_n(&(variable), value, __ATOMIC_SEQ_CST)
#define ADD(variable, value) __atomic_fetch_add(&(variable), value, __ATOMIC_SEQ_CST)

// One thread's unclaimed tasks. The alignment keeps shares off each other's cache lines.
struct alignas(128) Share {
  Index next, end;
};

static Share shares[MOST_THREADS];
static const Launch* current;  // the launch that is open to workers, or null
// The launches posted so far, the workers that may be reading `current`, and those asleep.
static Index generation, busy, sleepers;
// The threads that share the current launch, the caller included, and the workers started so far.
static int team, workers;
static pthread_mutex_t caller_mutex = PTHREAD_MUTEX_INITIALIZER;  // one caller at a time
static pthread_mutex_t sleep_mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t work_posted = PTHREAD_COND_INITIALIZER;

static Index nanoseconds() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

// One turn of a spin wait, which now and then yields the core.
static void spin_pause(Index spins) {
  if (spins % 256 == 255) sched_yield();
#if defined(__x86_64__)
  __builtin_ia32_pause();
#endif
}

// Runs one task. Task boundaries never depend on the number of threads, so neither do results.
static void run_task(const Launch& launch, Index task) {
  const Index* arguments = reinterpret_cast<const Index*>(&launch + 1);
  if (launch.starts) return launch.entry(arguments, launch.starts[task], launch.starts[task + 1]);
  const Index last = (task + 1) * launch.grain;
  launch.entry(arguments, task * launch.grain, last < launch.items ? last : launch.items);
}

// Runs tasks until none is unclaimed, starting with the share of thread `self`.
static void claim_tasks(const Launch& launch, int self) {
  for (int turn = 0; turn < team; ++turn) {
    Share& share = shares[(self + turn) % team];
    for (Index task; (task = ADD(share.next, 1)) < share.end;) run_task(launch, task);
  }
}

// Waits until a launch later than generation `seen` is posted: by spinning, and then asleep.
static void await_work(Index seen) {
  const Index deadline = nanoseconds() + SPIN_NANOSECONDS;
  for (Index spins = 0; LOAD(generation) == seen; ++spins) {
    spin_pause(spins);
    if (spins % 64 != 63 || nanoseconds() < deadline) continue;
    pthread_mutex_lock(&sleep_mutex);
    ADD(sleepers, 1);
    while (LOAD(generation) == seen) pthread_cond_wait(&work_posted, &sleep_mutex);
    ADD(sleepers, -1);
    pthread_mutex_unlock(&sleep_mutex);
  }
}

static void* worker_loop(void* number) {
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

// Resets the pool in the child of a fork, which inherits none of its threads.
static void forget_workers() {
  workers = 0;
  busy = sleepers = 0;
  current = nullptr;
  pthread_mutex_init(&caller_mutex, nullptr);
  pthread_mutex_init(&sleep_mutex, nullptr);
  pthread_cond_init(&work_posted, nullptr);
}

// Grows the pool to `wanted` workers, or to as many as the system allows.
static void start_workers(int wanted) {
  static bool fork_handled;
  if (!fork_handled) fork_handled = pthread_atfork(nullptr, nullptr, forget_workers) == 0;
  // Signals belong to Python's main thread.
  sigset_t all, before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  for (pthread_t thread; workers < wanted; ++workers) {
    if (pthread_create(&thread, nullptr, worker_loop, reinterpret_cast<void*>(Index(workers + 1))))
      break;
    pthread_detach(thread);
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

// Posts a launch to the workers, takes part as thread 0, and returns when all its tasks are done.
static void run_in_parallel(const Launch& launch, int threads) {
  if (workers < threads - 1) start_workers(threads - 1);
  team = threads;
  for (int k = 0; k < team; ++k) shares[k] = {launch.tasks * k / team, launch.tasks * (k + 1) / team};
  STORE(current, &launch);
  ADD(generation, 1);
  if (LOAD(sleepers)) {
    pthread_mutex_lock(&sleep_mutex);
    pthread_cond_broadcast(&work_posted);
    pthread_mutex_unlock(&sleep_mutex);
  }
  claim_tasks(launch, 0);
  STORE(current, static_cast<const Launch*>(nullptr));
  for (Index spins = 0; LOAD(busy); ++spins) spin_pause(spins);
}

// Runs `bytes` of encoded launches, each one finished before the next begins.
static void run_sequence(const char* launches, Index bytes, int threads) {
  for (const char* next = launches; next < launches + bytes;) {
    const Launch& launch = *reinterpret_cast<const Launch*>(next);
    if (threads > 1 && launch.tasks > 1) {
      run_in_parallel(launch, launch.tasks < threads ? int(launch.tasks) : threads);
    } else {
      for (Index task = 0; task < launch.tasks; ++task) run_task(launch, task);
    }
    next += sizeof(Launch) + launch.arguments * sizeof(Index);
  }
}

// The entry point that Python calls.
extern "C" void run_launches(const char* launches, Index bytes, int threads) {
  pthread_mutex_lock(&caller_mutex);
  run_sequence(launches, bytes, threads < MOST_THREADS ? threads : MOST_THREADS);
  pthread_mutex_unlock(&caller_mutex);
}

// A Launch's entry whose items are the members of an ensemble, each run on one thread.
// table: (members, 2), the address and the bytes of each member's launches
extern "C" void run_members(const Index* table, Index first, Index last) {
  for (Index k = first; k < last; ++k)
    run_sequence(reinterpret_cast<const char*>(table[2 * k]), table[2 * k + 1], 1);
}

// Returns the width of the SIMD vectors that the compiler targets.
extern "C" int vector_bytes() {
#if defined(__AVX512F__)
  return 64;
#elif defined(__AVX__)
  return 32;
#else
  return 16;
#endif
}
