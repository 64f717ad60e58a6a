#include "common/base/deadline.h"

#include "common/base/background.h"

namespace gorgeous {

Status Deadline::Check() const {
  if (cancellation_.cancelled()) {
    return {Code::kDeadlineExceeded, "the request's sender no longer waits"};
  }
  if (at_ == Clock::time_point::max() || Clock::now() < at_) return {};
  return {Code::kDeadlineExceeded, "the request ran past its deadline: give it a longer timeout"};
}

void WorkSlicer::EndSlice() {
  steps_ = 0;
  OfferCore();
  if (status_.ok()) status_ = deadline_.Check();
}

}  // namespace gorgeous
