#include "shard/store/check.h"

#include <xxhash.h>

#include "common/points/payload.h"
#include "common/process/random_id.h"

namespace gorgeous::store {
namespace {

std::uint64_t DigestOf(std::string_view key, std::span<const std::byte> vector,
                       std::string_view payload) {
  const std::uint64_t of_key = XXH3_64bits(key.data(), key.size());
  return XXH3_64bits_withSeed(payload.data(), payload.size(),
                              XXH3_64bits_withSeed(vector.data(), vector.size(), of_key));
}

Status CheckRow(const View& view, const Part& part, std::int64_t id, std::uint32_t vertex,
                std::span<const std::byte> vector, std::uint64_t& digest) {
  ASSIGN_OR_RETURN(const Point point, part.segment->Describe(id, false));
  const auto fault = [&](std::string_view what) {
    return Error(Code::kCorruption, "id {}: {}", DescribeKey(view.schema.id_type, point.key), what);
  };
  ASSIGN_OR_RETURN(const std::optional<RowTable::Row> row, part.segment->Find(point.key));
  if (!row || row->vertex != vertex) return fault("meta/ does not lead to its row");
  if (const Status valid = CompactPayload(row->payload).status(); !valid.ok())
    return fault(valid.message());
  if (!part.live->Contains(vertex)) return {};
  digest += DigestOf(point.key, vector, row->payload);
  if (view.memtable->Find(point.key) != nullptr) return fault("it is also among the recent writes");
  for (const Part& larger : view.parts) {
    if (&larger == &part) break;
    ASSIGN_OR_RETURN(const std::optional<RowTable::Row> duplicate, larger.FindLive(point.key));
    if (duplicate) return fault("it is also live in segment " + FormatId(larger.id()));
  }
  return {};
}

Status CheckPart(const View& view, const Part& part, const Deadline& deadline,
                 std::uint64_t& digest) {
  WorkSlicer slicer(deadline);
  RETURN_IF_ERROR(part.segment->Verify([&](std::uint64_t bytes) {
    slicer.Continue(bytes);
    return slicer.status();
  }));
  RETURN_IF_ERROR(part.segment->table().LoadDeletionBitmap(part.live->size()).status());
  std::uint64_t entries = 0;
  RETURN_IF_ERROR(part.segment->Scan("", [&](auto, auto, std::string_view payload) {
    ++entries;
    return slicer.Continue(WorkSlicer::kStepsPerRow + payload.size());
  }));
  RETURN_IF_ERROR(slicer.status());
  if (entries != part.live->size()) {
    return Error(Code::kCorruption, "it has {} rows, but meta/ has {}", part.live->size(), entries);
  }
  return part.segment->ScanVectors([&](std::uint32_t first, std::span<const std::int64_t> ids,
                                       std::span<const std::byte> vectors) {
    const std::size_t size = view.schema.space.vector_bytes();
    for (std::uint32_t i = 0; i < ids.size() && slicer.Continue(WorkSlicer::kStepsPerLookup); ++i) {
      RETURN_IF_ERROR(
          CheckRow(view, part, ids[i], first + i, vectors.subspan(i * size, size), digest));
    }
    return slicer.status();
  });
}

}  // namespace

Result<CheckReport> Check(const Replica& replica, const View& view, const Deadline& deadline) {
  CheckReport report{.points = view.points()};
  for (const Part& part : view.parts) {
    const Status status = CheckPart(view, part, deadline, report.digest);
    RETURN_IF_ERROR(deadline.Check());
    if (part.segment->NoteDamage(status).ok()) {
      part.segment->ForgetDamage();
      report.verified_bytes += part.segment->index()->info().file_bytes;
    } else {
      report.problems.push_back(status.In("segment " + FormatId(part.id())).message());
    }
  }
  for (const Memtable::Entry& point : view.memtable->points()) {
    report.digest += DigestOf(point->key, std::as_bytes(std::span(point->vector)), point->payload);
  }
  const Status log = replica.VerifyLog();
  replica.NoteRecordsDamage(log);
  if (const Status status = log.ok() ? replica.records_damage() : log; !status.ok()) {
    report.problems.push_back(status.message());
  }
  return report;
}

}  // namespace gorgeous::store
