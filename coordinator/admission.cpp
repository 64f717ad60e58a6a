#include "coordinator/admission.h"

namespace gorgeous::coordinator {

Result<Admission::Place> Admission::Admit(std::size_t bytes) {
  std::unique_lock lock(mutex_);
  if (calls_ >= max_calls_ || (calls_ > 0 && bytes_ + bytes > max_bytes_)) {
    return Error(Code::kOverloaded,
                 "the cluster is overloaded, with its limit of {} {}{} under way: try again later",
                 calls_ >= max_calls_ ? max_calls_ : max_bytes_,
                 calls_ >= max_calls_ ? "" : "bytes of ", what_);
  }
  ++calls_;
  bytes_ += bytes;
  lock.unlock();
  return Place(nullptr, [this, bytes](void*) {
    const std::lock_guard relock(mutex_);
    --calls_;
    bytes_ -= bytes;
  });
}

std::size_t Admission::calls() const {
  const std::lock_guard lock(mutex_);
  return calls_;
}

}  // namespace gorgeous::coordinator
