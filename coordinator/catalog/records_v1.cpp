#include "coordinator/catalog/records_v1.h"

#include "common/db/record.h"
#include "thrift/tagged_record.h"

namespace gorgeous::coordinator::v1 {
namespace {

// Calls read(db::RecordReader&) on the fields, and fails unless it took exactly those.
template <typename Record, typename Read>
Result<Record> ReadWhole(std::string_view value, Read read) {
  db::RecordReader in(value);
  RETURN_IF_ERROR(in.Version(kPositionalRecordVersion));
  Record record = read(in);
  RETURN_IF_ERROR(in.Finish());
  return record;
}

}  // namespace

Result<ClusterRecord> DecodeCluster(std::string_view value) {
  return ReadWhole<ClusterRecord>(value, [](db::RecordReader& in) {
    return ClusterRecord{.id = in.I64(), .term = in.I64(), .last_job_id = in.I64()};
  });
}

std::string EncodeCluster(const ClusterRecord& cluster) {
  db::RecordWriter out;
  return out.U8(kPositionalRecordVersion)
      .I64(cluster.id)
      .I64(cluster.term)
      .I64(cluster.last_job_id)
      .Take();
}

Result<Collection> DecodeCollection(std::string_view value) {
  return ReadWhole<Collection>(value, [](db::RecordReader& in) {
    Collection collection{.name = in.Text(),
                          .id = in.I64(),
                          .space = in.VectorSpace(),
                          .id_type = static_cast<IdType>(in.U8()),
                          .budget = {.share = in.F64(), .bytes = in.U64()},
                          .provisional = in.U8() != 0,
                          .partitioning = static_cast<Partitioning>(in.U8()),
                          .replicas = in.U32(),
                          .router_id = in.I64()};
    collection.shards.resize(in.Count());
    for (Shard& shard : collection.shards) {
      shard = {.generation = in.I64(),
               .points = in.U64(),
               .budget_bytes = in.U64(),
               .never_written = in.U8() != 0};
      shard.clean = shard.never_written;
      shard.replicas.resize(in.Count());
      for (Replica& replica : shard.replicas) {
        replica = {.node_id = in.I64(), .in_sync = in.U8() != 0, .replaces = in.I64()};
      }
    }
    return collection;
  });
}

Result<std::string> DecodeAlias(std::string_view value) {
  return ReadWhole<std::string>(value, [](db::RecordReader& in) { return in.Text(); });
}

Result<Job> DecodeJob(std::string_view value) {
  return ReadWhole<Job>(value, [](db::RecordReader& in) {
    return Job{.id = in.I64(),
               .kind = static_cast<JobKind>(in.U8()),
               .state = static_cast<JobState>(in.U8()),
               .collection = in.Text(),
               .rows = in.U64(),
               .started_at_ms = in.I64(),
               .ended_at_ms = in.I64(),
               .error =
                   [&] {
                     const auto code = static_cast<Code>(in.U8());
                     return Status(code, in.Text());
                   }(),
               .goal = {.shard = in.U32(),
                        .from_node = in.I64(),
                        .to_node = in.I64(),
                        .sharding = {.shards = in.U32(),
                                     .replicas = in.U32(),
                                     .partitioning = static_cast<Partitioning>(in.U8())}},
               .generation = in.I64()};
  });
}

Result<NodeRecord> DecodeNode(std::string_view value) {
  return ReadWhole<NodeRecord>(value, [](db::RecordReader& in) {
    return NodeRecord{.address = in.Text(), .drained = in.U8() != 0};
  });
}

Result<DeletionsByNode> DecodeDeletions(std::string_view value) {
  return ReadWhole<DeletionsByNode>(value, [](db::RecordReader& in) {
    DeletionsByNode by_node;
    for (std::uint32_t nodes = in.Count(); nodes > 0; --nodes) {
      std::vector<Deletion>& deletions = by_node[in.I64()];
      deletions.resize(in.Count());
      for (Deletion& deletion : deletions) {
        deletion.collection_id = in.I64();
        const bool has_generation = in.U8() != 0;
        const std::int64_t generation = in.I64();
        const bool has_shard = in.U8() != 0;
        const std::uint32_t shard = in.U32();
        if (has_generation) deletion.generation = generation;
        if (has_shard) deletion.shard = shard;
      }
    }
    return by_node;
  });
}

}  // namespace gorgeous::coordinator::v1
