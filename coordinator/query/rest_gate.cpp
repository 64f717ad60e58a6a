#include "coordinator/query/rest_gate.h"

namespace gorgeous::coordinator {

// The count rises before the flag is read, and a relocation sets the flag before it reads the
// count. So at least one of the two sees the other.
RestGate::Pass RestGate::TryEnter(std::shared_ptr<RestGate> gate) {
  Pass pass(std::move(gate));
  return pass.gate_->closed_ ? Pass() : std::move(pass);
}

void RestGate::Enter(const std::shared_ptr<RestGate>& gate, Clock::time_point deadline,
                     std::function<void(Pass)> entered) {
  MutexLock lock(gate->mutex_);
  Pass pass = TryEnter(gate);
  if (!pass) return gate->waiting_.push_back({deadline, std::move(entered)});
  lock.unlock();
  entered(std::move(pass));
}

SharedGuard RestGate::Close(const std::shared_ptr<RestGate>& gate) {
  gate->closed_ = true;
  return SharedGuard::Of([gate] {
    MutexLock lock(gate->mutex_);
    gate->closed_ = false;
    const std::vector<Waiter> waiters = std::exchange(gate->waiting_, {});
    lock.unlock();
    for (const Waiter& waiter : waiters) waiter.entered(Pass(gate));
  });
}

void RestGate::Expire(Clock::time_point now) {
  std::vector<Waiter> late;
  {
    const MutexLock lock(mutex_);
    std::erase_if(waiting_, [&](const Waiter& waiter) {
      if (waiter.deadline <= now) late.push_back(waiter);
      return waiter.deadline <= now;
    });
  }
  for (const Waiter& waiter : late) waiter.entered(Pass());
}

}  // namespace gorgeous::coordinator
