#include "shard/server/snapshots.h"

#include <xxhash.h>

#include "common/process/random_id.h"
#include "shard/server/backup_parts.h"
#include "shard/server/wire.h"
#include "shard/store/check.h"
#include "shard/store/transfer.h"
#include "thrift/convert.h"

namespace gorgeous::node {
namespace {

Result<internal::CheckSnapshotReply> CheckView(const store::Replica& replica,
                                               const store::View& view,
                                               const api::CollectionConfig& config,
                                               const Deadline& deadline) {
  RETURN_IF_ERROR(deadline.Check());
  ASSIGN_OR_RETURN(const store::Schema schema, SchemaOf(config));
  ASSIGN_OR_RETURN(store::CheckReport report, store::Check(replica, view, deadline));
  internal::CheckSnapshotReply reply;
  reply.digest = static_cast<std::int64_t>(report.digest);
  api::CheckShardReply& findings = reply.findings;
  findings.problems = std::move(report.problems);
  findings.points = static_cast<std::int64_t>(report.points);
  findings.verified_bytes = static_cast<std::int64_t>(report.verified_bytes);
  if (replica.schema() != schema) {
    findings.problems.emplace_back("it holds points of another kind than the catalog says");
  }
  if (const Status stalled = replica.compactor().error(); !stalled.ok()) {
    findings.problems.push_back("its last flush or merge failed: " + stalled.message());
  }
  return reply;
}

}  // namespace

Result<internal::OpenSnapshotReply> Snapshots::Open(const internal::OpenSnapshotRequest& request) {
  ASSIGN_OR_RETURN(const auto replica,
                   store_.FindHeld(KeyOfReplica(request.collection_id, request.version)));
  ASSIGN_OR_RETURN(store::Snapshot snapshot, replica->TakeSnapshot());
  if (!snapshot.active) return store::Inactive();
  internal::OpenSnapshotReply reply;
  reply.snapshot_id = RandomId();
  reply.position = ToWire(snapshot.position);
  reply.migration_intents = ToWire(std::move(snapshot.migration_intents));
  reply.memory = ToApi(snapshot.view->budget);
  for (const store::Part& part : snapshot.view->parts) {
    const store::SegmentEntry& entry = part.segment->entry();
    internal::SegmentOutline& outline = reply.segments.emplace_back();
    outline.origin = entry.origin;
    outline.rows = static_cast<std::int64_t>(entry.rows);
    outline.has_payloads = entry.has_payloads;
    outline.file_bytes = static_cast<std::int64_t>(part.segment->index()->info().file_bytes);
    outline.has_point_file = entry.has_point_file;
    if (const segment::PointFile* points = part.segment->point_file())
      outline.file_bytes += static_cast<std::int64_t>(points->file().file_bytes());
  }
  if (request.with_parts) reply.parts = ListParts(*snapshot.view);
  const MutexLock lock(mutex_);
  if (held_.size() >= kMaxOpen) {
    return Error(Code::kOverloaded, "the node holds its limit of {} snapshots", kMaxOpen);
  }
  held_[reply.snapshot_id] = {replica, std::move(snapshot.view), Clock::now()};
  return reply;
}

Result<Snapshots::Held> Snapshots::Use(std::int64_t id, bool close) {
  const MutexLock lock(mutex_);
  const auto found = held_.find(id);
  if (found == held_.end()) return Status(Code::kUnavailable, "the node has lost the snapshot");
  found->second.used_at = Clock::now();
  return close ? std::move(held_.extract(found).mapped()) : found->second;
}

Result<internal::ReadSnapshotReply> Snapshots::Read(const internal::ReadSnapshotRequest& request,
                                                    const Deadline& deadline) {
  ASSIGN_OR_RETURN(const Held held, Use(request.snapshot_id, false));
  internal::ReadSnapshotReply reply;
  if (request.__isset.range) {
    ASSIGN_OR_RETURN(reply.page, ReadPart(*held.view, request.range, deadline));
    reply.__isset.page = true;
    return reply;
  }
  ASSIGN_OR_RETURN(store::Piece piece,
                   store::ReadPiece(*held.view, static_cast<store::Stream>(request.stream),
                                    request.segment, request.cursor));
  reply.checksum = static_cast<std::int64_t>(XXH3_64bits(piece.bytes.data(), piece.bytes.size()));
  reply.bytes = std::move(piece.bytes);
  reply.next_cursor = std::move(piece.next);
  return reply;
}

Result<internal::CloseSnapshotReply> Snapshots::Close(
    const internal::CloseSnapshotRequest& request) {
  RETURN_IF_ERROR(Use(request.snapshot_id, true).status());
  return internal::CloseSnapshotReply();
}

void Snapshots::Check(const internal::CheckSnapshotRequest& request, const Deadline& deadline,
                      const rpc::Call& call, WorkerPool& pool) {
  const Result<Held> held = Use(request.snapshot_id, true);
  if (!held.ok()) return call.Fail(held.status());
  const Status queued = pool.Submit(
      held->replica->key().collection, [held = *held, config = request.config, deadline, call] {
        call.Finish(CheckView(*held.replica, *held.view, config, deadline));
      });
  if (!queued.ok()) call.Fail(queued);
}

void Snapshots::Expire() {
  const Clock::time_point oldest = Clock::now() - kLifetime;
  const MutexLock lock(mutex_);
  std::erase_if(held_, [&](const auto& entry) { return entry.second.used_at < oldest; });
}

}  // namespace gorgeous::node
