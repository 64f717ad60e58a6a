#include "tests/simulation/scheduler.h"

#include <algorithm>

namespace gorgeous::simulation {

void Scheduler::After(Clock::duration delay, std::function<void()> work) {
  events_.push_back({now_ + std::max(delay, Clock::duration()), NextMoment(), std::move(work)});
  std::push_heap(events_.begin(), events_.end());
}

bool Scheduler::RunNext() {
  if (events_.empty()) return false;
  std::pop_heap(events_.begin(), events_.end());
  const Event event = std::move(events_.back());
  events_.pop_back();
  now_ = event.at;
  constexpr std::uint64_t kFnvPrime = 0x100000001b3;
  fingerprint_ = (fingerprint_ ^ now_.time_since_epoch().count()) * kFnvPrime;
  event.work();
  return true;
}

void Scheduler::Fail(const std::string& what) {
  if (!failure_.empty()) return;
  failure_ = what;
  Trace("FAILED: {}", what);
}

void Scheduler::Print(const std::string& line) const {
  fmt::print(stderr, "{:10.6f} {}\n", std::chrono::duration<double>(now_ - kStart).count(), line);
}

void Process::Schedule(Clock::time_point due, Work work) {
  scheduler_.After(due - Now(), [this, due, work = std::move(work)]() mutable {
    if (frozen_) return held_.push_back({due, std::move(work)});
    if (Now() < due) return Schedule(due, std::move(work));
    work();
  });
}

void Process::After(Clock::duration delay, std::size_t /*loop*/, Work work) {
  Schedule(Now() + delay, std::move(work));
}

Status Process::Submit(coordinator::Pool pool, std::int64_t /*key*/, Work work) {
  Clock::duration delay = scheduler_.Between({}, scheduler_.OneIn(50) ? 5ms : 100us);
  if (pool == coordinator::Pool::kCatalog) {  // It keeps its order, and syncs a disk.
    delay += scheduler_.Between(200us, scheduler_.OneIn(30) ? 300ms : 3ms);
    catalog_busy_until_ = std::max(catalog_busy_until_, Now()) + delay;
    delay = catalog_busy_until_ - Now();
  }
  After(delay, 0, std::move(work));
  return {};
}

void Process::Freeze(bool with_clock) {
  if (std::exchange(frozen_, true) || !with_clock) return;
  clock_stopped_at_ = scheduler_.now();
}

void Process::Thaw() {
  frozen_ = false;
  if (clock_stopped_at_) time_missed_ += scheduler_.now() - *clock_stopped_at_;
  clock_stopped_at_.reset();
  for (auto& [due, work] : std::exchange(held_, {})) Schedule(due, std::move(work));
}

}  // namespace gorgeous::simulation
