#include "coordinator/service/admission.h"

namespace gorgeous::coordinator {

Result<Admission::Permit> Admission::Admit(std::size_t bytes) {
  MutexLock lock(mutex_);
  if (calls_ >= max_calls_ || (calls_ > 0 && bytes_ + bytes > max_bytes_)) {
    return Error(Code::kOverloaded,
                 "the cluster is overloaded, with its limit of {} {}{} under way: try again later",
                 calls_ >= max_calls_ ? max_calls_ : max_bytes_,
                 calls_ >= max_calls_ ? "" : "bytes of ", what_);
  }
  ++calls_;
  bytes_ += bytes;
  lock.unlock();
  return Permit{SharedGuard::Of([this, bytes] {
    const MutexLock relock(mutex_);
    --calls_;
    bytes_ -= bytes;
  })};
}

std::size_t Admission::calls() const {
  const MutexLock lock(mutex_);
  return calls_;
}

}  // namespace gorgeous::coordinator
