#include "coordinator/catalog/record_codec.h"

#include <algorithm>

#include "common/db/record.h"
#include "coordinator/catalog/records_v1.h"
#include "gen/catalog_records_types.h"
#include "thrift/tagged_record.h"

namespace gorgeous::coordinator {
namespace {

// So that counting on from a term or a job's id cannot overflow.
constexpr std::int64_t kLargestCount = std::int64_t{1} << 62;

Status Damaged(std::string why) { return {Code::kCorruption, std::move(why)}; }

template <typename Enum>
bool IsBetween(Enum value, Enum first, Enum last) {
  return first <= value && value <= last;
}

// Thrift has no unsigned integers, so those are stored in the signed type of their width.
std::int32_t Signed(std::uint32_t value) { return static_cast<std::int32_t>(value); }
std::int64_t Signed(std::uint64_t value) { return static_cast<std::int64_t>(value); }
std::uint32_t Unsigned(std::int32_t value) { return static_cast<std::uint32_t>(value); }
std::uint64_t Unsigned(std::int64_t value) { return static_cast<std::uint64_t>(value); }

ClusterRecord FromStored(const stored::ClusterRecord& in) {
  return {in.cluster_id, in.term,           in.last_job_id,  in.feature_level,
          in.revision,   in.store_identity, in.why_outdated, in.awaits_nodes};
}

Watermark FromStored(const stored::WatermarkRecord& in) { return {in.epoch, in.sequence}; }

stored::WatermarkRecord ToStored(const Watermark& watermark) {
  stored::WatermarkRecord out;
  out.epoch = watermark.epoch;
  out.sequence = watermark.sequence;
  return out;
}

Collection FromStored(const stored::CollectionRecord& in) {
  Collection collection{.name = in.name,
                        .id = in.id,
                        .space = {Unsigned(in.dimension), static_cast<ElementType>(in.element_type),
                                  static_cast<Metric>(in.metric)},
                        .id_type = static_cast<IdType>(in.id_type),
                        .budget = {in.budget_share, Unsigned(in.budget_bytes)},
                        .provisional = in.provisional,
                        .partitioning = static_cast<Partitioning>(in.partitioning),
                        .replicas = Unsigned(in.replicas),
                        .router_id = in.router_id,
                        .relocating = in.__isset.relocating && in.relocating,
                        .at_rest_since = in.__isset.at_rest_since ? in.at_rest_since : 0};
  if (in.__isset.correction) {
    collection.correction = {{static_cast<float>(in.correction.familiar_effort),
                              static_cast<float>(in.correction.unfamiliar_effort)},
                             static_cast<float>(in.correction.routing_breadth)};
  }
  for (const stored::ShardRecord& shard : in.shards) {
    collection.shards.push_back({.generation = shard.generation,
                                 .points = Unsigned(shard.points),
                                 .budget_bytes = Unsigned(shard.budget_bytes),
                                 .never_written = shard.never_written,
                                 .watermark = FromStored(shard.watermark),
                                 .clean = shard.clean,
                                 .may_hold_duplicates = shard.may_hold_duplicates});
    for (const stored::ReplicaRecord& replica : shard.replicas) {
      Replica& made = collection.shards.back().replicas.emplace_back(
          Replica{replica.node_id, replica.in_sync, replica.replaces});
      if (replica.__isset.keep_beyond) made.keep_beyond = FromStored(replica.keep_beyond);
    }
  }
  return collection;
}

std::string FromStored(const stored::AliasRecord& in) { return in.collection; }

Job FromStored(const stored::JobRecord& in) {
  return {.id = in.id,
          .kind = static_cast<JobKind>(in.kind),
          .state = static_cast<JobState>(in.state),
          .collection = in.collection,
          .rows = Unsigned(in.rows),
          .started_at_ms = in.started_at_ms,
          .ended_at_ms = in.ended_at_ms,
          .error = {static_cast<Code>(in.error_code), in.error_message},
          .goal = {.shard = Unsigned(in.shard),
                   .from_node = in.from_node,
                   .to_node = in.to_node,
                   .sharding = {Unsigned(in.shards), Unsigned(in.replicas),
                                static_cast<Partitioning>(in.partitioning)},
                   .keeps_shards = in.keeps_shards},
          .generation = in.generation,
          .overridden_rows = in.__isset.overridden_rows
                                 ? std::optional(Unsigned(in.overridden_rows))
                                 : std::nullopt};
}

NodeRecord FromStored(const stored::NodeRecord& in) {
  return {in.address, in.drained, in.feature_level, in.run_id, in.registration};
}

DeletionsByNode FromStored(const stored::PendingDeletionsRecord& in) {
  DeletionsByNode by_node;
  for (const stored::DeletionRecord& record : in.deletions) {
    Deletion& deletion = by_node[record.node_id].emplace_back(Deletion{record.collection_id});
    if (record.__isset.generation) deletion.generation = record.generation;
    if (record.__isset.shard) deletion.shard = Unsigned(record.shard);
    deletion.set_aside = record.set_aside;
  }
  return by_node;
}

// Reads a value of either version.
template <typename Stored, typename Record>
Result<Record> Decode(std::string_view value, Result<Record> (*decode_v1)(std::string_view)) {
  if (IsPositionalRecord(value)) return decode_v1(value);
  Stored record;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, record));
  return FromStored(record);
}

}  // namespace

