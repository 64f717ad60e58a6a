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

struct PointWriter::Plan {
  ReplicatedLog::Entries entries;
  ReplicatedLog::Entries departures;  // Of points that `entries` put in another shard.
  // For each write.
  std::vector<std::set<std::uint32_t>> shards;
  std::vector<std::int64_t> existed;
  Failures unready;  // If there are any, there are no entries.
};

Result<PointWriter::Finds> PointWriter::LookUp(const CollectionPtr& collection,
                                               internal::ReadPointsRequest request) {
  using Replies = Result<std::vector<internal::ReadPointsReply>>;
  const std::size_t vector_bytes = request.with_vectors ? collection->space.vector_bytes() : 0;
  const auto promise = std::make_shared<std::promise<Replies>>();
  PointReads::Start(calls_, collection, "readPoints", std::move(request),
                    rpc::Clock::now() + NodeCalls::kTimeout, Patience::kWhileHeard,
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

// No write begins before the last one's moves are finished, so only the latest arrivals can be
// open.
Status PointWriter::FinishMoves(const CollectionPtr& collection) {
  const std::vector<std::uint32_t> shards = collection->AllShards();
  const auto number_of = [&](std::uint32_t shard) { return log_.arrivals(shard).number; };
  const std::int64_t latest = number_of(std::ranges::max(shards, {}, number_of));
  std::map<std::string, std::uint32_t> homes;
  std::vector<std::string> keys;
  for (const std::uint32_t shard : shards) {
    if (number_of(shard) != latest) continue;
    for (const std::string& key : log_.arrivals(shard).keys) homes[keys.emplace_back(key)] = shard;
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
  RETURN_IF_ERROR(FirstOf(log_.Append(std::move(departures), true)));
  settled_ = true;
  has_doubles_ = false;
  return {};
}

Result<PointWriter::Plan> PointWriter::PlanWrites(std::span<const PointWrite* const> writes) {
  ASSIGN_OR_RETURN(CollectionPtr collection, log_.layout().get());
  const WriteKind kind = writes[0]->kind;
  Plan plan{.shards = {writes.size(), std::set<std::uint32_t>()},
            .existed = std::vector<std::int64_t>(writes.size())};
  std::map<std::string_view, const PointWrite::Point*> latest;
  std::set<std::uint32_t> by_id;
  for (std::size_t i = 0; i < writes.size(); ++i) {
    for (const PointWrite::Point& point : writes[i]->points) {
      latest[point.key] = &point;
      if (!collection->router)
        by_id.insert(*plan.shards[i].insert(ShardOfKey(*collection, point.key)).first);
    }
  }
  if (collection->router) RETURN_IF_ERROR(Prepare({}));
  plan.unready = log_.Level(std::vector(by_id.begin(), by_id.end()));
  if (!plan.unready.empty()) return plan;
  ASSIGN_OR_RETURN(collection, log_.layout().get());

  Finds finds;
  if (collection->router || kind != WriteKind::kUpsert) {
    std::vector<std::string> keys;
    keys.reserve(latest.size());
    for (const auto& entry : latest) keys.emplace_back(entry.first);
    auto request = ReadsOf(*collection, std::move(keys), collection->AllShards());
    request.with_vectors = kind == WriteKind::kSetPayload;
    if (const auto& filter = writes[0]->only_if) request.__set_filter(*filter);
    ASSIGN_OR_RETURN(finds, LookUp(collection, std::move(request)));
  }

  std::map<std::string_view, std::set<std::uint32_t>> touched;
  for (const auto& [key, point] : latest) {
    const auto found = finds.find(key);
    const std::vector<std::uint32_t> old =
        found == finds.end() ? std::vector<std::uint32_t>() : found->second.shards;
    touched[key].insert(old.begin(), old.end());
    if (kind != WriteKind::kUpsert) {
      for (const std::uint32_t shard : old) {
        if (kind == WriteKind::kRemove) plan.entries[shard].removals.push_back(point->key);
        if (kind == WriteKind::kSetPayload)
          AddUpsert(plan.entries[shard], point->key, found->second.vector, point->payload);
      }
      continue;
    }
    const std::uint32_t home = PlaceOf(*collection, key, point->vector);
    touched[key].insert(home);
    internal::LogEntry& entry = plan.entries[home];
    if (touched[key].size() > 1)
      entry.arrived.push_back(static_cast<std::int32_t>(entry.upserts.keys.size()));
    AddUpsert(entry, point->key, point->vector, point->payload);
    for (const std::uint32_t shard : old) {
      if (shard != home) plan.departures[shard].removals.push_back(point->key);
    }
  }
  for (std::size_t i = 0; i < writes.size(); ++i) {
    for (const PointWrite::Point& point : writes[i]->points) {
      plan.shards[i].insert(touched[point.key].begin(), touched[point.key].end());
      if (kind == WriteKind::kSetPayload) plan.existed[i] += finds.contains(point.key) ? 1 : 0;
      if (kind == WriteKind::kRemove)
        plan.existed[i] += static_cast<std::int64_t>(finds.erase(point.key));
    }
  }
  std::vector<std::uint32_t> growing;
  for (const auto& entry : plan.entries) growing.push_back(entry.first);
  plan.unready = log_.AwaitRoom(growing);
  return plan;
}

Failures PointWriter::Commit(Plan& plan, const ShutOutReads& shut_out_reads) {
  if (plan.departures.empty()) return log_.Append(std::move(plan.entries), false);
  Failures all;
  for (const auto& entry : plan.entries) all[entry.first];
  const Status outcome = [&]() -> Status {
    ASSIGN_OR_RETURN(const CollectionPtr collection, log_.layout().get());
    ASSIGN_OR_RETURN(const std::shared_ptr<void> no_reads, shut_out_reads());
    std::int64_t latest = 0;
    for (const std::uint32_t shard : collection->AllShards())
      latest = std::max(latest, log_.arrivals(shard).number);
    for (auto& [shard, entry] : plan.entries)
      entry.arrival_number = entry.arrived.empty() ? 0 : latest + 1;
    settled_ = false;
    RETURN_IF_ERROR(FirstOf(log_.Append(std::move(plan.entries), false)));
    has_doubles_ = true;
    CrashPoint("coordinator-moving-points");
    RETURN_IF_ERROR(FirstOf(log_.Append(std::move(plan.departures), true)));
    settled_ = true;
    has_doubles_ = false;
    return {};
  }();
  if (outcome.ok()) return {};
  for (auto& entry : all) entry.second = outcome;
  return all;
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
