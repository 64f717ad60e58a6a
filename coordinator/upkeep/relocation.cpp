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

constexpr std::size_t kKeysPerBatch = 2048;
// New searches wait while a batch waits for older ones, so it soon gives up.
constexpr Clock::duration kLongestWaitForRest = 100ms;

// It ends at the first page that is not full, and so does not follow a writer for ever.
Task<Result<std::vector<std::string>>> ListAllKeys(const Cluster& cluster,
                                                   const CollectionPtr& collection) {
  constexpr std::size_t kKeysPerPage = 8192;
  std::vector<std::string> keys;
  for (std::size_t before = 0; keys.size() == before; before += kKeysPerPage) {
    internal::ListKeysRequest list = OfEveryShard(*collection, internal::ListKeysRequest());
    list.limit = kKeysPerPage;
    if (!keys.empty()) list.__set_after(keys.back());
    const CallLimits limits = cluster.nodes.UsualLimits();
    CO_ASSIGN_OR_RETURN(const auto replies, co_await ReadShards(cluster, collection, list, limits));
    std::set<std::string> page;
    for (const internal::ListKeysReply& reply : replies)
      page.insert(reply.keys.begin(), reply.keys.end());
    std::copy_n(page.begin(), std::min(page.size(), kKeysPerPage), std::back_inserter(keys));
  }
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
                       std::span<const std::string> keys) {
  const ExclusiveLock writer = co_await sequencer.LockExclusively();
  CO_ASSIGN_OR_RETURN(CollectionPtr collection, sequencer.Refresh());
  CO_RETURN_IF_ERROR(CheckIdle(*cluster.catalog.view(), collection->name));
  const Shards shards = collection->AllShards();
  CO_RETURN_IF_ERROR(co_await writer->Prepare(shards));
  CO_ASSIGN_OR_RETURN(collection, sequencer.Refresh());
  internal::ReadPointsRequest whole = ReadsOf(*collection, {keys.begin(), keys.end()}, shards);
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
  constexpr int kMostTriesOfBatch = 5;
  // Points that are written from now on go to the right shard by themselves.
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection, sequencer.Refresh());
  CO_ASSIGN_OR_RETURN(const std::vector<std::string> keys,
                      co_await ListAllKeys(cluster, collection));
  activity.is_relocating = true;
  const SharedGuard ended = SharedGuard::Of([&activity] { activity.is_relocating = false; });
  std::size_t batch_keys = kKeysPerBatch;
  int tries = 0;
  for (std::span<const std::string> rest = keys; !rest.empty();) {
    CO_RETURN_IF_ERROR(check());
    const std::span<const std::string> batch = rest.first(std::min(rest.size(), batch_keys));
    const Status moved = co_await MoveBatch(cluster, sequencer, activity, batch);
    if (moved.ok()) {
      rest = rest.subspan(batch.size());
      tries = 0;
    } else if (moved.code() == Code::kLimitExceeded && batch_keys > 1) {
      batch_keys /= 2;
    } else if (moved.code() == Code::kOverloaded && ++tries < kMostTriesOfBatch) {
      co_await Sleep(cluster.runtime, 4 * kLongestWaitForRest);
    } else {
      co_return moved;
    }
  }
  const CollectionEdit finish = [](Collection& edited) {
    edited.relocating = false;
    return Status();
  };
  const std::function<Status()> write = [&] {
    return EditCollection(cluster.catalog, *collection, finish);
  };
  co_return co_await cluster.WriteCatalog(write);
}

}  // namespace gorgeous::coordinator