std::string RecordKey(RecordKind kind, std::string_view name) {
  return std::string(1, static_cast<char>(kind)).append(name);
}

std::string RecordKey(RecordKind kind, std::int64_t number) {
  return RecordKey(kind, db::RecordWriter().I64(number).Take());
}

Result<std::int64_t> NumberInKey(std::string_view key) {
  db::RecordReader in(key.substr(1));
  const std::int64_t number = in.I64();
  RETURN_IF_ERROR(in.Finish());
  return number;
}

std::string Encode(const ClusterRecord& cluster) {
  stored::ClusterRecord out;
  out.cluster_id = cluster.id;
  out.term = cluster.term;
  out.last_job_id = cluster.last_job_id;
  out.feature_level = cluster.feature_level;
  out.revision = cluster.revision;
  out.store_identity = cluster.store_identity;
  out.why_outdated = cluster.why_outdated;
  out.awaits_nodes = cluster.awaits_nodes;
  return EncodeTaggedRecord(out);
}

Result<ClusterRecord> DecodeCluster(std::string_view value) {
  ASSIGN_OR_RETURN(const ClusterRecord cluster,
                   Decode<stored::ClusterRecord>(value, v1::DecodeCluster));
  if (cluster.id == 0 || cluster.feature_level < kFirstFeatureLevel) {
    return Damaged("it lacks the cluster's id or feature level");
  }
  if (std::max({cluster.term, cluster.last_job_id, cluster.revision}) > kLargestCount) {
    return Damaged("its term, its revision or its last job's id is impossible");
  }
  return cluster;
}

std::string Encode(const History& history) {
  stored::HistoryRecord out;
  for (const CatalogVersion& end : history.ends) {
    stored::TermRecord& term = out.terms.emplace_back();
    term.term = end.term;
    term.last_revision = end.revision;
  }
  out.recovered_in_term = history.recovered_in_term;
  return EncodeTaggedRecord(out);
}

Result<History> DecodeHistory(std::string_view value) {
  stored::HistoryRecord in;
  RETURN_IF_ERROR(DecodeTaggedRecord(value, in));
  History history{.recovered_in_term = in.recovered_in_term};
  for (const stored::TermRecord& term : in.terms) history.Add({term.term, term.last_revision});
  return history;
}

std::string Encode(const Collection& collection) {
  stored::CollectionRecord out;
  out.name = collection.name;
  out.id = collection.id;
  out.dimension = Signed(collection.space.dimension);
  out.element_type = static_cast<std::int8_t>(collection.space.type);
  out.metric = static_cast<std::int8_t>(collection.space.metric);
  out.id_type = static_cast<std::int8_t>(collection.id_type);
  out.budget_share = collection.budget.share;
  out.budget_bytes = Signed(collection.budget.bytes);
  out.provisional = collection.provisional;
  out.partitioning = static_cast<std::int8_t>(collection.partitioning);
  out.replicas = Signed(collection.replicas);
  out.router_id = collection.router_id;
  if (collection.relocating) out.__set_relocating(true);
  if (collection.at_rest_since != 0) out.__set_at_rest_since(collection.at_rest_since);
  if (const RecallCorrection& correction = collection.correction;
      correction != RecallCorrection()) {
    out.__isset.correction = true;
    out.correction.familiar_effort = correction.effort.familiar;
    out.correction.unfamiliar_effort = correction.effort.unfamiliar;
    out.correction.routing_breadth = correction.breadth;
  }
  for (const Shard& shard : collection.shards) {
    stored::ShardRecord& shard_out = out.shards.emplace_back();
    shard_out.generation = shard.generation;
    shard_out.points = Signed(shard.points);
    shard_out.budget_bytes = Signed(shard.budget_bytes);
    shard_out.never_written = shard.never_written;
    shard_out.watermark = ToStored(shard.watermark);
    shard_out.clean = shard.clean;
    shard_out.may_hold_duplicates = shard.may_hold_duplicates;
    for (const Replica& replica : shard.replicas) {
      stored::ReplicaRecord& replica_out = shard_out.replicas.emplace_back();
      replica_out.node_id = replica.node_id;
      replica_out.in_sync = replica.in_sync;
      replica_out.replaces = replica.replaces;
      if (replica.keep_beyond) replica_out.__set_keep_beyond(ToStored(*replica.keep_beyond));
    }
  }
  return EncodeTaggedRecord(out);
}

