#pragma once

#include <cstdint>
#include <string_view>
#include <utility>

#include "common/base/callback.h"
#include "common/base/cancellation.h"
#include "common/base/clock.h"
#include "common/rpc/codec.h"

namespace gorgeous::coordinator {

// Carries a standby's calls to the active coordinator, and their replies back. A simulation puts
// its own network behind it. Thread-safe.
class ActiveLink {
 public:
  // Whom a call is made for.
  struct Origin {
    Clock::time_point deadline = Clock::time_point::max();
    Cancellation cancellation;
    std::uint64_t connection_id = 0;  // As in CallContext.
  };

  virtual ~ActiveLink() = default;

  // Calls the method that takes this type of request. It is done with `request` when it returns,
  // and never sends anything twice. It fails with kStandby if the request has not reached an active
  // coordinator. `done` is as in NodeTransport::Send.
  virtual void Send(const rpc::Struct& request, const Origin& origin,
                    Callback<std::string_view> done) = 0;

  // The error that says that this coordinator is a standby, and who is active or why nobody is.
  virtual Status Refusal() const = 0;

  template <typename Reply>
  void Call(const rpc::Struct& request, const Origin& origin, Callback<Reply> done) {
    Send(request, origin, [done = std::move(done)](const Result<std::string_view>& message) {
      Reply reply;
      Status status = message.ok() ? rpc::DecodeReply(*message, reply) : message.status();
      if (!status.ok()) return done(std::move(status));
      done(std::move(reply));
    });
  }
};

}  // namespace gorgeous::coordinator
