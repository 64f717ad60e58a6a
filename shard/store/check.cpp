#include "shard/store/check.h"

#include "common/points/payload.h"
#include "common/process/random_id.h"

namespace gorgeous::store {
namespace {

Status CheckRow(const View& view, const Part& part, std::int64_t id, std::uint32_t node) {
  ASSIGN_OR_RETURN(const Point point, part.segment->Describe(id, false));
  const auto fault = [&](std::string_view what) {
    return Error(Code::kCorruption, "id {}: {}", DescribeKey(view.schema.id_type, point.key), what);
  };
  ASSIGN_OR_RETURN(const std::optional<RowTable::Row> row, part.segment->Find(point.key));
  if (!row || row->node != node) return fault("meta/ does not lead to its row");
  if (const Status valid = CompactPayload(row->payload).status(); !valid.ok())
    return fault(valid.message());
  if (!part.live->Contains(node)) return {};
  if (view.buffer->Find(point.key) != nullptr) return fault("it is also among the recent writes");
  for (const Part& larger : view.parts) {
    if (&larger == &part) break;
    ASSIGN_OR_RETURN(const std::optional<RowTable::Row> twin, larger.FindLive(point.key));
    if (twin) return fault("it is also live in segment " + FormatId(larger.id()));
  }
  return {};
}

Status CheckPart(const View& view, const Part& part, const std::function<Status()>& still_wanted) {
  RETURN_IF_ERROR(part.segment->index()->Verify());
  RETURN_IF_ERROR(part.segment->table().LoadLive(part.live->size()).status());
  std::uint64_t entries = 0;
  RETURN_IF_ERROR(part.segment->Scan("", [&](auto, auto, auto) {
    ++entries;
    return true;
  }));
  if (entries != part.live->size()) {
    return Error(Code::kCorruption, "it has {} rows, but meta/ has {}", part.live->size(), entries);
  }
  return part.segment->index()->Scan(
      [&](std::uint32_t node, std::span<const std::int64_t> ids, auto) {
        for (const std::int64_t id : ids) RETURN_IF_ERROR(CheckRow(view, part, id, node++));
        return still_wanted();
      });
}

}  // namespace

Result<CheckReport> Check(const Replica& replica, const View& view,
                          const std::function<Status()>& still_wanted) {
  CheckReport report{.points = view.points()};
  for (const Part& part : view.parts) {
    const Status status = CheckPart(view, part, still_wanted);
    RETURN_IF_ERROR(still_wanted());
    if (status.ok()) {
      report.verified_bytes += part.segment->index()->info().file_bytes;
    } else if (replica.SegmentIds().contains(part.id())) {  // Or a merge has removed its file.
      report.problems.push_back(status.In("segment " + FormatId(part.id())).message());
    }
  }
  if (const Status status = replica.VerifyLog(); !status.ok())
    report.problems.push_back(status.message());
  return report;
}

}  // namespace gorgeous::store
