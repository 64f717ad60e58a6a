#include "common/base/background.h"

#include <pthread.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <map>
#include <thread>
#include <utility>

#include "common/base/clock.h"
#include "common/base/mutex.h"
#include "common/base/parallel.h"

namespace gorgeous {
namespace {

using namespace std::chrono_literals;

// Against a busy thread of normal priority, these get a quarter and a tenth of a core.
constexpr int kCostlyNiceness = 5;
constexpr int kBackgroundNiceness = 10;
// About the longest that a thread of low priority keeps another waiting for its core.
constexpr auto kOfferInterval = 250us;
// After an offer, an urgent thread runs for at least the time that it has waited, divided by this.
constexpr int kWaitsPerUrgentRun = 3;
// The cores to keep free for each core that search threads use. A search costs about as much again
// outside those threads: in RPCs, the kernel and the disk's driver. The rest is slack, since queues
// grow long well before the cores are full.
constexpr double kCoresKeptPerSearchCore = 2.5;
// Background work always gets this share of the cores, so that a build ends under any load.
constexpr double kLeastBackgroundShare = 0.15;
// Merges that fall behind make searches use more cores, which would leave them fewer still.
constexpr double kLeastUrgentShare = 0.3;
constexpr auto kLoadInterval = 100ms;
constexpr auto kYieldInterval = 1ms;
// Bounds the pause after a long stretch of work, and so the wait for a cancelled build.
constexpr auto kLongestPause = 100ms;

std::chrono::nanoseconds CpuTime(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

// Measures the search load and tells background threads how long to pause. They read the search
// threads' CPU clocks themselves, so the measuring costs searches nothing.
class Pacer {
 public:
  static Pacer& Shared() {
    static auto* const pacer = new Pacer();  // Threads may end after main has.
    return *pacer;
  }

  void Watch(clockid_t clock) {
    const MutexLock lock(mutex_);
    searchers_[clock] = CpuTime(clock);
  }

  void Forget(clockid_t clock) {
    const MutexLock lock(mutex_);
    searchers_.erase(clock);
  }

  // Accounts for the CPU time that a background thread has just `spent`, and returns the time at
  // which it may go on.
  Clock::time_point Charge(std::chrono::nanoseconds spent, Urgency urgency, Clock::time_point now) {
    const MutexLock lock(mutex_);
    if (now - measured_at_ >= kLoadInterval) MeasureLoad(now);
    // All threads share one allowance, so the urgent one holds while any urgent thread works.
    if (urgency == Urgency::kHigh) urgent_until_ = now + 2 * kLongestPause;
    const double allowed_cores = CoresForBackground(
        cores_, search_cores_, now < urgent_until_ ? Urgency::kHigh : Urgency::kLow);
    if (allowed_cores >= 0.95 * cores_) return now;
    const auto length = std::chrono::duration_cast<std::chrono::nanoseconds>(spent / allowed_cores);
    paid_until_ = std::min(std::max(paid_until_, now - spent) + length, now + kLongestPause);
    return paid_until_;
  }

 private:
  void MeasureLoad(Clock::time_point now) REQUIRES(mutex_) {
    std::chrono::duration<double> used{0};
    for (auto& [clock, before] : searchers_) {
      const std::chrono::nanoseconds total = CpuTime(clock);
      used += total - std::exchange(before, total);
    }
    search_cores_ = used / (now - std::exchange(measured_at_, now));
  }

  const double cores_ = AvailableCores();
  Mutex mutex_;
  // Each search thread's CPU clock, with its reading when the load was last measured.
  std::map<clockid_t, std::chrono::nanoseconds> searchers_ GUARDED_BY(mutex_);
  Clock::time_point measured_at_ GUARDED_BY(mutex_) = Clock::now();
  double search_cores_ GUARDED_BY(mutex_) = 0;
  Clock::time_point urgent_until_ GUARDED_BY(mutex_);
  Clock::time_point paid_until_ GUARDED_BY(mutex_);
};

// Registers the calling thread with the Pacer for as long as the thread lives.
class WatchedThread {
 public:
  WatchedThread() {
    pthread_getcpuclockid(pthread_self(), &clock_);
    Pacer::Shared().Watch(clock_);
  }
  WatchedThread(const WatchedThread&) = delete;
  WatchedThread& operator=(const WatchedThread&) = delete;
  ~WatchedThread() { Pacer::Shared().Forget(clock_); }

 private:
  clockid_t clock_{};
};

struct BackgroundThread {
  std::optional<Urgency> urgency;
  std::chrono::nanoseconds charged{0};
  Clock::time_point next_yield;
};

thread_local BackgroundThread this_background_thread;
// When this thread next offers its core. One of normal priority never does.
thread_local Clock::time_point next_offer = Clock::time_point::max();

void LowerPriority(int niceness) {
  setpriority(PRIO_PROCESS, gettid(), std::max(niceness, getpriority(PRIO_PROCESS, gettid())));
  next_offer = Clock::now();
}

}  // namespace

void MarkSearchThread() { thread_local const WatchedThread watched; }

void MarkCostlyThread() { LowerPriority(kCostlyNiceness); }

void OfferCore() {
  if (next_offer == Clock::time_point::max()) return;
  const Clock::time_point offered = Clock::now();
  if (offered < next_offer) return;
  sched_yield();
  const Clock::time_point now = Clock::now();
  next_offer = now + kOfferInterval;
  // A search gives the core back at once, but another program keeps it for a whole time slice, so
  // that a thread which went on offering it would hardly run.
  if (this_background_thread.urgency > Urgency::kLow) {
    next_offer = std::max(next_offer, now + (now - offered) / kWaitsPerUrgentRun);
  }
}

std::chrono::nanoseconds ThreadCpuTime() { return CpuTime(CLOCK_THREAD_CPUTIME_ID); }

void MarkBackgroundThread(Urgency urgency) {
  LowerPriority(urgency == Urgency::kLow ? kBackgroundNiceness : kCostlyNiceness);
  this_background_thread = {.urgency = urgency, .charged = ThreadCpuTime()};
}

Status RunInBackground(Urgency urgency, const std::function<Status()>& work) {
  Status outcome;
  std::thread([&] {
    MarkBackgroundThread(urgency);
    outcome = CatchExceptions(work);
  }).join();
  return outcome;
}

std::optional<Urgency> UrgencyOfThread() { return this_background_thread.urgency; }

void YieldToSearches() {
  OfferCore();
  BackgroundThread& self = this_background_thread;
  if (!self.urgency || self.urgency == Urgency::kBlocking) return;
  const Clock::time_point now = Clock::now();
  if (now < self.next_yield) return;
  const std::chrono::nanoseconds total = ThreadCpuTime();
  const Clock::time_point resume =
      Pacer::Shared().Charge(total - std::exchange(self.charged, total), *self.urgency, now);
  std::this_thread::sleep_until(resume);
  self.next_yield = std::max(now, resume) + kYieldInterval;
}

double CoresForBackground(double cores, double search_cores, Urgency urgency) {
  const double least_share = urgency == Urgency::kLow ? kLeastBackgroundShare : kLeastUrgentShare;
  return std::max(least_share * cores, cores - kCoresKeptPerSearchCore * search_cores);
}

}  // namespace gorgeous
