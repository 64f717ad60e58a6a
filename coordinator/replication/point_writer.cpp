#include "coordinator/replication/point_writer.h"

#include <algorithm>
#include <set>

#include "common/process/crash_point.h"
#include "coordinator/checks.h"
#include "coordinator/partition.h"
#include "coordinator/shard_reads.h"

namespace gorgeous::coordinator {
namespace {

using WriteKind = PointWrite::Kind;

// Each may come back twice, and a reply must fit a frame.
constexpr std::size_t kArrivalsPerLookup = 4096;

void AddUpsert(internal::LogEntry& entry, const std::string& key, const std::string& vector,
               const std::string& payload) {
  internal::Rows& rows = entry.upserts;
  AppendPayload(rows.keys.size(), payload, rows.payloads);
  rows.keys.push_back(key);
  rows.vectors += vector;
}

std::uint32_t PlaceOf(const Collection& collection, std::string_view key, std::string_view vector) {
  if (!collection.router) return ShardOfKey(collection, key);
  std::uint32_t shard = 0;
  PlaceBySimilarity(collection, vector, {&shard, 1});
  return shard;
}

}  // namespace

// What a group of writes comes to. It refers to their points.
struct PointWriter::Plan {
  struct Change {
    const PointWrite::Point* point = nullptr;  // The last that names the key.
    std::uint32_t home = 0;                    // With a router, known only for an upsert's entry.
  };

  Plan(const Collection& collection, std::span<const PointWrite* const> group)
      : writes(group), kind(group[0]->kind), shards(group.size()), existed(group.size()) {
    for (std::size_t i = 0; i < writes.size(); ++i) {
      for (const PointWrite::Point& point : writes[i]->points) {
        Change& change = changes[point.key] = {&point};
        if (collection.router) continue;
        change.home = ShardOfKey(collection, point.key);
        shards[i].insert(change.home);
      }
    }
  }

  std::vector<std::uint32_t> KnownShards() const {
    std::set<std::uint32_t> all;
    for (const std::set<std::uint32_t>& own : shards) all.insert(own.begin(), own.end());
    return {all.begin(), all.end()};
  }

  // Asks where the points are now.
  internal::ReadPointsRequest Reads(const Collection& collection) const {
    std::vector<std::string> keys;
    keys.reserve(changes.size());
    for (const auto& entry : changes) keys.emplace_back(entry.first);
    auto request = ReadsOf(collection, std::move(keys), collection.AllShards());
    request.with_vectors = kind == WriteKind::kSetPayload;
    if (const auto& filter = writes[0]->only_if) request.__set_filter(*filter);
    return request;
  }

