#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>

#include "common/base/cancellation.h"
#include "common/base/clock.h"
#include "common/base/status.h"
#include "common/security/keyring.h"
#include "coordinator/runtime/environment.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {

// Who makes a call, as the key that the front end checked has proved it.
struct Principal {
  Role role = Role::kAnonymous;
};

// What the service knows of a call besides its request. A front end makes one for each call.
struct CallContext {
  Principal principal;
  // When the caller stops waiting. A request's own `timeout_ms` can only bring it forward. Thrift
  // and HTTP carry no deadline beside that, so their front ends leave this as it is.
  Clock::time_point deadline = Clock::time_point::max();
  // Once the caller has left, a write of points does not begin, and its reads, searches and checks
  // are stopped on the nodes.
  Cancellation cancellation;
  // Of a Thrift call, whose `cancellation` may be kept to learn later that this connection has
  // closed. It is 0 over HTTP, where each call may come on a new connection, and `cancellation`
  // tells only whether the caller left before the answer.
  std::uint64_t connection_id = 0;
  // The least that the front end's encoding spends on a hit, so that a search whose reply could not
  // be sent is refused before any work is done.
  std::size_t reply_bytes_per_hit = kReplyBytesPerHit;
  // A standby has passed the call on, so only the active coordinator may answer it.
  bool forwarded = false;

  // The deadline of a request that allows itself `timeout` from now.
  Clock::time_point DeadlineWithin(const Environment& environment,
                                   std::chrono::milliseconds timeout) const {
    return std::min(deadline, environment.Now() + timeout);
  }
};

inline Status CheckDeadline(const Environment& environment, Clock::time_point deadline) {
  if (environment.Now() < deadline) return {};
  return {Code::kDeadlineExceeded, "the call ran past its deadline"};
}

}  // namespace gorgeous::coordinator
