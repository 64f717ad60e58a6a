#include "coordinator/service/point_call.h"

namespace gorgeous::coordinator {
namespace {

// Checking this much JSON takes about as long as a search.
constexpr std::size_t kMaxBytesOnLoop = 32 << 10;

}  // namespace

void PointCall::Run(std::size_t bytes, Step step) {
  if (bytes <= kMaxBytesOnLoop) return FailUnlessOk(step());
  FailUnlessOk(tools_.cluster.runtime.Submit(
      Pool::kPoints, collection().id,
      [self = shared_from_this(), step = std::move(step)] { self->FailUnlessOk(step()); }));
}

void PointCall::RunUnderReadLease(std::size_t bytes, Step step) {
  tools_.leases.Acquire(
      ticket_.collection, ticket_.limits.deadline,
      [self = shared_from_this(), bytes, step = std::move(step)](const auto& lease) {
        if (!lease.ok()) return self->FailUnlessOk(lease.status());
        self->lease_ = *lease;
        self->Run(bytes, step);
      });
}

void PointCall::RunWithPointsAtRest(Step step) {
  RestGate::Enter(
      activity()->costly_calls, ticket_.limits.deadline,
      [self = shared_from_this(), step = std::move(step)](RestGate::Pass pass) {
        self->points_at_rest_ = std::move(pass);
        self->FailUnlessOk(self->points_at_rest_
                               ? step()
                               : Status(Code::kDeadlineExceeded,
                                        "the call waited past its deadline for points that move"));
      });
}

Status PointCall::Write(PointWrite write, std::function<Status(const Result<std::int64_t>&)> then) {
  RETURN_IF_ERROR(CheckDeadline(tools_.cluster.runtime, ticket_.limits.deadline));
  write.deadline = ticket_.limits.deadline;
  write.cancellation = ticket_.limits.cancellation;
  tools_.sequencers->Of(collection())
      ->Write(std::move(write), [self = shared_from_this(), then = std::move(then)](
                                    const auto& existed) { self->FailUnlessOk(then(existed)); });
  return {};
}

void PointCall::Release() {
  ticket_.permit.reset();
  lease_ = {};
  points_at_rest_ = {};
}

void PointCall::FailUnlessOk(const Status& status) {
  if (status.ok()) return;
  Release();
  fail_(status);
}

}  // namespace gorgeous::coordinator
