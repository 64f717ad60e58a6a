#include "tools/command/interrupt.h"

#include <atomic>
#include <chrono>
#include <csignal>

#include "common/base/clock.h"

namespace gorgeous::command {
namespace {

// timeout(1) and sudo deliver one signal twice, which must not count as the user insisting.
constexpr std::chrono::seconds kEchoTime{1};

std::atomic<Clock::time_point> interrupted_at;
static_assert(decltype(interrupted_at)::is_always_lock_free);

void OnSignal(int signal_number) {
  Clock::time_point first{};
  if (interrupted_at.compare_exchange_strong(first, Clock::now())) return;
  if (Clock::now() - first < kEchoTime) return;
  std::signal(signal_number, SIG_DFL);
  std::raise(signal_number);
}

}  // namespace

void CatchInterrupts() {
  // Without SA_RESTART, so that a read from a stalled pipe returns.
  struct sigaction action {};
  action.sa_handler = OnSignal;
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
  // Under nohup it stays ignored.
  if (std::signal(SIGHUP, SIG_IGN) != SIG_IGN) sigaction(SIGHUP, &action, nullptr);
}

Status CheckInterrupt() {
  if (interrupted_at.load() == Clock::time_point()) return {};
  return {Code::kCancelled, "interrupted"};
}

}  // namespace gorgeous::command
