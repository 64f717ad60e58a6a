#include "shard/store/check.h"

#include <xxhash.h>

#include "common/points/payload.h"
#include "common/process/random_id.h"
#include "shard/store/segment_records.h"

namespace gorgeous::store {
namespace {

std::uint64_t DigestOf(std::string_view key, std::string_view vector, std::string_view payload) {
  const std::uint64_t of_key = XXH3_64bits(key.data(), key.size());
  return XXH3_64bits_withSeed(payload.data(), payload.size(),
                              XXH3_64bits_withSeed(vector.data(), vector.size(), of_key));
}

Status CheckRow(const View& view, const Part& part, const StoredSegment::Row& row,
                std::uint64_t& digest) {
  const auto fault = [&](std::string_view what) {
    return Error(Code::kCorruption, "id {}: {}", DescribeKey(view.schema.id_type, row.key), what);
  };
  const HashedKey key(row.key);
  ASSIGN_OR_RETURN(const std::optional<KeyEntry> found, part.segment->Find(key));
  if (!found || found->vertex != row.vertex) return fault("it does not lead to its row");
  if (found->fingerprint && *found->fingerprint != segment::FingerprintOf(row.vector, row.payload))
    return fault("its vector and its payload do not belong together");
  if (const Status valid = CompactPayload(row.payload).status(); !valid.ok())
    return fault(valid.message());
  if (!part.live->Contains(row.vertex)) return {};
  digest += DigestOf(row.key, row.vector, row.payload);
  if (view.memtable->Find(row.key) != nullptr) return fault("it is also among the recent writes");
  for (const Part& larger : view.parts) {
    if (&larger == &part) break;
    ASSIGN_OR_RETURN(const std::optional<KeyEntry> duplicate, larger.FindLive(key));
    if (duplicate) return fault("it is also live in segment " + FormatId(larger.id()));
  }
  return {};
}

Status CheckPart(const Replica& replica, const View& view, const Part& part,
                 const Deadline& deadline, std::uint64_t& digest) {
  WorkSlicer slicer(deadline);
  RETURN_IF_ERROR(part.segment->Verify([&](std::uint64_t bytes) {
    slicer.Continue(bytes);
    return slicer.status();
  }));
  const std::uint32_t rows = part.live->size();
  RETURN_IF_ERROR(LoadDeletionBitmap(replica.storage().database(), part.id(), rows).status());
  std::uint64_t keys = 0;
  RETURN_IF_ERROR(part.segment->ScanKeys("", [&](auto, auto) {
    ++keys;
    return slicer.Continue(WorkSlicer::kStepsPerRow);
  }));
  RETURN_IF_ERROR(slicer.status());
  if (keys != rows) return Error(Code::kCorruption, "it has {} rows, but {} ids", rows, keys);
  return part.segment->ScanRows(RowSet::All(rows), [&](const StoredSegment::Row& row) {
    return slicer.Continue(WorkSlicer::kStepsPerLookup) ? CheckRow(view, part, row, digest)
                                                        : slicer.status();
  });
}

}  // namespace

Result<CheckReport> Check(const Replica& replica, const View& view, const Deadline& deadline) {
  CheckReport report{.points = view.points()};
  for (const Part& part : view.parts) {
    const Status status = CheckPart(replica, view, part, deadline, report.digest);
    RETURN_IF_ERROR(deadline.Check());
    if (part.segment->NoteDamage(status).ok()) {
      part.segment->ForgetDamage();
      report.verified_bytes +=
          part.segment->index()->info().file_bytes + part.segment->points_use().file_bytes;
    } else {
      report.problems.push_back(status.In("segment " + FormatId(part.id())).message());
    }
  }
  for (const Memtable::Entry& point : view.memtable->points()) {
    report.digest += DigestOf(point->key, point->vector, point->payload);
  }
  const Status log = replica.VerifyLog();
  replica.NoteRecordsDamage(log);
  if (const Status status = log.ok() ? replica.records_damage() : log; !status.ok()) {
    report.problems.push_back(status.message());
  }
  return report;
}

}  // namespace gorgeous::store
