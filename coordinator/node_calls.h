#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "common/rpc/caller.h"
#include "coordinator/catalog.h"
#include "gen/shard_types.h"

// One request to each node that holds some of a collection's shards, and their replies.
namespace gorgeous::coordinator {

template <typename Request>
using ByNode = std::map<std::int64_t, Request>;

internal::ShardVersion VersionOf(const Collection& collection, std::uint32_t shard);

// A copy of `request` for each node, with that node's shards.
template <typename Request>
ByNode<Request> ToEveryShard(const Collection& collection, const Request& request) {
  ByNode<Request> requests;
  for (std::uint32_t shard = 0; shard < collection.shards.size(); ++shard) {
    Request& own = requests.try_emplace(collection.shards[shard].node_id, request).first->second;
    own.shards.push_back(VersionOf(collection, shard));
  }
  return requests;
}

ByNode<internal::ReadPointsRequest> ReadsOf(const Collection& collection,
                                            std::span<const std::string> keys, bool with_vectors);

// Names the node, and which of its `shards` unless the node has done so.
Status Blame(const Catalog& catalog, std::int64_t node_id, std::span<const std::uint32_t> shards,
             const Status& error);

template <typename Part>
std::vector<std::uint32_t> ShardNumbers(const std::vector<Part>& parts) {
  std::vector<std::uint32_t> numbers;
  numbers.reserve(parts.size());
  for (const Part& part : parts) {
    if constexpr (requires { part.version; }) {
      numbers.push_back(part.version.shard);
    } else {
      numbers.push_back(part.shard);
    }
  }
  return numbers;
}

// Thread-safe; never blocks.
class NodeCalls {
 public:
  template <typename Reply>
  using Done = std::function<void(Result<std::vector<Reply>>)>;

  NodeCalls(const Catalog& catalog, rpc::Caller& caller) : catalog_(catalog), caller_(caller) {}

  // Fills in the requests' node and collection. `done` gets the replies in any order, or an error,
  // on the caller's event loop if it is on one. It waits for all nodes even after one has failed,
  // so that a client's next write cannot overtake a part of this one.
  template <typename Reply, typename Request>
  void Send(const CollectionPtr& collection, const char* method, ByNode<Request> requests,
            rpc::Clock::time_point deadline, Done<Reply> done) const {
    if (requests.empty()) return done(std::vector<Reply>());
    const auto pending = std::make_shared<Pending<Reply>>(requests.size(), std::move(done));
    for (auto& [node_id, request] : requests) {
      request.node_id = node_id;
      request.collection_id = collection->id;
      caller_.Call<Reply>(catalog_.AddressOf(node_id), method, request, deadline,
                          [&catalog = catalog_, collection, pending, id = node_id,
                           shards = ShardNumbers(request.shards)](Result<Reply> reply) {
                            if (reply.ok()) return pending->Add(std::move(reply));
                            pending->Add(Blame(catalog, id, shards, reply.status())
                                             .In(fmt::format("collection '{}'", collection->name)));
                          });
    }
  }

 private:
  template <typename Reply>
  class Pending {
   public:
    Pending(std::size_t calls, Done<Reply> done) : left_(calls), done_(std::move(done)) {}

    void Add(Result<Reply> reply) {
      std::unique_lock lock(mutex_);
      if (reply.ok()) {
        replies_.push_back(*std::move(reply));
      } else if (error_.ok() || error_.retryable()) {  // One that will recur says more.
        error_ = reply.status();
      }
      if (--left_ > 0) return;
      lock.unlock();
      const Done<Reply> done = std::exchange(done_, nullptr);
      if (!error_.ok()) return done(error_);
      done(std::move(replies_));
    }

   private:
    std::mutex mutex_;
    std::size_t left_;
    Done<Reply> done_;
    std::vector<Reply> replies_;
    Status error_;
  };

  const Catalog& catalog_;
  rpc::Caller& caller_;
};

}  // namespace gorgeous::coordinator
