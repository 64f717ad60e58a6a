#include "coordinator/query/admission.h"

#include "common/base/fair_queue.h"

namespace gorgeous::coordinator {

Result<Admission::Permit> Admission::Admit(const Class& of, std::size_t bytes) {
  const MutexLock lock(mutex_);
  Load& own = loads_[of];
  const bool calls_fit = FitsFairShare(1, own.calls, total_.calls, max_calls_);
  if (!calls_fit ||
      (total_.calls > 0 && !FitsFairShare(bytes, own.bytes, total_.bytes, max_bytes_))) {
    if (own.calls == 0) loads_.erase(of);
    return Error(Code::kOverloaded,
                 "the cluster is overloaded, with its limit of {} {}{} under way: try again later",
                 calls_fit ? max_bytes_ : max_calls_, calls_fit ? "bytes of " : "", what_);
  }
  for (Load* load : {&own, &total_}) *load = {load->calls + 1, load->bytes + bytes};
  return Permit(this, {of, bytes});
}

void Admission::Release(const Class& of, std::size_t bytes) {
  const MutexLock lock(mutex_);
  const auto own = loads_.find(of);
  for (Load* load : {&own->second, &total_}) *load = {load->calls - 1, load->bytes - bytes};
  if (own->second.calls == 0) loads_.erase(own);
}

std::size_t Admission::calls() const {
  const MutexLock lock(mutex_);
  return total_.calls;
}

}  // namespace gorgeous::coordinator
