#include "tests/simulation/node.h"

#include <algorithm>

#include "common/base/feature_level.h"
#include "common/points/point_key.h"
#include "common/results/merged_results.h"
#include "thrift/convert.h"

namespace gorgeous::simulation {
namespace {

// Small, so that catch-up needs several rounds, and often a copy.
constexpr std::size_t kEntriesPerRead = 4;
constexpr std::size_t kEntriesKept = 3;
constexpr std::size_t kEntriesKeptForCatchUp = 24;
constexpr std::size_t kRowsPerTake = 8;
constexpr auto kMaxUnpolled = 15s;

ReplicaKey KeyOf(std::int64_t collection_id, const internal::ShardVersion& version) {
  return {collection_id, version.shard, version.generation};
}

bool IsSame(const internal::Position& a, const internal::Position& b) {
  return a.sequence == b.sequence && a.stamp == b.stamp;
}

bool Covers(const internal::ReplicaDeletion& deletion, const ReplicaKey& key) {
  return deletion.collection_id == key.collection_id &&
         (!deletion.__isset.generation || deletion.generation == key.generation) &&
         (!deletion.__isset.shard || deletion.shard == key.shard);
}

void Put(const internal::Rows& rows, StoredPoints& points) {
  for (std::size_t i = 0; i < rows.keys.size(); ++i) {
    const std::size_t vector_bytes = rows.vectors.size() / rows.keys.size();
    points[rows.keys[i]] = {rows.vectors.substr(i * vector_bytes, vector_bytes),
                            rows.payloads.empty() ? "" : rows.payloads[i]};
  }
}

void Apply(const internal::LogEntry& entry, StoredReplica& replica) {
  Put(entry.upserts, replica.points);
  for (const std::string& key : entry.removals) replica.points.erase(key);
  replica.position.sequence = entry.previous.sequence + 1;
  replica.position.stamp = entry.stamp;
  replica.position.epoch = entry.epoch;
  replica.log.push_back(std::make_shared<internal::LogEntry>(entry));
  if (entry.migration_number == 0) return;
  replica.migration_intents.number = entry.migration_number;
  replica.migration_intents.keys.clear();
  for (const std::int32_t index : entry.migrated) {
    replica.migration_intents.keys.push_back(entry.upserts.keys[index]);
  }
}

Status DiskFull() { return {Code::kDiskFull, "the disk is full"}; }

}  // namespace

// ---- Membership ----

internal::NodeReport Node::Report() const {
  internal::NodeReport report;
  report.run_id = run_id_;
  report.revision = report_revision_;
  std::set<ReplicaKey> keys = active_;
  for (const auto& entry : folder_.replicas) keys.insert(entry.first);
  for (const ReplicaKey& key : keys) {
    internal::ReplicaReport& replica = report.replicas.emplace_back();
    replica.collection_id = key.collection_id;
    replica.shard = key.shard;
    replica.generation = key.generation;
    replica.active = active_.contains(key);
  }
  return report;
}

internal::HeartbeatRequest Node::MakeHeartbeat(bool with_report) const {
  internal::HeartbeatRequest request;
  request.cluster_id = folder_.cluster_id;
  request.node_id = folder_.node_id;
  request.address = address_;
  request.run_id = run_id_;
  request.revision = report_revision_;
  if (with_report) request.__set_report(Report());
  request.__set_oldest_feature_level(kFeatureLevels.oldest);
  request.__set_newest_feature_level(kFeatureLevels.newest);
  request.catalog = folder_.catalog_version;
  request.highest_term = folder_.highest_term;
  request.term = term_;
  request.registration = registration_;
  return request;
}

bool Node::TakeHeartbeatReply(const internal::HeartbeatReply& reply) {
  if (folder_.cluster_id != 0 && folder_.cluster_id != reply.cluster_id) return false;
  folder_.cluster_id = reply.cluster_id;
  if (reply.registration == 0 || (reply.term == term_ && reply.registration == registration_)) {
    return reply.send_report;
  }
  if (reply.set_aside && reply.registration != registration_) {
    folder_.set_aside.push_back(folder_.replicas);
    folder_.highest_term = 0;
    folder_.catalog_version = {};
    folder_.catalog_records.clear();
    folder_.catalog_pieces.clear();
  }
  if (reply.term < folder_.highest_term) return false;
  folder_.highest_term = term_ = reply.term;
  if (std::exchange(registration_, reply.registration) != reply.registration) active_.clear();
  ++report_revision_;
  last_deletion_serial_ = 0;
  dropped_.clear();
  copies_.clear();
  builds_.clear();
  return true;
}

Status Node::CheckSession(const internal::Envelope& envelope) const {
  if (term_ != 0 && envelope.node_id == folder_.node_id && envelope.term == term_ &&
      envelope.registration == registration_) {
    return {};
  }
  return {Code::kUnavailable, "the node has not joined this coordinator"};
}

Result<internal::StoreCatalogReply> Node::Serve(const internal::StoreCatalogRequest& request) {
  internal::CatalogVersion& own = folder_.catalog_version;
  internal::StoreCatalogReply reply;
  reply.version = own;
  if (request.__isset.version && std::pair(request.version.term, request.version.revision) <=
                                     std::pair(own.term, own.revision)) {
    return reply;
  }
  for (const auto& [key, piece] : request.pieces) folder_.catalog_pieces[key] = piece;
  if (!request.__isset.version) return reply;
  if (request.__isset.since) {
    if (own.term != request.since.term || own.revision < request.since.revision) return reply;
  } else {
    for (const std::string& key : request.piece_keys) {
      if (!folder_.catalog_pieces.contains(key)) reply.missing_pieces.push_back(key);
    }
    if (!reply.missing_pieces.empty()) return reply;
    folder_.catalog_records.clear();
    std::erase_if(folder_.catalog_pieces, [&](const auto& piece) {
      return std::ranges::count(request.piece_keys, piece.first) == 0;
    });
  }
  for (const auto& [key, value] : request.records) folder_.catalog_records[key] = value;
  for (const std::string& key : request.erased) folder_.catalog_records.erase(key);
  reply.version = own = request.version;
  return reply;
}

Result<internal::ReadCatalogReply> Node::Serve(const internal::ReadCatalogRequest& request) {
  const auto& all = request.of_pieces ? folder_.catalog_pieces : folder_.catalog_records;
  internal::ReadCatalogReply reply;
  reply.version = folder_.catalog_version;
  for (auto record = request.__isset.after ? all.upper_bound(request.after) : all.begin();
       record != all.end() && reply.records.size() < kEntriesPerRead; ++record) {
    reply.records.insert(*record);
  }
  return reply;
}

// ---- The log ----

internal::Position Node::PositionOf(const ReplicaKey& key) const {
  const auto found = folder_.replicas.find(key);
  return found == folder_.replicas.end() ? internal::Position() : found->second.position;
}

bool Node::WasDropped(const ReplicaKey& key) const {
  return std::ranges::any_of(dropped_, [&](const auto& deletion) { return Covers(deletion, key); });
}

Result<internal::AppendReply> Node::Serve(const internal::AppendRequest& request) {
  const ReplicaKey key = KeyOf(request.collection_id, request.version);
  if (WasDropped(key)) return Status(Code::kUnavailable, "the replica has been deleted");
  if (!request.entries.empty() && IsSame(request.entries[0].previous, PositionOf(key))) {
    if (disk_is_full) return DiskFull();
    if (!folder_.replicas.contains(key)) ++report_revision_;
    StoredReplica& replica = folder_.replicas[key];
    for (const internal::LogEntry& entry : request.entries) Apply(entry, replica);
    const std::size_t kept = request.keep_log ? kEntriesKeptForCatchUp : kEntriesKept;
    while (replica.log.size() > kept) replica.log.erase(replica.log.begin());
  }
  internal::AppendReply reply;
  reply.position = PositionOf(key);
  if (request.__isset.activate_at && IsSame(request.activate_at, reply.position) &&
      active_.insert(key).second) {
    ++report_revision_;
  }
  reply.active = active_.contains(key);
  if (indexing_is_behind)
    reply.__set_backpressure(ToApi(Status(Code::kOverloaded, "indexing is behind")));
  if (request.with_migration_intents && folder_.replicas.contains(key)) {
    reply.migration_intents = folder_.replicas[key].migration_intents;
  }
  return reply;
}

Result<internal::ReadLogReply> Node::Serve(const internal::ReadLogRequest& request) {
  const auto found = folder_.replicas.find(KeyOf(request.collection_id, request.version));
  if (found == folder_.replicas.end())
    return Status(Code::kUnavailable, "the node does not hold it");
  const StoredReplica& replica = found->second;
  internal::ReadLogReply reply;
  reply.last = replica.position;
  for (const auto& entry : replica.log) {
    const bool follows = !reply.entries.empty() || IsSame(entry->previous, request.after);
    if (follows && reply.entries.size() < kEntriesPerRead) reply.entries.push_back(*entry);
  }
  if (!reply.entries.empty() || IsSame(request.after, replica.position)) return reply;
  return Status(Code::kNotFound, "its log does not lead on from there");
}

// ---- Reads ----

Result<const StoredReplica*> Node::Serving(const ReplicaKey& key) const {
  static const StoredReplica empty;
  if (!active_.contains(key)) return Status(Code::kUnavailable, "the replica is not active");
  const auto found = folder_.replicas.find(key);
  return found == folder_.replicas.end() ? &empty : &found->second;
}

// Every point is a hit, at distance 0.
Result<internal::SearchShardsReply> Node::Serve(const internal::SearchShardsRequest& request) {
  internal::SearchShardsReply reply;
  MergedResults results(1, request.k);
  for (const internal::ShardSearch& part : request.shards) {
    const Result<const StoredReplica*> replica =
        Serving(KeyOf(request.collection_id, part.version));
    if (!replica.ok()) {
      api::ShardFailure& failure = reply.failures.emplace_back();
      failure.shard = part.version.shard;
      failure.code = ToApi(replica.status().code());
      failure.message = replica.status().message();
      continue;
    }
    MergedResults::Query found;
    for (const auto& [key, point] : (*replica)->points) {
      found.hits.push_back({NumberOfKey(key)});
      found.details.push_back({key, point.payload});
    }
    results.Add(0, std::move(found));
  }
  reply.results = results.Pack();
  return reply;
}

Result<internal::ReadPointsReply> Node::Serve(const internal::ReadPointsRequest& request) {
  internal::ReadPointsReply reply;
  for (const internal::ShardKeys& part : request.shards) {
    ASSIGN_OR_RETURN(const StoredReplica* replica,
                     Serving(KeyOf(request.collection_id, part.version)));
    for (const std::string& key : part.__isset.keys ? part.keys : request.keys) {
      const auto found = replica->points.find(key);
      if (found == replica->points.end()) continue;
      reply.shards.push_back(part.version.shard);
      reply.rows.keys.push_back(key);
      reply.rows.payloads.push_back(request.with_payloads ? found->second.payload : "");
      if (request.with_vectors) reply.rows.vectors += found->second.vector;
    }
  }
  return reply;
}

Result<internal::ListKeysReply> Node::Serve(const internal::ListKeysRequest& request) {
  std::set<std::string> keys;
  for (const internal::ShardVersion& version : request.shards) {
    ASSIGN_OR_RETURN(const StoredReplica* replica, Serving(KeyOf(request.collection_id, version)));
    for (const auto& [key, point] : replica->points) {
      if (!request.__isset.after || key > request.after) keys.insert(key);
    }
  }
  internal::ListKeysReply reply;
  reply.keys.assign(keys.begin(), keys.end());
  reply.keys.resize(std::min<std::size_t>(keys.size(), request.limit));
  return reply;
}

Result<internal::CountShardsReply> Node::Serve(const internal::CountShardsRequest& request) {
  internal::CountShardsReply reply;
  for (const internal::ShardVersion& version : request.shards) {
    ASSIGN_OR_RETURN(const StoredReplica* replica, Serving(KeyOf(request.collection_id, version)));
    reply.points += std::ssize(replica->points);
  }
  return reply;
}

// ---- Copies and deletions ----

void Node::Later(Clock::duration most, const std::function<void()>& work) {
  process_.After(scheduler_.Between(1ms, most), 0, [this, work] {
    if (alive_) work();
  });
}

Result<internal::CopyReplicaReply> Node::Serve(const internal::CopyReplicaRequest& request) {
  const ReplicaKey key = KeyOf(request.collection_id, request.version);
  std::shared_ptr<Copy>& copy = copies_[key];
  internal::CopyReplicaReply reply;
  if (!copy || copy->request.copy_id != request.copy_id) {
    copy = std::make_shared<Copy>(Copy{request, PositionOf(key), process_.Now()});
    return reply;
  }
  copy->polled_at = process_.Now();
  if (!std::exchange(copy->started, true)) Later(50ms, [this, key, copy] { Fetch(key, copy); });
  if (copy->outcome) RETURN_IF_ERROR(*copy->outcome);
  reply.done = copy->outcome.has_value();
  return reply;
}

void Node::Fetch(const ReplicaKey& key, const std::shared_ptr<Copy>& copy) {
  const auto take_snapshot = [&]() -> Result<StoredReplica> {
    const Node* source = find_peer_(copy->request.source_address);
    if (source == nullptr) return Status(Code::kUnavailable, "its source cannot be reached");
    RETURN_IF_ERROR(source->CheckSession(copy->request.source));
    ASSIGN_OR_RETURN(const StoredReplica* replica, source->Serving(key));
    return StoredReplica{replica->points, replica->position, replica->migration_intents};
  };
  Later(scheduler_.OneIn(8) ? 2s : 100ms, [this, key, copy, snapshot = take_snapshot()] {
    const auto wanted = copies_.find(key);
    if (wanted == copies_.end() || wanted->second != copy || WasDropped(key) ||
        process_.Now() - copy->polled_at > kMaxUnpolled ||
        !IsSame(PositionOf(key), copy->expected)) {
      copy->outcome = Status(Code::kUnavailable, "the copy was given up");
      return;
    }
    copy->outcome = disk_is_full ? DiskFull() : snapshot.status();
    if (!copy->outcome->ok()) return;
    scheduler_.Trace("{} installs a copy of shard {} at {}", address_, key.shard,
                     snapshot->position.sequence);
    folder_.replicas[key] = *snapshot;
    active_.erase(key);
    ++report_revision_;
  });
}

Result<internal::CopyAsideReply> Node::Serve(const internal::CopyAsideRequest& request) {
  const ReplicaKey key = KeyOf(request.collection_id, request.version);
  ASSIGN_OR_RETURN(const StoredReplica* replica, Serving(key));
  if (disk_is_full) return DiskFull();
  folder_.set_aside.push_back({{key, *replica}});
  return internal::CopyAsideReply();
}

Result<internal::DeleteReplicasReply> Node::Serve(const internal::DeleteReplicasRequest& request) {
  if (request.serial < last_deletion_serial_) return Status(Code::kUnavailable, "it was overtaken");
  last_deletion_serial_ = request.serial;
  for (const internal::ReplicaDeletion& deletion : request.deletions) {
    const auto is_hit = [&](const auto& entry) { return Covers(deletion, entry.first); };
    scheduler_.Trace("{} deletes shard {} of generation {:x}, set aside: {}", address_,
                     deletion.shard, deletion.generation, deletion.set_aside);
    if (deletion.set_aside) folder_.set_aside.push_back(folder_.replicas);
    std::erase_if(folder_.replicas, is_hit);
    std::erase_if(copies_, is_hit);
    std::erase_if(active_, [&](const ReplicaKey& key) { return Covers(deletion, key); });
    ++report_revision_;
    if (deletion.__isset.shard) continue;
    dropped_.push_back(deletion);
    std::erase_if(builds_, [&](const auto& build) {
      return Covers(deletion, {build.second->collection_id, 0, build.first});
    });
  }
  internal::DeleteReplicasReply reply;
  reply.report = Report();
  return reply;
}

// ---- Builds ----

Result<std::shared_ptr<Node::Build>> Node::FindBuild(std::int64_t generation) const {
  const auto found = builds_.find(generation);
  if (found == builds_.end()) return Status(Code::kUnavailable, "the node has lost the build");
  return found->second;
}

Result<internal::BeginBuildReply> Node::Serve(const internal::BeginBuildRequest& request) {
  if (WasDropped({request.collection_id, 0, request.generation})) {
    return Status(Code::kUnavailable, "the generation has been deleted");
  }
  const auto build = std::make_shared<Build>(Build{request.collection_id});
  internal::BeginBuildReply reply;
  for (const internal::ShardVersion& source : request.sources) {
    ASSIGN_OR_RETURN(const StoredReplica* replica, Serving(KeyOf(request.collection_id, source)));
    build->partitions[source.shard].of_source = replica->points;
    reply.partitions.emplace_back().partition = source.shard;
    reply.partitions.back().points = std::ssize(replica->points);
  }
  builds_[request.generation] = build;
  return reply;
}

Result<internal::StageRowsReply> Node::Serve(const internal::StageRowsRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, FindBuild(request.generation));
  for (auto& [number, partition] : build->partitions) {
    for (const std::string& key : request.replaced) partition.of_source.erase(key);
  }
  for (const internal::PartitionRows& part : request.partitions) {
    Put(part.rows, build->partitions[part.partition].staged);
  }
  return internal::StageRowsReply();
}

