#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <span>
#include <vector>

#include "common/base/mutex.h"
#include "coordinator/membership/cluster.h"
#include "coordinator/membership/node_client.h"
#include "coordinator/membership/node_messages.h"

// Reads other than searches: each shard is asked of one of its in-sync replicas.
namespace gorgeous::coordinator {

// A request for `keys` that asks only those of `shards` that may hold them.
internal::ReadPointsRequest ReadsOf(const Collection& collection, std::vector<std::string> keys,
                                    std::span<const std::uint32_t> shards);

// Returns `request` addressed to all shards.
template <typename Request>
Request OfEveryShard(const Collection& collection, Request request) {
  for (const std::uint32_t shard : collection.AllShards()) {
    request.shards.push_back(VersionOf(collection, shard));
  }
  return request;
}

// A node with an in-sync replica that is not among `failed`, or 0. It prefers the first one that
// has missed no heartbeats.
std::int64_t ChooseReader(const Membership& membership, const Shard& shard,
                          const std::set<std::int64_t>& failed = {});

// Whether another replica could answer what one has failed to.
bool AnotherMayAnswer(const Cluster& cluster, const Status& error, const CallLimits& limits);

// Whether the collection is gone, or its replicas are no longer those that `seen` has.
bool ShardsChanged(const Catalog& catalog, const Collection& seen);

// Whether a read of `seen` failed only because a move or a job may have taken its replicas away.
bool ShouldReadAgain(const Catalog& catalog, const Collection& seen, const Status& outcome);

template <typename Request>
bool MayTakeLong(const Request& request) {
  return request.__isset.filter;
}
inline bool MayTakeLong(const internal::SampleVectorsRequest& /*request*/) { return true; }

// Sends each node one request for its part of `request.shards`, and asks another replica when one
// fails. `done` gets the replies in any order, or an error, and must not block.
template <typename Request>
class ShardReads : public std::enable_shared_from_this<ShardReads<Request>> {
 public:
  using Reply = NodeReply<Request>;
  using Done = std::function<void(Result<std::vector<Reply>>)>;

  static void Start(const Cluster& cluster, CollectionPtr collection, Request request,
                    const CallLimits& limits, Done done) {
    Parts parts = std::exchange(request.shards, {});
    std::erase_if(parts, [&](const Part& part) {
      return cluster.IsKnownEmpty(collection->shards[ShardOf(part)]);
    });
    request.collection_id = collection->id;
    const auto reads =
        std::make_shared<ShardReads>(cluster, std::move(collection), limits, std::move(done));
    reads->common_ = std::move(request);
    reads->Send(std::move(parts), {}, {});
    reads->Release();
  }

  ShardReads(const Cluster& cluster, CollectionPtr collection, CallLimits limits, Done done)
      : cluster_(cluster),
        collection_(std::move(collection)),
        limits_(std::move(limits)),
        done_(std::move(done)) {}

 private:
  using Parts = decltype(Request::shards);
  using Part = typename Parts::value_type;

  static constexpr std::chrono::seconds kTimeoutWithOtherReplicas{2};

  static std::uint32_t ShardOf(const Part& part) {
    if constexpr (requires { part.version; }) {
      return part.version.shard;
    } else {
      return part.shard;
    }
  }

  // `failed` are the nodes that have failed these parts, and `cause` is the last one's error.
  void Send(Parts parts, const std::set<std::int64_t>& failed, const Status& cause) {
    std::map<std::int64_t, Parts> by_node;
    bool others_remain = true;
    for (Part& part : parts) {
      const Shard& shard = collection_->shards[ShardOf(part)];
      others_remain &= shard.InSync().size() > failed.size() + 1;
      by_node[ChooseReader(cluster_.membership, shard, failed)].push_back(std::move(part));
    }
    if (by_node.contains(0)) return Fail(cause);
    // A disk can hang under a node that is live. Only some requests have a reason to take long.
    CallLimits limits = limits_;
    if (others_remain && !MayTakeLong(common_)) {
      limits.deadline =
          std::min(limits.deadline, cluster_.runtime.Now() + kTimeoutWithOtherReplicas);
    }
    for (auto& [node_id, own] : by_node) {
      Request request = common_;
      request.shards = own;
      ++outstanding_;
      cluster_.nodes.Call(node_id, request, limits,
                          [self = this->shared_from_this(), id = node_id, asked = std::move(own),
                           failed](Result<Reply> reply) {
                            self->Take(id, asked, failed, std::move(reply));
                            self->Release();
                          });
    }
  }

  void Take(std::int64_t node_id, const Parts& asked, std::set<std::int64_t> failed,
            Result<Reply> reply) {
    if (reply.ok()) {
      const MutexLock lock(mutex_);
      return replies_.push_back(*std::move(reply));
    }
    std::vector<std::uint32_t> shards(asked.size());
    std::ranges::transform(asked, shards.begin(), &ShardOf);
    Status error = cluster_.CheckNoneStopped(*collection_, shards);
    if (error.ok()) error = cluster_.AttributeTo(node_id, shards, reply.status());
    if (!AnotherMayAnswer(cluster_, error, limits_)) return Fail(error);
    failed.insert(node_id);
    Send(asked, failed, error);
  }

  void Fail(const Status& error) {
    const MutexLock lock(mutex_);
    if (error_.ok() || error_.retryable()) error_ = error;  // A lasting error tells the most.
  }

  void Release() {
    if (--outstanding_ > 0) return;
    const Done done = std::exchange(done_, nullptr);
    MutexLock lock(mutex_);
    Result<std::vector<Reply>> outcome = std::move(replies_);
    if (!error_.ok()) outcome = error_.In(fmt::format("collection '{}'", collection_->name));
    lock.unlock();
    done(std::move(outcome));
  }

  const Cluster cluster_;
  const CollectionPtr collection_;
  const CallLimits limits_;
  Done done_;
  Request common_;                            // The request without its shards.
  std::atomic<std::size_t> outstanding_ = 1;  // One for each call, and one for the sender.
  Mutex mutex_;
  std::vector<Reply> replies_ GUARDED_BY(mutex_);
  Status error_ GUARDED_BY(mutex_);
};

// ShardReads for a coroutine. It moves from `request`.
template <typename Request>
Task<Result<std::vector<NodeReply<Request>>>> ReadShards(const Cluster& cluster,
                                                         const CollectionPtr& collection,
                                                         Request& request,
                                                         const CallLimits& limits) {
  using Replies = Result<std::vector<NodeReply<Request>>>;
  const Future<Replies> replies(cluster.runtime);
  ShardReads<Request>::Start(cluster, collection, std::move(request), limits,
                             [replies](Replies all) { replies.Set(std::move(all)); });
  co_return co_await replies.Get();
}

using PointReads = ShardReads<internal::ReadPointsRequest>;

// Refuses a reply whose keys, vectors, payloads and shards differ in number.
Status CheckShape(const internal::ReadPointsReply& reply, std::size_t vector_bytes);

}  // namespace gorgeous::coordinator
