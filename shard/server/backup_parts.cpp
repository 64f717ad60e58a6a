#include "shard/server/backup_parts.h"

#include <xxhash.h>

#include <algorithm>

#include "thrift/backup_limits.h"
#include "thrift/convert.h"

namespace gorgeous::node {
namespace {

// A memtable has no id, so a hash of its points serves as one. An unchanged memtable then keeps its
// id.
std::int64_t DigestOf(const store::Memtable& memtable) {
  std::uint64_t digest = 0;
  for (const store::Memtable::Entry& point : memtable.points()) {
    for (const std::string* field : {&point->key, &point->vector, &point->payload}) {
      digest = XXH3_64bits_withSeed(field->data(), field->size(), digest);
    }
  }
  return static_cast<std::int64_t>(digest);
}

// Fills one page of a backup with consecutive rows, until it reaches a limit.
class PageBuilder {
 public:
  PageBuilder(const store::Schema& schema, std::uint64_t most_rows, bool with_points)
      : id_type_(schema.id_type), most_rows_(static_cast<std::int32_t>(most_rows)) {
    api::Points& points = page_.points;
    page_.__isset.points = points.__isset.vectors = points.__isset.payloads = with_points;
    points.vectors.dimension = static_cast<std::int32_t>(schema.space.dimension);
    points.vectors.__set_element_type(ToApi(schema.space.type));
  }

  std::uint32_t rows() const { return page_.rows; }
  std::uint32_t most_rows() const { return most_rows_; }
  bool full() const {
    return page_.rows == most_rows_ || bytes_ >= kBackupPageBytes ||
           page_.points.ids.size() == kMaxPointsPerRequest;
  }

  void AddRow(bool live) {
    if (page_.rows % 8 == 0) page_.live += '\0';
    if (live) page_.live.back() = static_cast<char>(page_.live.back() | 1 << page_.rows % 8);
    ++page_.rows;
  }

  void AddPoint(std::string_view key, std::string_view vector, std::string payload) {
    AddRow(true);
    bytes_ += key.size() + vector.size() + payload.size();
    page_.points.ids.push_back(IdOfKey(id_type_, key));
    page_.points.vectors.data += vector;
    page_.points.payloads.push_back(std::move(payload));
  }

  api::ReadBackupReply Take() { return std::move(page_); }

 private:
  const IdType id_type_;
  const std::int32_t most_rows_;
  std::size_t bytes_ = 0;
  api::ReadBackupReply page_;
};

Status AddSegmentPoints(const store::Part& part, std::uint32_t first_row, const Deadline& deadline,
                        PageBuilder& page) {
  WorkSlicer slicer(deadline);
  const auto add_dead_rows_before = [&](std::uint32_t vertex) {
    while (!page.full() && first_row + page.rows() < vertex) page.AddRow(false);
  };
  const std::uint32_t end = first_row + page.most_rows();
  const auto take = [&](const store::StoredSegment::Row& row) -> Status {
    if (!slicer.Continue(WorkSlicer::kStepsPerLookup)) return slicer.status();
    add_dead_rows_before(row.vertex);
    page.AddPoint(row.key, row.vector, std::string(row.payload));
    return page.full() ? Status(Code::kCancelled, "the page is full") : Status();
  };
  const Status scanned = part.segment->ScanRows(*part.live, take, first_row, end);
  if (scanned.ok()) add_dead_rows_before(end);
  return page.full() ? Status() : scanned;
}

}  // namespace

std::vector<api::BackupPart> ListParts(const store::View& view) {
  std::vector<api::BackupPart> parts;
  for (const store::Part& part : view.parts) {
    api::BackupPart& segment = parts.emplace_back();
    segment.id = part.segment->entry().origin;
    segment.rows = part.live->size();
    segment.points = part.live->count();
  }
  api::BackupPart& memtable = parts.emplace_back();
  memtable.id = DigestOf(*view.memtable);
  memtable.rows = memtable.points = std::ssize(view.memtable->points());
  return parts;
}

Result<api::ReadBackupReply> ReadPart(const store::View& view, const internal::PartRange& range,
                                      const Deadline& deadline) {
  const auto place = static_cast<std::size_t>(range.part);
  const store::Part* part = place < view.parts.size() ? &view.parts[place] : nullptr;
  const std::int64_t rows =
      part != nullptr ? part->live->size() : std::ssize(view.memtable->points());
  if (place > view.parts.size() || range.first_row < 0 || range.first_row > rows ||
      range.limit < 0 || range.limit > kMaxBackupPageRows) {
    return Status(Code::kInvalidArgument, "the snapshot has no such rows");
  }
  const auto first = static_cast<std::uint32_t>(range.first_row);
  PageBuilder page(view.schema, std::min<std::int64_t>(range.limit, rows - first),
                   range.with_points);
  if (!range.with_points) {
    while (!page.full()) page.AddRow(part == nullptr || part->live->Contains(first + page.rows()));
  } else if (part == nullptr) {
    while (!page.full()) {
      const store::Point& point = *view.memtable->points()[first + page.rows()];
      page.AddPoint(point.key, point.vector, point.payload);
    }
  } else if (!page.full()) {
    RETURN_IF_ERROR(AddSegmentPoints(*part, first, deadline, page));
  }
  return page.Take();
}

}  // namespace gorgeous::node
