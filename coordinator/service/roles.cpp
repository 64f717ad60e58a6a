#include "coordinator/service/roles.h"

#include "coordinator/service/components.h"
#include "coordinator/service/monitor.h"
#include "coordinator/service/standby.h"

namespace gorgeous::coordinator {

void Roles::SetTerm(std::shared_ptr<Term> term) {
  const MutexLock lock(mutex_);
  if (term_) standby_.follower().EndLease();
  polled_ = term;
  term_.swap(term);
}

void Roles::StopTakingCalls() {
  const MutexLock lock(mutex_);
  if (term_) standby_.follower().EndLease();
  term_.reset();
}

std::shared_ptr<Term> Roles::term() const {
  const MutexLock lock(mutex_);
  return term_ && term_->holds_lease() ? term_ : nullptr;
}

std::shared_ptr<Term> Roles::BeginCall() {
  const MutexLock lock(mutex_);
  if (!term_ || !term_->holds_lease()) return nullptr;
  ++term_->calls_in_hand;
  return term_;
}

std::shared_ptr<Term> Roles::BeginPoll() {
  const MutexLock lock(mutex_);
  if (!polled_ || !polled_->holds_lease()) return nullptr;
  ++polled_->polls_in_hand;
  return polled_;
}

// A term does not wait for its own process's view, and changes nothing while it holds calls back.
bool Roles::ReadsAsStandby() const {
  if (!standby_.follower().has_lease()) return false;
  const MutexLock lock(mutex_);
  if (!term_ || !term_->parts.membership.JoinWindowIsOver()) return standby_.follower().has_lease();
  standby_.follower().EndLease();
  return false;
}

Status Roles::CheckServes() const {
  if (ReadsAsStandby()) return {};
  const std::shared_ptr<Term> active = term();
  if (!active) return {Code::kStandby, "the server is a standby, and has no current view"};
  return coordinator::CheckServes(active->parts);
}

}  // namespace gorgeous::coordinator
