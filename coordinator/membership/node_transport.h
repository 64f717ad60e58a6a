#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

#include "common/base/callback.h"
#include "common/base/cancellation.h"
#include "common/base/clock.h"
#include "common/rpc/codec.h"

namespace gorgeous::coordinator {

// Carries requests to nodes and their replies back. It is the coordinator's only way to a node, so
// a simulation can put its own network behind it. RpcTransport is the real one. Thread-safe.
class NodeTransport {
 public:
  struct Exchange {
    const std::string& address;
    const char* method;
    const rpc::Struct& request;
    Clock::time_point deadline;
    // For AbandonUnwanted: the node to ask about, or 0, and whether the caller has left.
    std::int64_t watched_node = 0;
    const Cancellation& cancellation;
  };
  using NodeCheck = std::function<Status(std::int64_t node_id)>;

  virtual ~NodeTransport() = default;

  // Is done with `exchange` when it returns, and never sends anything twice. `done` gets the
  // reply's message as common/rpc/codec.h encodes it, valid during that call only, on the caller's
  // loop.
  virtual void Send(const Exchange& exchange, Callback<std::string_view> done) = 0;

  // Fails the exchanges whose node fails `check`, or whose caller has left, in a way that tells the
  // node to stop their work. To be called many times a second.
  virtual void AbandonUnwanted(const NodeCheck& check) = 0;

  // Fails the exchanges under way, and all later ones. Not to be called from an event loop.
  virtual void Close() = 0;
};

}  // namespace gorgeous::coordinator
