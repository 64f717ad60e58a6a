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
// New calls wait while a batch waits for older ones. So it gives up after this, lets them in, and
// then tries again with twice the patience, until that outlasts the longest call.
constexpr Clock::duration kFirstWaitForRest = 100ms;
constexpr Clock::duration kPauseBetweenTries = 400ms;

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

// How a relocation waits for the calls that need the points at rest.
struct Drain {
  // Closes the gate, and returns once it is empty. It fails as kOverloaded after `patience`.
  Task<Result<SharedGuard>> CloseAndWait(const std::shared_ptr<RestGate>& gate) {
    SharedGuard closed = RestGate::Close(gate);
    const Clock::time_point deadline = runtime.Now() + patience;
    while (!gate->is_empty()) {
      CO_RETURN_IF_ERROR(check());
      if (runtime.Now() >= deadline) {
        patience *= 2;
        has_given_up = true;
        co_return Status(Code::kOverloaded, "a long call keeps points from moving");
      }
      activity.costly_calls->Expire(runtime.Now());
      activity.cheap_calls->Expire(runtime.Now());
      co_await Sleep(runtime, 1ms);
    }
    co_return closed;
  }

  Task<Result<SharedGuard>> BlockCheapSearchesAndReads(WriteSequencer& sequencer) {
    CO_ASSIGN_OR_RETURN(const SharedGuard searches, co_await CloseAndWait(activity.cheap_calls));
    CO_ASSIGN_OR_RETURN(const SharedGuard reads, co_await sequencer.BlockReads());
    co_return SharedGuard::Of([searches, reads] {});
  }

  Runtime& runtime;
  const Activity& activity;
  const std::function<Status()>& check;
  Clock::duration patience = kFirstWaitForRest;
  bool has_given_up = false;
};

// Writes the points again as they are, if they lie in the wrong shard. No client writes meanwhile.
Task<Status> MoveBatch(const Cluster& cluster, WriteSequencer& sequencer, Drain& drain,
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

  const PointWriter::BlockReads block = [&] { return drain.BlockCheapSearchesAndReads(sequencer); };
  const PointWrite* const only = &write;
  const PointWriter::Outcomes outcomes = co_await writer->Write({&only, 1}, block);
  co_return outcomes.front().status();
}

// Moves batches off the front of `rest` once the costly calls have drained. A delete by filter
// needs the sequencer in order to end, so that wait comes before the lock is taken. It goes on for
// as long as it has waited, so that it does not wait once for every batch.
Task<Status> MoveSome(const Cluster& cluster, WriteSequencer& sequencer, Drain& drain,
                      std::span<const std::string>& rest, std::size_t batch_keys) {
  const Clock::time_point start = cluster.runtime.Now();
  CO_ASSIGN_OR_RETURN(const SharedGuard closed,
                      co_await drain.CloseAndWait(drain.activity.costly_calls));
  const Clock::time_point end = cluster.runtime.Now() + (cluster.runtime.Now() - start);
  do {
    const std::span<const std::string> batch = rest.first(std::min(rest.size(), batch_keys));
    CO_RETURN_IF_ERROR(co_await MoveBatch(cluster, sequencer, drain, batch));
    rest = rest.subspan(batch.size());
  } while (!rest.empty() && cluster.runtime.Now() < end);
  co_return Status();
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
  Drain drain{cluster.runtime, activity, check};
  for (std::span<const std::string> rest = keys; !rest.empty();) {
    CO_RETURN_IF_ERROR(check());
    const Status moved = co_await MoveSome(cluster, sequencer, drain, rest, batch_keys);
    if (moved.ok()) {
      tries = 0;
    } else if (moved.code() == Code::kLimitExceeded && batch_keys > 1) {
      batch_keys /= 2;
    } else if (std::exchange(drain.has_given_up, false) ||
               (moved.code() == Code::kOverloaded && ++tries < kMostTriesOfBatch)) {
      co_await Sleep(cluster.runtime, kPauseBetweenTries);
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
