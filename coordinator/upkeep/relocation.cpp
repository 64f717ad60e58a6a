#include "coordinator/upkeep/relocation.h"

#include <set>

#include "coordinator/catalog/collection_edits.h"
#include "coordinator/placement/partitioner.h"
#include "coordinator/query/shard_reads.h"
#include "coordinator/replication/point_lookup.h"
#include "thrift/api_limits.h"

namespace gorgeous::coordinator {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t kKeysPerBatch = 1024;
// New searches wait while a batch waits for older ones, so it soon gives up.
constexpr Clock::duration kLongestWaitForRest = 100ms;

Task<Result<std::vector<std::string>>> NextKeys(const Cluster& cluster,
                                                const CollectionPtr& collection,
                                                const std::optional<std::string>& after,
                                                std::size_t most) {
  internal::ListKeysRequest list;
  list.limit = static_cast<std::int32_t>(most);
  if (after) list.__set_after(*after);
  list = OfEveryShard(*collection, std::move(list));
  const CallLimits limits = cluster.nodes.UsualLimits();
  CO_ASSIGN_OR_RETURN(const auto replies, co_await ReadShards(cluster, collection, list, limits));
  std::set<std::string> all;
  for (const internal::ListKeysReply& reply : replies)
    all.insert(reply.keys.begin(), reply.keys.end());
  std::vector<std::string> keys(all.begin(), all.end());
  keys.resize(std::min(keys.size(), most));
  co_return keys;
}

Task<Result<SharedGuard>> BlockReadsAndSearches(Runtime& runtime, WriteSequencer& sequencer,
                                                const Activity& activity) {
  CO_ASSIGN_OR_RETURN(SharedGuard blocked, co_await sequencer.BlockReads());
  const Clock::time_point deadline = runtime.Now() + kLongestWaitForRest;
  while (activity.calls_at_rest > 0) {
    if (runtime.Now() >= deadline)
      co_return Status(Code::kOverloaded, "a long call keeps points from moving");
    co_await Sleep(runtime, 1ms);
  }
  co_return blocked;
}

// Writes the points again as they are, if they lie in the wrong shard. No client writes meanwhile.
Task<Status> MoveBatch(const Cluster& cluster, WriteSequencer& sequencer, const Activity& activity,
                       const std::vector<std::string>& keys) {
  const ExclusiveLock writer = co_await sequencer.LockExclusively();
  CO_ASSIGN_OR_RETURN(CollectionPtr collection, sequencer.Refresh());
  CO_RETURN_IF_ERROR(CheckIdle(*cluster.catalog.view(), collection->name));
  const Shards shards = collection->AllShards();
  CO_RETURN_IF_ERROR(co_await writer->Prepare(shards));
  CO_ASSIGN_OR_RETURN(collection, sequencer.Refresh());
  internal::ReadPointsRequest whole = ReadsOf(*collection, keys, shards);
  whole.with_vectors = whole.with_payloads = true;
  const CallLimits limits = cluster.nodes.UsualLimits();
  CO_ASSIGN_OR_RETURN(Finds finds, co_await LookUp(cluster, collection, whole, limits));

  PointWrite write{.deadline = limits.deadline};
  const std::unique_ptr<const Partitioner> partitioner = Partitioner::Of(*collection);
  for (auto& [key, found] : finds) {
    if (found.shards.front() == partitioner->ShardOfPoint(key, found.vector)) continue;
    write.stored_bytes += key.size() + found.vector.size() + found.payload.size();
    write.points.push_back({key, std::move(found.vector), std::move(found.payload)});
  }
  if (write.points.empty()) co_return Status();
  if (write.stored_bytes > kMaxFrameBytes)
    co_return Status(Code::kLimitExceeded, "the batch is too large");

  const PointWriter::BlockReads block = [&] {
    return BlockReadsAndSearches(cluster.runtime, sequencer, activity);
  };
  const PointWrite* const only = &write;
  const PointWriter::Outcomes outcomes = co_await writer->Write({&only, 1}, block);
  co_return outcomes.front().status();
}

}  // namespace

Task<Status> Relocate(const Cluster& cluster, WriteSequencer& sequencer, Activity& activity,
                      const std::function<Status()>& check) {
  constexpr int kMostTriesOfBatch = 20;
  activity.is_relocating = true;
  const SharedGuard ended = SharedGuard::Of([&activity] { activity.is_relocating = false; });
  std::optional<std::string> after;
  std::size_t batch_keys = kKeysPerBatch;
  for (int tries = 1;; ++tries) {
    CO_RETURN_IF_ERROR(check());
    CO_ASSIGN_OR_RETURN(const CollectionPtr collection, sequencer.Refresh());
    CO_ASSIGN_OR_RETURN(const std::vector<std::string> keys,
                        co_await NextKeys(cluster, collection, after, batch_keys));
    if (keys.empty()) co_return Status();
    const Status moved = co_await MoveBatch(cluster, sequencer, activity, keys);
    if (moved.ok()) {
      after = keys.back();
      tries = 0;
    } else if (moved.code() == Code::kLimitExceeded && batch_keys > 1) {
      batch_keys /= 2;
    } else if (moved.code() == Code::kOverloaded && tries < kMostTriesOfBatch) {
      co_await Sleep(cluster.runtime, 4 * kLongestWaitForRest);
    } else {
      co_return moved;
    }
  }
}

}  // namespace gorgeous::coordinator
