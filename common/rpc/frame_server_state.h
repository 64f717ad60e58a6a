#pragma once

#include <atomic>
#include <condition_variable>

#include "common/base/mutex.h"
#include "common/process/log.h"
#include "common/rpc/frame_server.h"

namespace gorgeous::rpc {

// Frames up to this size are let in until the server's buffers hold twice their limit, and wait to
// be sent whatever those hold.
inline constexpr std::size_t kSmallFrameBytes = 256 << 10;

// What the connections of one FrameServer share.
struct FrameServer::State {
  State(EventLoops& event_loops, const ServerLimits& server_limits)
      : loops(event_loops), limits(server_limits) {}

  // Passes a request to the handler, unless the server is starting or stopping.
  void Dispatch(std::string_view message, std::shared_ptr<Responder> responder) const {
    if (ready && !draining) return handler->Handle(message, std::move(responder));
    responder->Respond(handler->Refusal(message, Error(Code::kUnavailable, "the server is {}",
                                                       draining ? "stopping" : "starting")));
  }

  void EndRequests(std::size_t count) {
    if ((requests_in_flight -= count) > 0 || !draining) return;
    const MutexLock lock(mutex);
    drained.notify_all();
  }

  EventLoops& loops;
  const ServerLimits limits;
  FrameHandler* handler = nullptr;
  LogThrottle warnings;  // Any anonymous caller can cause a warning, and must not flood the log.

  std::atomic<bool> ready = false;
  std::atomic<bool> draining = false;
  std::atomic<std::size_t> requests_in_flight = 0;
  std::atomic<std::size_t> buffered_bytes = 0;
  std::atomic<std::size_t> unsent_bytes = 0;

  // Guards no member. It only keeps `drained` from being notified between a waiter's test and its
  // sleep.
  Mutex mutex;
  std::condition_variable drained;
};

}  // namespace gorgeous::rpc
