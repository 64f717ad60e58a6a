#include "thrift/client/active_finder.h"

#include <algorithm>

#include "common/base/clock.h"
#include "thrift/client/probe.h"

namespace gorgeous::client {
namespace {

constexpr std::chrono::milliseconds kHeadStart{250};
constexpr std::chrono::milliseconds kPollInterval{100};
// After this many failures in a row, an address is taken to have no coordinator. One is not enough,
// since a coordinator of release 0.1.0 closes its port for a moment as it takes over.
constexpr int kFailuresUntilAbsent = 3;
constexpr int kProbesUntilStandbyWillDo = 3;

}  // namespace

ActiveFinder::ActiveFinder(const std::vector<rpc::Address>& addresses, std::size_t preferred,
                           const ClientOptions& options, bool or_standby)
    : addresses_(addresses),
      preferred_(preferred),
      options_(options),
      or_standby_(or_standby),
      tries_(addresses.size()) {
  threads_.reserve(addresses.size());
  for (std::size_t i = 0; i < addresses.size(); ++i) {
    threads_.emplace_back([this, i] { KeepProbing(i); });
  }
}

ActiveFinder::~ActiveFinder() {
  {
    const MutexLock lock(mutex_);
    finished_ = true;
  }
  changed_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

std::optional<std::size_t> ActiveFinder::Poll() {
  const MutexLock lock(mutex_);
  return found_ ? std::optional(found_->index) : std::nullopt;
}

Result<ActiveFinder::Found> ActiveFinder::Await(Clock::time_point give_up, Clock::time_point end,
                                                bool wait_for_restart) {
  MutexLock lock(mutex_);
  changed_.wait_until(lock, std::min(give_up, end),
                      [&]() REQUIRES(mutex_) { return found_ || ShouldGiveUp(wait_for_restart); });
  changed_.wait_until(lock, end, [this]() REQUIRES(mutex_) {
    return found_ || std::ranges::all_of(tries_, &Tries::failures);
  });
  if (!found_) return Explain(Clock::now() < end ? Code::kUnavailable : Code::kDeadlineExceeded);
  return std::move(*found_);
}

void ActiveFinder::KeepProbing(std::size_t index) {
  std::unique_ptr<FrameSocket> socket;
  MutexLock lock(mutex_);
  if (index != preferred_) {
    changed_.wait_for(lock, kHeadStart, [this]() REQUIRES(mutex_) {
      return finished_ || tries_[preferred_].failures > 0;
    });
  }
  for (int probes = 1; !finished_; ++probes) {
    lock.unlock();
    const Status outcome = Probe(addresses_[index], options_, NextDeadline(), socket);
    bool will_do = outcome.ok();
    if (or_standby_ && outcome.code() == Code::kStandby && probes >= kProbesUntilStandbyWillDo) {
      will_do = Serves(*socket, NextDeadline());
      socket.reset();
    }
    lock.lock();
    changed_.notify_all();
    if (finished_) return;
    if (will_do) {
      found_ = {index, std::move(socket)};
      finished_ = true;
      return;
    }
    // A standby's reply shows that a coordinator runs there, so the count starts again.
    tries_[index] = {outcome, outcome.code() == Code::kStandby ? 1 : tries_[index].failures + 1};
    changed_.wait_for(lock, kPollInterval, [this]() REQUIRES(mutex_) { return finished_; });
  }
}

Deadline ActiveFinder::NextDeadline() {
  return Deadline(Clock::now() + options_.connect_timeout, [this] {
    const MutexLock lock(mutex_);
    return finished_ ? Status(Code::kCancelled, "no longer wanted") : Status();
  });
}

bool ActiveFinder::ShouldGiveUp(bool wait_for_restart) const {
  const auto refuses = [](const Tries& tries) {
    return !tries.last.ok() && !tries.last.retryable();
  };
  if (wait_for_restart) return std::ranges::all_of(tries_, refuses);
  return std::ranges::all_of(tries_, [&](const Tries& tries) {
    return refuses(tries) || tries.last.code() == Code::kDeadlineExceeded ||
           tries.failures >= kFailuresUntilAbsent;
  });
}

Status ActiveFinder::Explain(Code code) const {
  bool any_standby = false;
  std::string causes;
  for (std::size_t i = 0; i < tries_.size(); ++i) {
    const Status cause =
        tries_[i].last.ok() ? Status(Code::kUnavailable, "no reply in time") : tries_[i].last;
    if (!cause.retryable()) code = cause.code();
    any_standby |= cause.code() == Code::kStandby;
    causes +=
        fmt::format("{}{} ({})", i == 0 ? "" : " or ", addresses_[i].ToString(), cause.message());
  }
  return Error(code, "cannot reach {} coordinator at {}", any_standby ? "an active" : "a", causes);
}

}  // namespace gorgeous::client
