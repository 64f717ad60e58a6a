#include "coordinator/replication/point_writer.h"

#include <algorithm>
#include <set>

#include "common/process/crash_point.h"
#include "coordinator/placement/partitioner.h"
#include "coordinator/query/shard_reads.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

using WriteKind = PointWrite::Kind;

// Each key may come back from two shards, and a reply must fit a frame.
constexpr std::size_t kMigrantsPerLookup = 4096;

void AddUpsert(LogEntry& entry, const std::string& key, const std::string& vector,
               const std::string& payload) {
  AppendPayload(entry.keys.size(), payload, entry.payloads);
  entry.keys.push_back(key);
  entry.vectors += vector;
}

// A stored point, and the shards that hold it: two while it migrates.
struct Found {
  std::vector<std::uint32_t> shards;
  std::string vector;
  std::string payload;
};
using Finds = std::map<std::string, Found, std::less<>>;  // By key.

// Waits for the nodes.
Result<Finds> LookUp(const Cluster& cluster, const CollectionPtr& collection,
                     internal::ReadPointsRequest request) {
  using Replies = Result<std::vector<internal::ReadPointsReply>>;
  const std::size_t vector_bytes = request.with_vectors ? collection->space.vector_bytes() : 0;
  const auto promise = std::make_shared<std::promise<Replies>>();
  PointReads::Start(cluster, collection, std::move(request), Clock::now() + NodeClient::kTimeout,
                    WaitPolicy::kWhileNodeIsHeard,
                    [promise](Replies replies) { promise->set_value(std::move(replies)); });
  ASSIGN_OR_RETURN(auto replies, promise->get_future().get());
  Finds finds;
  for (internal::ReadPointsReply& reply : replies) {
    RETURN_IF_ERROR(CheckShape(reply, vector_bytes));
    for (std::size_t i = 0; i < reply.shards.size(); ++i) {
      Found& found = finds[reply.rows.keys[i]];
      found.shards.push_back(reply.shards[i]);
      found.vector = reply.rows.vectors.substr(i * vector_bytes, vector_bytes);
      found.payload = std::move(reply.rows.payloads[i]);
    }
  }
  return finds;
}

}  // namespace

// The log entries that a group of writes comes to. It refers to the writes' points, so those must
// outlive it.
struct PointWriter::Plan {
  struct Change {
    const PointWrite::Point* point = nullptr;  // From the last write that names the key.
    std::uint32_t home = 0;                    // The shard that an upsert goes to.
  };

  Plan(const Partitioner& partitioner, std::span<const PointWrite* const> group)
      : writes(group), kind(group[0]->kind), shards(group.size()), existed(group.size()) {
    for (std::size_t i = 0; i < writes.size(); ++i) {
      for (const PointWrite::Point& point : writes[i]->points) {
        changes[point.key] = {&point};
        if (const auto shard = partitioner.ShardOfKey(point.key)) shards[i].insert(*shard);
      }
    }
  }

