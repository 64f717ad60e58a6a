#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "coordinator/runtime/runtime.h"

namespace gorgeous::simulation {

using namespace std::chrono_literals;

// The simulation's time and its only source of chance. It runs events one at a time, in the order
// of their times, so a run follows from its seed alone.
class Scheduler {
 public:
  Scheduler(std::uint64_t seed, bool traces) : random_(seed), traces_(traces) {}

  Clock::time_point now() const { return now_; }
  void After(Clock::duration delay, std::function<void()> work);
  // Returns false if no event is left.
  bool RunNext();

  // These avoid the standard distributions, whose results differ between libraries.
  std::uint64_t Bits() { return random_(); }
  std::size_t Below(std::size_t limit) { return Bits() % limit; }
  bool OneIn(std::size_t times) { return Below(times) == 0; }
  Clock::duration Between(Clock::duration least, Clock::duration most) {
    return least + Clock::duration(Below((most - least).count() + 1));
  }
  template <typename Container>
  auto& Pick(Container& items) {
    return *std::next(items.begin(), static_cast<std::ptrdiff_t>(Below(items.size())));
  }

  // Rises with each call, and so orders what happens within one event too.
  std::uint64_t NextMoment() { return ++moments_; }
  // A hash of the times of all events so far.
  std::uint64_t fingerprint() const { return fingerprint_; }

  // Notes that the product has broken a promise. The first one counts.
  void Fail(const std::string& what);
  const std::string& failure() const { return failure_; }

  template <typename... Args>
  void Trace(fmt::format_string<Args...> format, Args&&... args) const {
    if (traces_) Print(fmt::format(format, std::forward<Args>(args)...));
  }

 private:
  struct Event {
    // The reverse, since the standard heap has its largest element on top.
    bool operator<(const Event& other) const {
      return at != other.at ? at > other.at : number > other.number;
    }

    Clock::time_point at;
    std::uint64_t number = 0;
    std::function<void()> work;
  };

  void Print(const std::string& line) const;

  static constexpr Clock::time_point kStart = Clock::time_point() + 1000h;

  std::mt19937_64 random_;
  const bool traces_;
  Clock::time_point now_ = kStart;
  std::vector<Event> events_;
  std::uint64_t moments_ = 0;
  std::uint64_t fingerprint_ = 0;
  std::string failure_;
};

// A simulated process, which can be frozen. Its pools run their work after a random short delay, so
// that tasks interleave differently with each seed. It must outlive the scheduler's events.
class Process final : public coordinator::Runtime {
 public:
  // `wall_clock_error` is added to the time of day.
  explicit Process(Scheduler& scheduler, Clock::duration wall_clock_error = {})
      : scheduler_(scheduler), wall_clock_error_(wall_clock_error) {}

  Clock::time_point Now() const override { return scheduler_.now() - time_missed_; }
  Clock::duration SinceBoot() const override { return scheduler_.now().time_since_epoch(); }
  std::int64_t UnixTimeMs() const override {
    return (scheduler_.now() + wall_clock_error_).time_since_epoch() / 1ms;
  }
  std::int64_t RandomId() override { return static_cast<std::int64_t>(scheduler_.Bits() >> 1 | 1); }

  std::size_t CurrentLoop() const override { return 0; }
  void Post(std::size_t loop, Work work) override { After({}, loop, std::move(work)); }
  void After(Clock::duration delay, std::size_t loop, Work work) override;
  Status Submit(coordinator::Pool pool, std::int64_t key, Work work) override;
  std::size_t Waiting(coordinator::Pool /*pool*/) const override { return 0; }

  // Stops it as SIGSTOP does. With `with_clock` it is as if its machine were suspended, so that its
  // monotonic clock misses the time too.
  void Freeze(bool with_clock);
  void Thaw();
  bool frozen() const { return frozen_; }

 private:
  // `due` is by the process's own clock.
  void Schedule(Clock::time_point due, Work work);

  Scheduler& scheduler_;
  const Clock::duration wall_clock_error_;
  Clock::duration time_missed_{};
  bool frozen_ = false;
  std::optional<Clock::time_point> clock_stopped_at_;
  std::vector<std::pair<Clock::time_point, Work>> held_;
  Clock::time_point catalog_busy_until_;
};

}  // namespace gorgeous::simulation