Result<Collection> DecodeCollection(std::string_view value) {
  ASSIGN_OR_RETURN(Collection collection,
                   Decode<stored::CollectionRecord>(value, v1::DecodeCollection));
  if (const Status space = Validate(collection.space); !space.ok()) return Damaged(space.message());
  if (!collection.correction.IsValid())
    return Damaged("a collection's correction is past its limits");
  if (collection.shards.empty()) return Damaged("a collection has no shards");
  for (const Shard& shard : collection.shards) {
    if (shard.InSync().empty()) return Damaged("a shard has no replica in sync");
  }
  if (!IsBetween(collection.id_type, IdType::kInt64, IdType::kString) ||
      !IsBetween(collection.partitioning, Partitioning::kHash, Partitioning::kSimilarity)) {
    return Damaged("a collection has an unknown id type or partitioning");
  }
  return collection;
}

std::string EncodeAlias(const std::string& collection) {
  stored::AliasRecord out;
  out.collection = collection;
  return EncodeTaggedRecord(out);
}

Result<std::string> DecodeAlias(std::string_view value) {
  return Decode<stored::AliasRecord>(value, v1::DecodeAlias);
}

std::string Encode(const Job& job) {
  stored::JobRecord out;
  out.id = job.id;
  out.kind = static_cast<std::int8_t>(job.kind);
  out.state = static_cast<std::int8_t>(job.state);
  out.collection = job.collection;
  out.rows = Signed(job.rows);
  out.started_at_ms = job.started_at_ms;
  out.ended_at_ms = job.ended_at_ms;
  out.error_code = static_cast<std::int8_t>(job.error.code());
  out.error_message = job.error.message();
  out.generation = job.generation;
  out.shard = Signed(job.goal.shard);
  out.from_node = job.goal.from_node;
  out.to_node = job.goal.to_node;
  out.shards = Signed(job.goal.sharding.shards);
  out.replicas = Signed(job.goal.sharding.replicas);
  out.partitioning = static_cast<std::int8_t>(job.goal.sharding.partitioning);
  if (job.goal.keeps_shards) out.__set_keeps_shards(true);
  if (job.overridden_rows) out.__set_overridden_rows(Signed(*job.overridden_rows));
  return EncodeTaggedRecord(out);
}

Result<Job> DecodeJob(std::string_view value) {
  ASSIGN_OR_RETURN(Job job, Decode<stored::JobRecord>(value, v1::DecodeJob));
  if (IsBetween(job.kind, JobKind::kImport, JobKind::kBackup) &&
      IsBetween(job.state, JobState::kRunning, JobState::kCancelled)) {
    return job;
  }
  return Damaged("a job is of an unknown kind, or in an unknown state");
}

std::string Encode(const NodeRecord& node) {
  stored::NodeRecord out;
  out.address = node.address;
  out.drained = node.drained;
  out.feature_level = node.feature_level;
  out.run_id = node.run_id;
  out.registration = node.registration;
  return EncodeTaggedRecord(out);
}

Result<NodeRecord> DecodeNode(std::string_view value) {
  return Decode<stored::NodeRecord>(value, v1::DecodeNode);
}

std::string Encode(const DeletionsByNode& by_node) {
  stored::PendingDeletionsRecord out;
  for (const auto& [node_id, deletions] : by_node) {
    for (const Deletion& deletion : deletions) {
      stored::DeletionRecord& record = out.deletions.emplace_back();
      record.node_id = node_id;
      record.collection_id = deletion.collection_id;
      if (deletion.generation) record.__set_generation(*deletion.generation);
      if (deletion.shard) record.__set_shard(Signed(*deletion.shard));
      record.set_aside = deletion.set_aside;
    }
  }
  return EncodeTaggedRecord(out);
}

Result<DeletionsByNode> DecodeDeletions(std::string_view value) {
  return Decode<stored::PendingDeletionsRecord>(value, v1::DecodeDeletions);
}

}  // namespace gorgeous::coordinator
