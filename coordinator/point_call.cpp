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

void PointCall::RunUnmoved(std::size_t bytes, std::function<Status()> step) {
  lane_->Read(*collection_, [self = shared_from_this(), bytes,
                             step = std::move(step)](const Result<Lane::Pass>& pass) {
    if (!pass.ok()) return self->FailUnlessOk(pass.status());
    self->pass_ = *pass;
    self->Run(bytes, step);
  });
}

Status PointCall::CheckDeadline() const {
  if (Clock::now() < deadline_) return {};
  return {Code::kDeadlineExceeded, "the call ran past its deadline"};
}

Status PointCall::Write(PointWrite write, std::function<Status(const Result<std::int64_t>&)> then) {
  RETURN_IF_ERROR(CheckDeadline());
  lane_->Write({std::move(write), deadline_, [call = call_] { return call.hung_up().load(); },
                [self = shared_from_this(), then = std::move(then)](const auto& existed) {
                  self->FailUnlessOk(then(existed));
                }});
  return {};
}

Status PointCall::Reply(const rpc::Struct& reply) {
  place_.reset();
  pass_.reset();
  call_.Reply(reply);
  return {};
}

void PointCall::FailUnlessOk(const Status& status) {
  if (status.ok()) return;
  place_.reset();
  pass_.reset();
  call_.Fail(status);
}

}  // namespace gorgeous::coordinator
