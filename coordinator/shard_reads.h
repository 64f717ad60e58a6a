#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <span>
#include <vector>

#include "coordinator/node_calls.h"

// Reading a collection's shards, each from one of its replicas.
namespace gorgeous::coordinator {

// The shards among `shards` that may hold `keys`, and which keys to ask each for.
internal::ReadPointsRequest ReadsOf(const Collection& collection, std::vector<std::string> keys,
                                    std::span<const std::uint32_t> shards);

// `request`, for all shards.
template <typename Request>
Request OfEveryShard(const Collection& collection, Request request) {
  for (const std::uint32_t shard : collection.AllShards()) {
    request.shards.push_back(VersionOf(collection, shard));
  }
  return request;
}

// A node with a replica in sync that is not among `failed`, or 0. The first that seems well.
std::int64_t ChooseReader(const Nodes& nodes, const Shard& shard,
                          const std::set<std::int64_t>& failed = {});

// Whether another replica could answer what one has failed to.
bool AnotherMayAnswer(const Status& error, Clock::time_point deadline);

// Whether the collection is gone, or its replicas are no longer those that `seen` has.
bool HasMoved(const Catalog& catalog, const Collection& seen);

// Whether a read of `seen` failed only because a move or a job may have taken its replicas away.
bool ShouldReadAgain(const Catalog& catalog, const Collection& seen, const Status& outcome);

// Sends each node one request for its part of `request.shards`, and asks another replica when one
// fails. `done` gets the replies in any order, or an error, and must not block.
template <typename Reply, typename Request>
class ShardReads : public std::enable_shared_from_this<ShardReads<Reply, Request>> {
 public:
  using Done = std::function<void(Result<std::vector<Reply>>)>;

  // `patience` is for a node that has the last replica of each of its shards.
  static void Start(NodeCalls& calls, CollectionPtr collection, const char* method, Request request,
                    Clock::time_point deadline, Patience patience, Done done) {
    Parts parts = std::exchange(request.shards, {});
    std::erase_if(parts, [&](const Part& part) { return collection->shards[ShardOf(part)].blank; });
    request.collection_id = collection->id;
    const auto reads = std::make_shared<ShardReads>(calls, std::move(collection), method, deadline,
                                                    patience, std::move(done));
    reads->common_ = std::move(request);
    reads->Send(std::move(parts), {}, {});
    reads->Release();
  }

  ShardReads(NodeCalls& calls, CollectionPtr collection, const char* method,
             Clock::time_point deadline, Patience patience, Done done)
      : calls_(calls),
        collection_(std::move(collection)),
        method_(method),
        deadline_(deadline),
        patience_(patience),
        done_(std::move(done)) {}

 private:
  using Parts = decltype(Request::shards);
  using Part = typename Parts::value_type;

  static constexpr std::chrono::seconds kPatienceWithChoice{2};

  static std::uint32_t ShardOf(const Part& part) {
    if constexpr (requires { part.version; }) {
      return part.version.shard;
    } else {
      return part.shard;
    }
  }

  // `cause` is why the last of the `failed` nodes did.
  void Send(Parts parts, const std::set<std::int64_t>& failed, const Status& cause) {
    std::map<std::int64_t, Parts> by_node;
    Patience patience = patience_;
    bool has_choice = true;
    for (Part& part : parts) {
      const Shard& shard = collection_->shards[ShardOf(part)];
      if (shard.InSync().size() > 1) patience = Patience::kWhileHeard;
      has_choice &= shard.InSync().size() > failed.size() + 1;
      by_node[ChooseReader(calls_.nodes(), shard, failed)].push_back(std::move(part));
    }
    if (by_node.contains(0)) return Fail(cause);
    // A disk can hang under a node that is live. Only a filter has a reason to take long.
    const Clock::time_point deadline = has_choice && !common_.__isset.filter
                                           ? std::min(deadline_, Clock::now() + kPatienceWithChoice)
                                           : deadline_;
    for (auto& [node_id, own] : by_node) {
      Request request = common_;
      request.shards = own;
      ++outstanding_;
      calls_.Call<Reply>(node_id, method_, request, deadline, patience,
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
      const std::lock_guard lock(mutex_);
      return replies_.push_back(*std::move(reply));
    }
    std::vector<std::uint32_t> shards(asked.size());
    std::ranges::transform(asked, shards.begin(), &ShardOf);
    const Status error = calls_.Blame(node_id, shards, reply.status());
    if (!AnotherMayAnswer(error, deadline_)) return Fail(error);
    failed.insert(node_id);
    Send(asked, failed, error);
  }

  void Fail(const Status& error) {
    const std::lock_guard lock(mutex_);
    if (error_.ok() || error_.retryable()) error_ = error;  // One that will recur says more.
  }

  void Release() {
    if (--outstanding_ > 0) return;
    const Done done = std::exchange(done_, nullptr);
    if (!error_.ok()) return done(error_.In(fmt::format("collection '{}'", collection_->name)));
    done(std::move(replies_));
  }

  NodeCalls& calls_;
  const CollectionPtr collection_;
  const char* const method_;
  const Clock::time_point deadline_;
  const Patience patience_;
  Done done_;
  Request common_;
  std::atomic<std::size_t> outstanding_ = 1;  // One for each call, and one for the sender.
  std::mutex mutex_;
  std::vector<Reply> replies_;
  Status error_;
};

using PointReads = ShardReads<internal::ReadPointsReply, internal::ReadPointsRequest>;

// Refuses a reply whose parts differ in number.
Status CheckShape(const internal::ReadPointsReply& reply, std::size_t vector_bytes);

}  // namespace gorgeous::coordinator
