#include "coordinator/point_call.h"

namespace gorgeous::coordinator {
namespace {

// Checking this much JSON takes about as long as a search.
constexpr std::size_t kMaxBytesOnLoop = 32 << 10;

}  // namespace

void PointCall::Run(std::size_t bytes, std::function<Status()> step) {
  if (bytes <= kMaxBytesOnLoop) return FailUnlessOk(step());
  FailUnlessOk(pool_.Submit(
      [self = shared_from_this(), step = std::move(step)] { self->FailUnlessOk(step()); }));
}

Status PointCall::Reply(const rpc::Struct& reply) {
  place_.reset();
  call_.Reply(reply);
  return {};
}

void PointCall::FailUnlessOk(const Status& status) {
  if (status.ok()) return;
  place_.reset();
  call_.Fail(status);
}

}  // namespace gorgeous::coordinator