  // The shards that the keys alone tell.
  std::vector<std::uint32_t> KnownShards() const {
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

Status PointWriter::Prepare(std::span<const std::uint32_t> shards) {
  RETURN_IF_ERROR(RecoverMigrations());
  return FirstOf(log_.Reconcile(shards));
}

Status PointWriter::RecoverMigrations() {
  ASSIGN_OR_RETURN(const CollectionPtr collection, log_.shard_map().get());
  if (collection->placed_by_id()) return {};
  RETURN_IF_ERROR(FirstOf(log_.Reconcile(collection->AllShards())));
  if (migrations_finished_) return {};
  ASSIGN_OR_RETURN(const CollectionPtr reconciled, log_.shard_map().get());
  return FinishMigrations(reconciled);
}

std::int64_t PointWriter::LatestMigration(const Collection& collection) {
  std::int64_t latest = 0;
  for (const std::uint32_t shard : collection.AllShards())
    latest = std::max(latest, log_.migration_intents(shard).number);
  return latest;
}

// No write begins until the migrations of the one before are finished, so only the intents with the
// highest number can be open.
Status PointWriter::FinishMigrations(const CollectionPtr& collection) {
  const std::vector<std::uint32_t> shards = collection->AllShards();
  const std::int64_t latest = LatestMigration(*collection);
  std::map<std::string, std::uint32_t> homes;
  std::vector<std::string> keys;
  for (const std::uint32_t shard : shards) {
    if (log_.migration_intents(shard).number != latest) continue;
    for (const std::string& key : log_.migration_intents(shard).keys)
      homes[keys.emplace_back(key)] = shard;
  }
  Finds finds;
  while (!keys.empty()) {
    const std::size_t rest = keys.size() - std::min(keys.size(), kMigrantsPerLookup);
    const std::vector<std::string> some(keys.begin() + static_cast<std::ptrdiff_t>(rest),
                                        keys.end());
    keys.resize(rest);
    ASSIGN_OR_RETURN(Finds more, LookUp(cluster_, collection, ReadsOf(*collection, some, shards)));
    finds.merge(more);
  }
  ReplicatedLog::Entries removals;
  for (const auto& [key, found] : finds) {
    // A point that is not where it migrated to has been deleted since, and perhaps written again.
    if (std::ranges::count(found.shards, homes[key]) == 0) continue;
    for (const std::uint32_t shard : found.shards) {
      if (shard != homes[key]) removals[shard].removals.push_back(key);
    }
  }
  return RemoveFromOldShards(std::move(removals));
}

Status PointWriter::RemoveFromOldShards(ReplicatedLog::Entries removals) {
  RETURN_IF_ERROR(FirstOf(log_.Append(std::move(removals), {.skip_budget_check = true})));
  migrations_finished_ = true;
  has_duplicates_ = false;
  return {};
}

Result<PointWriter::Plan> PointWriter::PlanWrites(std::span<const PointWrite* const> writes) {
  ASSIGN_OR_RETURN(CollectionPtr collection, log_.shard_map().get());
  Plan plan(*Partitioner::Of(*collection), writes);
  if (!collection->placed_by_id()) RETURN_IF_ERROR(RecoverMigrations());
  plan.unready = log_.Reconcile(plan.KnownShards());
  if (!plan.unready.empty()) return plan;
  ASSIGN_OR_RETURN(collection, log_.shard_map().get());

  Finds finds;
  if (!collection->placed_by_id() || plan.kind != WriteKind::kUpsert) {
    ASSIGN_OR_RETURN(finds, LookUp(cluster_, collection, plan.Reads(*collection)));
  }
  if (plan.kind == WriteKind::kUpsert) {
    plan.AddUpserts(*Partitioner::Of(*collection), finds);
  } else {
    plan.AddChangesInPlace(finds);
  }
  plan.Attribute(finds);
  plan.unready = log_.AwaitCapacity(ShardsIn(plan.entries));
  return plan;
}

Failures PointWriter::Commit(Plan& plan, const BlockReads& block_reads) {
  if (plan.removals.empty()) return log_.Append(std::move(plan.entries));
  const std::vector<std::uint32_t> shards = ShardsIn(plan.entries);
  const Status outcome = CommitMigrations(plan, block_reads);
  return outcome.ok() ? Failures() : FailAll(shards, outcome);
}

Status PointWriter::CommitMigrations(Plan& plan, const BlockReads& block_reads) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, log_.shard_map().get());
  ASSIGN_OR_RETURN(const SharedGuard reads_blocked, block_reads());
  const std::int64_t number = LatestMigration(*collection) + 1;
  for (auto& [shard, entry] : plan.entries)
    entry.migration_number = entry.migrated.empty() ? 0 : number;
  migrations_finished_ = false;
  RETURN_IF_ERROR(FirstOf(log_.Append(std::move(plan.entries))));
  has_duplicates_ = true;
  CrashPoint("coordinator-migrating-points");
  return RemoveFromOldShards(std::move(plan.removals));
}

std::vector<Result<std::int64_t>> PointWriter::Write(std::span<const PointWrite* const> writes,
                                                     const BlockReads& block_reads) {
  Result<Plan> plan = PlanWrites(writes);
  if (!plan.ok()) {
    std::vector<Result<std::int64_t>> refusals(writes.size(), plan.status());
    return refusals;
  }
  const bool ready = plan->unready.empty();
  const Failures failures = ready ? Commit(*plan, block_reads) : plan->unready;
  std::vector<Result<std::int64_t>> outcomes;
  std::vector<std::size_t> unaffected;
  for (std::size_t i = 0; i < writes.size(); ++i) {
    const auto failed = std::ranges::find_if(
        failures, [&](const auto& failure) { return plan->shards[i].contains(failure.first); });
    outcomes.push_back(failed == failures.end() ? Result<std::int64_t>(plan->existed[i])
                                                : failed->second);
    if (failed == failures.end() && !ready) unaffected.push_back(i);
    // A memory budget that refuses the whole group may still admit this write alone.
    if (writes.size() > 1 && outcomes[i].status().code() == Code::kFailedPrecondition) {
      outcomes[i] = Write(writes.subspan(i, 1), block_reads)[0];
    }
  }
  if (unaffected.empty()) return outcomes;
  // Nothing has been written, and these need none of the shards that were not ready.
  std::vector<const PointWrite*> rest(unaffected.size());
  std::ranges::transform(unaffected, rest.begin(), [&](std::size_t i) { return writes[i]; });
  const std::vector<Result<std::int64_t>> later = Write(rest, block_reads);
  for (std::size_t i = 0; i < unaffected.size(); ++i) outcomes[unaffected[i]] = later[i];
  return outcomes;
}

Status PointWriter::Mirror(PointWriter& source, std::span<const std::uint32_t> source_shards,
                           std::span<const std::uint32_t> shards, bool same_shards,
                           const std::vector<std::string>& keys) {
  ASSIGN_OR_RETURN(const CollectionPtr from, source.log_.shard_map().get());
  internal::ReadPointsRequest whole = ReadsOf(*from, keys, source_shards);
  whole.with_vectors = whole.with_payloads = true;
  ASSIGN_OR_RETURN(const Finds points, LookUp(cluster_, from, std::move(whole)));
  ASSIGN_OR_RETURN(const CollectionPtr to, log_.shard_map().get());
  ASSIGN_OR_RETURN(Finds stale, LookUp(cluster_, to, ReadsOf(*to, keys, shards)));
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
  return FirstOf(log_.Append(std::move(entries), {.skip_budget_check = true}));
}

}  // namespace gorgeous::coordinator
