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
}

void PointCall::FailUnlessOk(const Status& status) {
  if (status.ok()) return;
  Release();
  fail_(status);
}

}  // namespace gorgeous::coordinator
