#include "coordinator/replication/point_writer.h"

#include <algorithm>
#include <set>

#include "coordinator/placement/partitioner.h"
#include "coordinator/query/shard_reads.h"
#include "coordinator/replication/point_lookup.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

using WriteKind = PointWrite::Kind;

void AddUpsert(LogEntry& entry, const std::string& key, const std::string& vector,
               const std::string& payload) {
  AppendPayload(entry.keys.size(), payload, entry.payloads);
  entry.keys.push_back(key);
  entry.vectors += vector;
}

// A group's reads go on for as long as any of its writes is wanted.
CallLimits LimitsOf(std::span<const PointWrite* const> writes) {
  CallLimits limits{writes[0]->deadline,
                    writes.size() == 1 ? writes[0]->cancellation : Cancellation()};
  for (const PointWrite* write : writes)
    limits.deadline = std::max(limits.deadline, write->deadline);
  return limits;
}

}  // namespace

// The log entries that a group of writes comes to. It refers to the writes' points, so those must
// outlive it.
struct PointWriter::Plan {
  struct Change {
    const PointWrite::Point* point = nullptr;  // From the last write that names the key.
    std::uint32_t home = 0;                    // The shard that an upsert goes to.
  };

  explicit Plan(std::span<const PointWrite* const> group)
      : writes(group), kind(group[0]->kind), shards(group.size()), existed(group.size()) {}

  // Returns the shards that the keys alone tell.
  Shards AddKeys(const Partitioner& partitioner) {
    for (std::size_t i = 0; i < writes.size(); ++i) {
      for (const PointWrite::Point& point : writes[i]->points) {
        changes[point.key] = {&point};
        if (const auto shard = partitioner.ShardOfKey(point.key)) shards[i].insert(*shard);
      }
    }
    std::set<std::uint32_t> all;
    for (const std::set<std::uint32_t>& own : shards) all.insert(own.begin(), own.end());
    return {all.begin(), all.end()};
  }

  // The request that asks where the points are now.
  internal::ReadPointsRequest Reads(const Collection& collection) const {
    std::vector<std::string> keys;
    keys.reserve(changes.size());
    for (const auto& entry : changes) keys.emplace_back(entry.first);
    auto request = ReadsOf(collection, std::move(keys), collection.AllShards());
    request.with_vectors = kind == WriteKind::kSetPayload;
    if (const auto& condition = writes[0]->only_if) {
      request.__isset.filter = true;
      request.filter.expression = condition->expression;
      request.filter.__set_parameters(condition->parameters);
    }
    return request;
  }

  void AddUpserts(const Partitioner& partitioner, const Finds& finds) {
    for (auto& [key, change] : changes) {
      const PointWrite::Point& point = *change.point;
      change.home = partitioner.ShardOfPoint(key, point.vector);
      bool migrates = false;
      for (const std::uint32_t shard : Holders(finds, key)) {
        if (shard == change.home) continue;
        removals[shard].removals.push_back(point.key);
        migrates = true;
      }
      LogEntry& entry = entries[change.home];
      if (migrates) entry.migrated.push_back(static_cast<std::int32_t>(entry.keys.size()));
      AddUpsert(entry, point.key, point.vector, point.payload);
    }
  }

  // Removals and new payloads, which apply wherever the point is.
  void AddChangesInPlace(const Finds& finds) {
    for (const auto& [key, change] : changes) {
      const auto found = finds.find(key);
      if (found == finds.end()) continue;
      for (const std::uint32_t shard : found->second.shards) {
        if (kind == WriteKind::kRemove) {
          entries[shard].removals.push_back(found->first);
        } else {
          AddUpsert(entries[shard], found->first, found->second.vector, change.point->payload);
        }
      }
    }
  }

  // Works out each write's `shards` and `existed`. Of two that remove a point, the first counts it.
  void Attribute(const Finds& finds) {
    std::set<std::string_view> removed;
    for (std::size_t i = 0; i < writes.size(); ++i) {
      for (const PointWrite::Point& point : writes[i]->points) {
        const std::span<const std::uint32_t> holders = Holders(finds, point.key);
        shards[i].insert(holders.begin(), holders.end());
        if (kind == WriteKind::kUpsert) {
          shards[i].insert(changes[point.key].home);
        } else if (!holders.empty() &&
                   (kind == WriteKind::kSetPayload || removed.insert(point.key).second)) {
          ++existed[i];
        }
      }
    }
  }

  static std::span<const std::uint32_t> Holders(const Finds& finds, std::string_view key) {
    const auto found = finds.find(key);
    if (found == finds.end()) return {};
    return found->second.shards;
  }

  std::span<const PointWrite* const> writes;
  WriteKind kind;
  std::map<std::string_view, Change> changes;  // By key.
  ReplicatedLog::Entries entries;
  ReplicatedLog::Entries removals;  // Removals of the points that `entries` migrate.
  // For each write: the shards whose failure fails it, and how many of its keys named a point.
  std::vector<std::set<std::uint32_t>> shards;
  std::vector<std::int64_t> existed;
  Failures unready;  // If there are any, the entries must not be appended.
};

Task<Status> PointWriter::Prepare(const Shards& shards) {
  CO_RETURN_IF_ERROR(co_await migrations_.Recover());
  co_return FirstOf(co_await log_.Reconcile(shards));
}

