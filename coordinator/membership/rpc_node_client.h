#pragma once

#include <cstdint>
#include <map>
#include <utility>

#include "common/base/mutex.h"
#include "common/rpc/frame_client.h"
#include "coordinator/catalog/catalog.h"
#include "coordinator/membership/membership.h"
#include "coordinator/membership/node_client.h"

namespace gorgeous::coordinator {

// Calls nodes over Thrift, at the addresses that the catalog has for them.
class RpcNodeClient final : public NodeClient {
 public:
  // Close must be called, and `loops` stopped after that, before it is destroyed.
  RpcNodeClient(const Catalog& catalog, const Membership& membership, rpc::EventLoops& loops,
                rpc::ConnectOptions options);

  // Fails the calls that wait only while their node is heard, if it has fallen silent. To be called
  // many times a second.
  void FailCallsToSilentNodes();

  // Fails the calls under way, and all later ones. Not to be called from an event loop.
  void Close() { frames_.Close(); }

 private:
  using Done = Callback<std::string_view>;

  std::int64_t term() const override { return catalog_.view()->cluster().term; }
  void Send(std::int64_t node_id, const char* method, const rpc::Struct& request,
            Clock::time_point deadline, WaitPolicy policy, Done done) override;

  // Whichever comes first, the reply or the node's silence, takes the callback. The other gets
  // null.
  Done TakeWatched(std::uint64_t number);

  const Catalog& catalog_;
  const Membership& membership_;
  rpc::FrameClient frames_;
  Mutex mutex_;
  std::uint64_t last_watched_ GUARDED_BY(mutex_) = 0;
  // By a number of their own, the node and the callback of the calls that silence would end.
  std::map<std::uint64_t, std::pair<std::int64_t, Done>> watched_ GUARDED_BY(mutex_);
};

}  // namespace gorgeous::coordinator