Result<internal::StartBuildReply> Node::Serve(const internal::StartBuildRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, FindBuild(request.generation));
  if (disk_is_full) return DiskFull();
  build->progress = {};
  Later(400ms, [this, build, request] {
    if (FindBuild(request.generation).ok()) RunOrders(*build, request);
  });
  return internal::StartBuildReply();
}

void Node::RunOrders(Build& build, const internal::StartBuildRequest& request) {
  for (const internal::PartitionOrder& order : request.orders) {
    Partition& partition = build.partitions[order.partition];
    if (order.__isset.shard || !order.appends)
      partition.staged.merge(std::exchange(partition.of_source, {}));  // The staged rows win.
    build.progress.finished.emplace_back().partition = order.partition;
    build.progress.finished.back().points = std::ssize(partition.staged);
    if (!order.__isset.shard) {
      partition.sealed = std::exchange(partition.staged, {});
      continue;
    }
    const ReplicaKey key{build.collection_id, order.shard, request.generation};
    StoredReplica& replica = folder_.replicas[key] = {partition.staged};
    replica.position.sequence = 1;
    replica.position.stamp = process_.RandomId();
    active_.insert(key);
    ++report_revision_;
  }
  build.progress.done = true;
}

Result<internal::GetBuildReply> Node::Serve(const internal::GetBuildRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, FindBuild(request.generation));
  return build->progress;
}

Result<internal::TakeRowsReply> Node::Serve(const internal::TakeRowsRequest& request) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Build> build, FindBuild(request.generation));
  internal::TakeRowsReply reply;
  std::int64_t row = 0;
  for (const auto& [key, point] : build->partitions[request.partition].sealed) {
    const std::int64_t distance = row++ - request.first;
    if (distance < 0 || distance % request.stride != 0 || reply.rows.keys.size() == kRowsPerTake)
      continue;
    reply.rows.keys.push_back(key);
    reply.rows.vectors += point.vector;
    reply.rows.payloads.push_back(point.payload);
  }
  return reply;
}

}  // namespace gorgeous::simulation