Task<Status> PointWriter::FillIn(Plan& plan) {
  CO_ASSIGN_OR_RETURN(CollectionPtr collection, log_.shard_map().Get());
  const Shards known_shards = plan.AddKeys(*Partitioner::Of(*collection));
  if (!collection->placed_by_id()) CO_RETURN_IF_ERROR(co_await migrations_.Recover());
  plan.unready = co_await log_.Reconcile(known_shards);
  if (!plan.unready.empty()) co_return Status();
  CO_ASSIGN_OR_RETURN(collection, log_.shard_map().Get());

  Finds finds;
  if (!collection->placed_by_id() || plan.kind != WriteKind::kUpsert) {
    internal::ReadPointsRequest reads = plan.Reads(*collection);
    const CallLimits limits = LimitsOf(plan.writes);
    CO_ASSIGN_OR_RETURN(finds, co_await LookUp(cluster_, collection, reads, limits));
  }
  if (plan.kind == WriteKind::kUpsert) {
    plan.AddUpserts(*Partitioner::Of(*collection), finds);
  } else {
    plan.AddChangesInPlace(finds);
  }
  plan.Attribute(finds);
  const Shards shards = ShardsIn(plan.entries);
  plan.unready = co_await log_.AwaitCapacity(shards);
  co_return Status();
}

Task<Failures> PointWriter::Commit(Plan& plan, const BlockReads& block_reads) {
  const AppendOptions options;
  if (plan.removals.empty()) co_return co_await log_.Append(plan.entries, options);
  // A plan in which points migrate succeeds or fails as a whole.
  const Shards shards = ShardsIn(plan.entries);
  const Status announced = co_await migrations_.Announce();
  if (!announced.ok()) co_return FailAll(shards, announced);
  const Result<SharedGuard> reads_blocked = co_await block_reads();
  Status outcome = reads_blocked.status();
  if (outcome.ok()) outcome = co_await migrations_.Commit(plan.entries, plan.removals);
  co_return outcome.ok() ? Failures() : FailAll(shards, outcome);
}

Task<PointWriter::Outcomes> PointWriter::Write(std::span<const PointWrite* const> writes,
                                               const BlockReads& block_reads) {
  try {
    co_return co_await PlanAndCommit(writes, block_reads);
  } catch (...) {
    log_.RequireReconciliationOfAll();
    co_return Outcomes(writes.size(), CurrentExceptionAsError());
  }
}

Task<PointWriter::Outcomes> PointWriter::PlanAndCommit(std::span<const PointWrite* const> writes,
                                                       const BlockReads& block_reads) {
  Plan plan(writes);
  const Status planned = co_await FillIn(plan);
  if (!planned.ok()) co_return Outcomes(writes.size(), planned);
  const bool ready = plan.unready.empty();
  Failures failures = plan.unready;
  if (ready) failures = co_await Commit(plan, block_reads);
  Outcomes outcomes;
  std::vector<std::size_t> unaffected;
  for (std::size_t i = 0; i < writes.size(); ++i) {
    const auto failed = std::ranges::find_if(
        failures, [&](const auto& failure) { return plan.shards[i].contains(failure.first); });
    outcomes.push_back(failed == failures.end() ? Result<std::int64_t>(plan.existed[i])
                                                : failed->second);
    if (failed == failures.end() && !ready) unaffected.push_back(i);
    // A memory budget that refuses the whole group may still admit this write alone.
    if (writes.size() > 1 && outcomes[i].status().code() == Code::kFailedPrecondition) {
      const Outcomes alone = co_await PlanAndCommit(writes.subspan(i, 1), block_reads);
      outcomes[i] = alone[0];
    }
  }
  if (unaffected.empty()) co_return outcomes;
  // Nothing has been written, and these need none of the shards that were not ready.
  std::vector<const PointWrite*> rest(unaffected.size());
  std::ranges::transform(unaffected, rest.begin(), [&](std::size_t i) { return writes[i]; });
  const Outcomes later = co_await PlanAndCommit(rest, block_reads);
  for (std::size_t i = 0; i < unaffected.size(); ++i) outcomes[unaffected[i]] = later[i];
  co_return outcomes;
}

Task<Status> PointWriter::Mirror(PointWriter& source, const Shards& source_shards,
                                 const Shards& shards, bool same_shards,
                                 const std::vector<std::string>& keys) {
  const CallLimits limits = cluster_.nodes.UsualLimits();
  CO_ASSIGN_OR_RETURN(const CollectionPtr from, source.log_.shard_map().Get());
  internal::ReadPointsRequest whole = ReadsOf(*from, keys, source_shards);
  whole.with_vectors = whole.with_payloads = true;
  CO_ASSIGN_OR_RETURN(const Finds points, co_await LookUp(cluster_, from, whole, limits));
  CO_ASSIGN_OR_RETURN(const CollectionPtr to, log_.shard_map().Get());
  internal::ReadPointsRequest places = ReadsOf(*to, keys, shards);
  CO_ASSIGN_OR_RETURN(Finds stale, co_await LookUp(cluster_, to, places, limits));
  const std::unique_ptr<const Partitioner> partitioner = Partitioner::Of(*to);
  ReplicatedLog::Entries entries;
  for (const auto& [key, point] : points) {
    const std::uint32_t home =
        same_shards ? point.shards[0] : partitioner->ShardOfPoint(key, point.vector);
    AddUpsert(entries[home], key, point.vector, point.payload);
    std::erase(stale[key].shards, home);
  }
  for (const auto& [key, found] : stale) {
    for (const std::uint32_t shard : found.shards) entries[shard].removals.push_back(key);
  }
  const AppendOptions options{.skip_budget_check = true};
  co_return FirstOf(co_await log_.Append(entries, options));
}

}  // namespace gorgeous::coordinator
