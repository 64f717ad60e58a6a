#include "coordinator/replication/migrations.h"

#include <algorithm>

#include "common/process/crash_point.h"
#include "coordinator/membership/standbys.h"
#include "coordinator/query/shard_reads.h"
#include "coordinator/replication/point_lookup.h"

namespace gorgeous::coordinator {
namespace {

// Each key may come back from two shards, and a reply must fit a frame.
constexpr std::size_t kMigrantsPerLookup = 4096;
// So that a stream of migrations does not write the catalog twice for each.
constexpr std::chrono::seconds kTimeUntilAtRest{1};
constexpr std::chrono::seconds kRestRetryDelay{3};

bool HasGivenUpWrites(const Collection& collection) {
  return std::ranges::any_of(collection.shards, &Shard::may_hold_duplicates);
}

// Whether some point was found only in shards that have given up writes.
bool AnyMayBeOutdated(const Collection& collection, const Finds& finds) {
  return std::ranges::any_of(finds, [&](const auto& found) {
    return std::ranges::all_of(found.second.shards, [&](std::uint32_t shard) {
      return collection.shards[shard].may_hold_duplicates;
    });
  });
}

}  // namespace

bool Migrations::AreFinished(const Collection& collection) const {
  return collection.placed_by_id() || (finished_ && !HasGivenUpWrites(collection));
}

std::int64_t Migrations::LatestNumber(const Collection& collection) {
  std::int64_t latest = 0;
  for (const std::uint32_t shard : collection.AllShards())
    latest = std::max(latest, log_.migration_intents(shard).number);
  return latest;
}

Task<Status> Migrations::Recover() {
  CO_ASSIGN_OR_RETURN(CollectionPtr collection, log_.shard_map().Get());
  if (collection->placed_by_id()) co_return Status();
  const Shards shards = collection->AllShards();
  CO_RETURN_IF_ERROR(FirstOf(co_await log_.Reconcile(shards)));
  CO_ASSIGN_OR_RETURN(collection, log_.shard_map().Get());
  if (AreFinished(*collection)) co_return Status();
  finished_ = false;
  if (HasGivenUpWrites(*collection)) CO_RETURN_IF_ERROR(co_await Announce());
  // Of two shards that have both given up writes, the one that saw the later migration is the more
  // likely to have the newer copy of a point. It comes last, and so keeps that.
  Shards oldest_first = shards;
  std::ranges::stable_sort(
      oldest_first, {}, [&](std::uint32_t shard) { return log_.migration_intents(shard).number; });
  for (const std::uint32_t shard : oldest_first) {
    if (collection->shards[shard].may_hold_duplicates)
      CO_RETURN_IF_ERROR(co_await RemoveDuplicates(shard));
  }
  CO_ASSIGN_OR_RETURN(collection, log_.shard_map().Get());
  CO_ASSIGN_OR_RETURN(ReplicatedLog::Entries removals, co_await FindOpen(collection));
  CO_RETURN_IF_ERROR(co_await Remove(removals));
  finished_ = true;
  interrupted_ = false;
  co_return Status();
}

Task<Status> Migrations::PrepareReads() {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection, log_.shard_map().Get());
  if (AreFinished(*collection)) co_return Status();
  // The nodes refuse what an earlier coordinator has sent, so only an append of this one could
  // still change what they show.
  if (!interrupted_) finished_ = co_await SeemFinished();
  if (AreFinished(*collection)) co_return Status();
  const Status recovered = co_await Recover();
  if (recovered.code() != Code::kDiskFull) co_return recovered;
  // A disk that has just refused the barrier refuses such an append too.
  const bool seem_finished = co_await SeemFinished();
  co_return seem_finished ? Status() : recovered.In("some points may be in two shards");
}

Task<bool> Migrations::SeemFinished() {
  Result<CollectionPtr> collection = log_.shard_map().Get();
  if (!collection.ok()) co_return false;
  const Shards shards = (*collection)->AllShards();
  const Failures failures = co_await log_.Verify(shards);
  collection = log_.shard_map().Get();
  if (!failures.empty() || !collection.ok() || HasGivenUpWrites(**collection) ||
      !std::ranges::all_of(shards,
                           [&](std::uint32_t shard) { return log_.replicas_agree(shard); })) {
    co_return false;
  }
  const Result<ReplicatedLog::Entries> removals = co_await FindOpen(*collection);
  co_return removals.ok() && removals->empty();
}

// No write begins until the migrations of the one before are finished, so only the intents with the
// highest number can be open.
Task<Result<ReplicatedLog::Entries>> Migrations::FindOpen(const CollectionPtr& collection) {
  const Shards shards = collection->AllShards();
  const std::int64_t latest = LatestNumber(*collection);
  std::map<std::string, std::uint32_t> homes;
  for (const std::uint32_t shard : shards) {
    if (log_.migration_intents(shard).number != latest) continue;
    for (const std::string& key : log_.migration_intents(shard).keys) homes[key] = shard;
  }
  ReplicatedLog::Entries removals;
  for (auto next = homes.begin(); next != homes.end();) {
    std::vector<std::string> keys;
    for (; next != homes.end() && keys.size() < kMigrantsPerLookup; ++next)
      keys.push_back(next->first);
    internal::ReadPointsRequest request = ReadsOf(*collection, std::move(keys), shards);
    const CallLimits limits = cluster_.nodes.UsualLimits();
    CO_ASSIGN_OR_RETURN(const Finds finds, co_await LookUp(cluster_, collection, request, limits));
    for (const auto& [key, found] : finds) {
      // A point that is not where it migrated to has been deleted since, and perhaps written again.
      if (std::ranges::count(found.shards, homes.at(key)) == 0) continue;
      for (const std::uint32_t shard : found.shards) {
        if (shard != homes.at(key)) removals[shard].removals.push_back(key);
      }
    }
  }
  co_return removals;
}

