#pragma once

#include <cstdint>
#include <functional>
#include <future>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <string>

#include "coordinator/nodes.h"

namespace gorgeous::coordinator {

internal::ShardVersion VersionOf(const Collection& collection, std::uint32_t shard);

// Whether a call ends when its node's heartbeats do, or only at its deadline.
enum class Patience : std::uint8_t { kWhileHeard, kUntilDeadline };

// Calls nodes by their ids. Thread-safe; never blocks.
class NodeCalls {
 public:
  static constexpr std::chrono::seconds kTimeout{30};

  NodeCalls(const Catalog& catalog, const Nodes& nodes, rpc::Caller& caller)
      : catalog_(catalog), nodes_(nodes), caller_(caller) {}

  const Catalog& catalog() const { return catalog_; }
  const Nodes& nodes() const { return nodes_; }

  // Fills in the request's node and term. done(Result<Reply>) runs once and must not block. With
  // kUntilDeadline it runs on the caller's event loop.
  template <typename Reply, typename Request, typename Done>
  void Call(std::int64_t node_id, const char* method, Request& request, Clock::time_point deadline,
            Patience patience, Done done) {
    request.node_id = node_id;
    if constexpr (requires { request.term; }) request.term = catalog_.term();
    const std::string address = catalog_.AddressOf(node_id);
    if (address.empty()) return done(Status(Code::kUnavailable, "it has left the cluster"));
    if (patience == Patience::kUntilDeadline) {
      return caller_.Call<Reply>(address, method, request, deadline, std::move(done));
    }
    if (nodes_.IsSilent(node_id)) return done(Silent());
    // Whichever comes first takes it, so that a call that was given up holds nothing.
    auto shared = std::make_shared<Done>(std::move(done));
    const std::uint64_t number =
        Watch(node_id, [shared](const Status& error) { (*shared)(error); });
    caller_.Call<Reply>(address, method, request, deadline,
                        [this, number, weak = std::weak_ptr(shared)](Result<Reply> reply) {
                          if (const auto held = Unwatch(number)) (*weak.lock())(std::move(reply));
                        });
  }

  // For threads that may wait.
  template <typename Reply, typename Request>
  std::future<Result<Reply>> Start(std::int64_t node_id, const char* method, Request& request,
                                   Patience patience = Patience::kWhileHeard) {
    const auto promise = std::make_shared<std::promise<Result<Reply>>>();
    Call<Reply>(node_id, method, request, Clock::now() + kTimeout, patience,
                [promise](Result<Reply> reply) { promise->set_value(std::move(reply)); });
    return promise->get_future();
  }

  // Ends the calls that wait for a node that has fallen silent. To be called many times a second.
  void GiveUpOnSilent();

  // Names the node, and which of its `shards` unless the node has done so.
  Status Blame(std::int64_t node_id, std::span<const std::uint32_t> shards,
               const Status& error) const;

 private:
  using Failure = std::function<void(const Status&)>;

  static Status Silent() { return {Code::kUnavailable, "the node is not live"}; }
  std::uint64_t Watch(std::int64_t node_id, Failure fail);
  // Null if the call has been given up.
  Failure Unwatch(std::uint64_t number);

  const Catalog& catalog_;
  const Nodes& nodes_;
  rpc::Caller& caller_;
  std::mutex mutex_;
  std::uint64_t calls_watched_ = 0;
  std::map<std::uint64_t, std::pair<std::int64_t, Failure>> watched_;
};

}  // namespace gorgeous::coordinator