  void AddUpserts(const Collection& collection, const Finds& finds) {
    for (auto& [key, change] : changes) {
      const PointWrite::Point& point = *change.point;
      if (collection.router) change.home = PlaceOf(collection, key, point.vector);
      bool moves = false;
      for (const std::uint32_t shard : Holders(finds, key)) {
        if (shard == change.home) continue;
        departures[shard].removals.push_back(point.key);
        moves = true;
      }
      internal::LogEntry& entry = entries[change.home];
      if (moves) entry.migrated.push_back(static_cast<std::int32_t>(entry.upserts.keys.size()));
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

  // Completes `shards` and `existed`. Only the first write to remove a point has found it.
  void Attribute(const Collection& collection, const Finds& finds) {
    std::set<std::string_view> removed;
    for (std::size_t i = 0; i < writes.size(); ++i) {
      for (const PointWrite::Point& point : writes[i]->points) {
        const std::span<const std::uint32_t> holders = Holders(finds, point.key);
        shards[i].insert(holders.begin(), holders.end());
        if (kind == WriteKind::kUpsert) {
          if (collection.router) shards[i].insert(changes[point.key].home);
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
  ReplicatedLog::Entries departures;  // Of points that `entries` put in another shard.
  // For each write.
  std::vector<std::set<std::uint32_t>> shards;
  std::vector<std::int64_t> existed;
  Failures unready;  // If there are any, the entries must not be appended.
};

Result<PointWriter::Finds> PointWriter::LookUp(const CollectionPtr& collection,
                                               internal::ReadPointsRequest request) {
  using Replies = Result<std::vector<internal::ReadPointsReply>>;
  const std::size_t vector_bytes = request.with_vectors ? collection->space.vector_bytes() : 0;
  const auto promise = std::make_shared<std::promise<Replies>>();
  PointReads::Start(calls_, collection, "readPoints", std::move(request),
                    Clock::now() + NodeCalls::kTimeout, Patience::kWhileHeard,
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

Status PointWriter::Prepare(std::span<const std::uint32_t> shards) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, log_.layout().get());
  if (!collection->router) return FirstOf(log_.Level(shards));
  RETURN_IF_ERROR(FirstOf(log_.Level(collection->AllShards())));
  if (settled_) return {};
  ASSIGN_OR_RETURN(const CollectionPtr levelled, log_.layout().get());
  return FinishMoves(levelled);
}

std::int64_t PointWriter::LatestMigration(const Collection& collection) {
  std::int64_t latest = 0;
  for (const std::uint32_t shard : collection.AllShards())
    latest = std::max(latest, log_.migration_intents(shard).number);
  return latest;
}

// No write begins before the last one's moves are finished, so only the latest arrivals can be
// open.
Status PointWriter::FinishMoves(const CollectionPtr& collection) {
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
    const std::size_t rest = keys.size() - std::min(keys.size(), kArrivalsPerLookup);
    const std::vector<std::string> some(keys.begin() + static_cast<std::ptrdiff_t>(rest),
                                        keys.end());
    keys.resize(rest);
    ASSIGN_OR_RETURN(Finds more, LookUp(collection, ReadsOf(*collection, some, shards)));
    finds.merge(more);
  }
  ReplicatedLog::Entries departures;
  for (const auto& [key, found] : finds) {
    // Or it has been deleted since, and perhaps written again.
    if (std::ranges::count(found.shards, homes[key]) == 0) continue;
    for (const std::uint32_t shard : found.shards) {
      if (shard != homes[key]) departures[shard].removals.push_back(key);
    }
  }
  return Depart(std::move(departures));
}

Status PointWriter::Depart(ReplicatedLog::Entries departures) {
  RETURN_IF_ERROR(FirstOf(log_.Append(std::move(departures), true)));
  settled_ = true;
  has_doubles_ = false;
  return {};
}

Result<PointWriter::Plan> PointWriter::PlanWrites(std::span<const PointWrite* const> writes) {
  ASSIGN_OR_RETURN(CollectionPtr collection, log_.layout().get());
  Plan plan(*collection, writes);
  if (collection->router) RETURN_IF_ERROR(Prepare({}));
  plan.unready = log_.Level(plan.KnownShards());
  if (!plan.unready.empty()) return plan;
  ASSIGN_OR_RETURN(collection, log_.layout().get());

  Finds finds;
  if (collection->router || plan.kind != WriteKind::kUpsert) {
    ASSIGN_OR_RETURN(finds, LookUp(collection, plan.Reads(*collection)));
  }
  if (plan.kind == WriteKind::kUpsert) {
    plan.AddUpserts(*collection, finds);
  } else {
    plan.AddChangesInPlace(finds);
  }
  plan.Attribute(*collection, finds);
  plan.unready = log_.AwaitRoom(ShardsIn(plan.entries));
  return plan;
}

Failures PointWriter::Commit(Plan& plan, const ShutOutReads& shut_out_reads) {
  if (plan.departures.empty()) return log_.Append(std::move(plan.entries), false);
  const std::vector<std::uint32_t> shards = ShardsIn(plan.entries);
  const Status outcome = CommitMoves(plan, shut_out_reads);
  return outcome.ok() ? Failures() : FailAll(shards, outcome);
}

Status PointWriter::CommitMoves(Plan& plan, const ShutOutReads& shut_out_reads) {
  ASSIGN_OR_RETURN(const CollectionPtr collection, log_.layout().get());
  ASSIGN_OR_RETURN(const std::shared_ptr<void> no_reads, shut_out_reads());
  const std::int64_t number = LatestMigration(*collection) + 1;
  for (auto& [shard, entry] : plan.entries)
    entry.migration_number = entry.migrated.empty() ? 0 : number;
  settled_ = false;
  RETURN_IF_ERROR(FirstOf(log_.Append(std::move(plan.entries), false)));
  has_doubles_ = true;
  CrashPoint("coordinator-moving-points");
  return Depart(std::move(plan.departures));
}

std::vector<Result<std::int64_t>> PointWriter::Write(std::span<const PointWrite* const> writes,
                                                     const ShutOutReads& shut_out_reads) {
  Result<Plan> plan = PlanWrites(writes);
  if (!plan.ok()) {
    std::vector<Result<std::int64_t>> refusals(writes.size(), plan.status());
    return refusals;
  }
  const bool ready = plan->unready.empty();
  const Failures failures = ready ? Commit(*plan, shut_out_reads) : plan->unready;
  std::vector<Result<std::int64_t>> outcomes;
  std::vector<std::size_t> spared;
  for (std::size_t i = 0; i < writes.size(); ++i) {
    const auto failed = std::ranges::find_if(
        failures, [&](const auto& failure) { return plan->shards[i].contains(failure.first); });
    outcomes.push_back(failed == failures.end() ? Result<std::int64_t>(plan->existed[i])
                                                : failed->second);
    if (failed == failures.end() && !ready) spared.push_back(i);
    // A budget that refuses the whole group may have room for this one.
    if (writes.size() > 1 && outcomes[i].status().code() == Code::kFailedPrecondition) {
      outcomes[i] = Write(writes.subspan(i, 1), shut_out_reads)[0];
    }
  }
  if (spared.empty()) return outcomes;
  // Nothing has been written, and these need none of the shards that were not ready.
  std::vector<const PointWrite*> rest(spared.size());
  std::ranges::transform(spared, rest.begin(), [&](std::size_t i) { return writes[i]; });
  const std::vector<Result<std::int64_t>> later = Write(rest, shut_out_reads);
  for (std::size_t i = 0; i < spared.size(); ++i) outcomes[spared[i]] = later[i];
  return outcomes;
}

Status PointWriter::Mirror(PointWriter& source, std::span<const std::uint32_t> source_shards,
                           std::span<const std::uint32_t> shards, bool same_places,
                           const std::vector<std::string>& keys) {
  ASSIGN_OR_RETURN(const CollectionPtr from, source.log_.layout().get());
  internal::ReadPointsRequest whole = ReadsOf(*from, keys, source_shards);
  whole.with_vectors = whole.with_payloads = true;
  ASSIGN_OR_RETURN(const Finds points, source.LookUp(from, std::move(whole)));
  ASSIGN_OR_RETURN(const CollectionPtr to, log_.layout().get());
  ASSIGN_OR_RETURN(Finds stale, LookUp(to, ReadsOf(*to, keys, shards)));
  ReplicatedLog::Entries entries;
  for (const auto& [key, point] : points) {
    const std::uint32_t home = same_places ? point.shards[0] : PlaceOf(*to, key, point.vector);
    AddUpsert(entries[home], key, point.vector, point.payload);
    std::erase(stale[key].shards, home);
  }
  for (const auto& [key, found] : stale) {
    for (const std::uint32_t shard : found.shards) entries[shard].removals.push_back(key);
  }
  return FirstOf(log_.Append(std::move(entries), true));
}

}  // namespace gorgeous::coordinator