Task<Status> Migrations::RemoveDuplicates(std::uint32_t shard) {
  bool is_copied_aside = false;
  for (std::optional<std::string> after;;) {
    CO_ASSIGN_OR_RETURN(const CollectionPtr collection, log_.shard_map().Get());
    const CallLimits limits = cluster_.nodes.UsualLimits();
    internal::ListKeysRequest list;
    list.shards.push_back(VersionOf(*collection, shard));
    list.limit = kMigrantsPerLookup;
    if (after) list.__set_after(*after);
    CO_ASSIGN_OR_RETURN(const auto listed, co_await ReadShards(cluster_, collection, list, limits));
    if (listed.empty() || listed[0].keys.empty()) break;
    after = listed[0].keys.back();

    Shards others = collection->AllShards();
    std::erase(others, shard);
    internal::ReadPointsRequest request = ReadsOf(*collection, listed[0].keys, others);
    CO_ASSIGN_OR_RETURN(const Finds finds, co_await LookUp(cluster_, collection, request, limits));
    if (!is_copied_aside && AnyMayBeOutdated(*collection, finds)) {
      CO_RETURN_IF_ERROR(co_await CopyAside(*collection, shard));
      is_copied_aside = true;
    }
    ReplicatedLog::Entries removals;
    for (const auto& found : finds) removals[shard].removals.push_back(found.first);
    CO_RETURN_IF_ERROR(co_await Remove(removals));
  }
  const CollectionEdit done = [&](Collection& edited) {
    edited.shards[shard].may_hold_duplicates = false;
    return Status();
  };
  co_return co_await log_.shard_map().Edit(done);
}

Task<Status> Migrations::CopyAside(const Collection& collection, std::uint32_t shard) {
  internal::CopyAsideRequest request;
  request.collection_id = collection.id;
  request.version = VersionOf(collection, shard);
  const std::vector<std::int64_t> in_sync = collection.shards[shard].InSync();
  Status outcome;
  for (const std::int64_t node_id : in_sync) {
    const auto reply = co_await cluster_.nodes.Ask(node_id, request);
    if (reply.ok()) co_return Status();
    outcome = cluster_.AttributeTo(node_id, shard, reply.status());
  }
  co_return outcome;
}

Task<Status> Migrations::Remove(ReplicatedLog::Entries& removals) {
  const AppendOptions options{.skip_budget_check = true};
  co_return FirstOf(co_await log_.Append(removals, options));
}

Task<Status> Migrations::Announce() {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection, log_.shard_map().Get());
  const CollectionEdit take_back = [](Collection& edited) {
    edited.at_rest_since = 0;
    return Status();
  };
  if (collection->at_rest_since != 0) CO_RETURN_IF_ERROR(co_await log_.shard_map().Edit(take_back));
  // A standby may also lack the router, or this term.
  const Status current = co_await cluster_.standbys.AwaitCurrent();
  rest_due_at_ = cluster_.runtime.Now() + kTimeUntilAtRest;
  co_return current;
}

bool Migrations::IsRestDue() const {
  if (cluster_.runtime.Now() < rest_due_at_.load()) return false;
  const Result<CollectionPtr> collection = log_.shard_map().Get();
  return collection.ok() && !cluster_.catalog.view()->IsAtRest(**collection);
}

// It leaves an open migration to the next write or read, since to finish one can cost a replica
// that is away its place in the in-sync set.
Task<Status> Migrations::RecordRest() {
  rest_due_at_ = cluster_.runtime.Now() + kRestRetryDelay;
  if (!finished_ && !interrupted_) finished_ = co_await SeemFinished();
  const CollectionEdit promise = [this](Collection& edited) {
    if (!AreFinished(edited)) return Status(Code::kUnavailable, "points may be in two shards");
    edited.at_rest_since = cluster_.catalog.view()->cluster().revision;
    return Status();
  };
  co_return co_await log_.shard_map().Edit(promise);
}

Task<Status> Migrations::Commit(ReplicatedLog::Entries& arrivals,
                                ReplicatedLog::Entries& removals) {
  CO_ASSIGN_OR_RETURN(const CollectionPtr collection, log_.shard_map().Get());
  const std::int64_t number = LatestNumber(*collection) + 1;
  for (auto& [shard, entry] : arrivals)
    entry.migration_number = entry.migrated.empty() ? 0 : number;
  finished_ = false;
  interrupted_ = true;
  const AppendOptions options;
  CO_RETURN_IF_ERROR(FirstOf(co_await log_.Append(arrivals, options)));
  CrashPoint("coordinator-migrating-points");
  CO_RETURN_IF_ERROR(co_await Remove(removals));
  finished_ = true;
  interrupted_ = false;
  co_return Status();
}

}  // namespace gorgeous::coordinator
