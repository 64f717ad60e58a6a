#include "coordinator/service/point_call.h"

namespace gorgeous::coordinator {
namespace {

// Checking this much JSON takes about as long as a search.
constexpr std::size_t kMaxBytesOnLoop = 32 << 10;

}  // namespace

void PointCall::Run(std::size_t bytes, Step step) {
  if (bytes <= kMaxBytesOnLoop) return FailUnlessOk(step());
  FailUnlessOk(parts_.runtime.Submit(
      Pool::kPoints, collection().id,
      [self = shared_from_this(), step = std::move(step)] { self->FailUnlessOk(step()); }));
}

void PointCall::RunUnderReadLease(std::size_t bytes, Step step) {
  parts_.sequencers.Acquire(
      ticket_.collection, ticket_.limits.deadline,
      [self = shared_from_this(), bytes, step = std::move(step)](const auto& lease) {
        if (!lease.ok()) return self->FailUnlessOk(lease.status());
        self->lease_ = *lease;
        self->Run(bytes, step);
      });
}

void PointCall::RunWithPointsAtRest(Step step) {
  if (points_at_rest_.TryHold(activity())) return FailUnlessOk(step());
  RunUnderReadLease(0, [this, step = std::move(step)] {
    // The lease itself must go, or other writes that migrate points would wait for this one.
    points_at_rest_.Hold(activity(), std::exchange(lease_, {}));
    return step();
  });
}

Status PointCall::Write(PointWrite write, std::function<Status(const Result<std::int64_t>&)> then) {
  RETURN_IF_ERROR(CheckDeadline(parts_.runtime, ticket_.limits.deadline));
  write.deadline = ticket_.limits.deadline;
  write.cancellation = ticket_.limits.cancellation;
  parts_.sequencers.Of(collection())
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
