#include "tools/backup/page.h"

#include <bit>
#include <cstring>

#include "common/db/record.h"
#include "common/points/payload.h"
#include "thrift/backup_limits.h"
#include "thrift/convert.h"

namespace gorgeous::backup {
namespace {

bool IsLive(std::string_view bitmap, std::int32_t row) {
  return (static_cast<unsigned char>(bitmap[row / 8]) >> row % 8 & 1) != 0;
}

// Checks that the page's bitmap, ids, vectors and payloads agree, and returns its number of points.
Result<std::size_t> CheckRows(const Page& page) {
  if (page.rows < 1 || page.rows > kMaxBackupPageRows) {
    return Error(Code::kCorruption, "a page has {} rows, but must have 1 to {}", page.rows,
                 kMaxBackupPageRows);
  }
  if (std::ssize(page.live) != (page.rows + 7) / 8 ||
      static_cast<unsigned char>(page.live.back()) >> ((page.rows - 1) % 8 + 1) != 0) {
    return Status(Code::kCorruption, "a page's deletion bitmap does not fit its rows");
  }
  const auto points = static_cast<std::size_t>(CountLive(page.live));
  if (points <= kMaxPointsPerRequest) return points;
  return Error(Code::kCorruption, "a page has {} points, and the limit is {}", points,
               kMaxPointsPerRequest);
}

Status CheckPoints(const api::Points& points, std::size_t count,
                   const api::CollectionConfig& config) {
  ASSIGN_OR_RETURN(const Space space, SpaceOf(config));
  if (points.ids.size() != count || points.payloads.size() != count ||
      points.vectors.data.size() != count * space.vector_bytes()) {
    return Status(Code::kCorruption,
                  "a page's live rows, ids, vectors and payloads differ in number");
  }
  for (std::size_t i = 0; i < count; ++i) {
    if (!CheckTextId(points.ids[i].text).ok() || points.payloads[i].size() > kMaxPayloadBytes) {
      return Error(Code::kCorruption, "point {} of a page has an impossible id or payload", i);
    }
  }
  return {};
}

}  // namespace

Result<std::string> EncodePage(const Page& page, const api::CollectionConfig& config) {
  ASSIGN_OR_RETURN(const std::size_t count, CheckRows(page));
  const api::Points& points = page.points;
  RETURN_IF_ERROR(CheckPoints(points, count, config));
  db::RecordWriter out;
  out.U32(page.rows).Text(page.live).Text(points.vectors.data);
  for (std::size_t i = 0; i < count; ++i) {
    if (config.id_type == api::IdType::STRING) {
      out.Text(points.ids[i].text);
    } else {
      out.I64(points.ids[i].number);
    }
    out.Text(points.payloads[i]);
  }
  return out.Take();
}

Result<Page> DecodePage(std::string_view block, const api::CollectionConfig& config) {
  db::RecordReader in(block);
  Page page;
  page.rows = static_cast<std::int32_t>(in.U32());
  page.live = in.Text();
  ASSIGN_OR_RETURN(const std::size_t count, CheckRows(page));
  api::Points& points = page.points;
  page.__isset.points = points.__isset.vectors = points.__isset.payloads = true;
  points.vectors.data = in.Text();
  points.vectors.dimension = config.dimension;
  points.vectors.__set_element_type(config.element_type);
  points.ids.resize(count);
  for (api::PointId& id : points.ids) {
    if (config.id_type == api::IdType::STRING) {
      id.__set_text(in.Text());
    } else {
      id.__set_number(in.I64());
    }
    points.payloads.push_back(in.Text());
  }
  RETURN_IF_ERROR(in.Finish());
  RETURN_IF_ERROR(CheckPoints(points, count, config));
  return page;
}

std::int64_t CountLive(std::string_view bitmap) {
  std::int64_t count = 0;
  for (const char byte : bitmap) count += std::popcount(static_cast<unsigned char>(byte));
  return count;
}

bool Covers(const Page& page, std::string_view bitmap) {
  if (bitmap.size() != page.live.size()) return false;
  for (std::size_t i = 0; i < bitmap.size(); ++i) {
    if ((bitmap[i] & page.live[i]) != bitmap[i]) return false;
  }
  return true;
}

api::Points LivePoints(Page page, std::string_view bitmap) {
  api::Points& points = page.points;
  if (bitmap == page.live) return std::move(points);
  std::string& vectors = points.vectors.data;
  const std::size_t vector_bytes = vectors.size() / points.ids.size();
  std::size_t kept = 0;
  std::size_t next = 0;
  for (std::int32_t row = 0; row < page.rows; ++row) {
    if (!IsLive(page.live, row)) continue;
    const std::size_t from = next++;
    if (!IsLive(bitmap, row)) continue;
    std::swap(points.ids[kept], points.ids[from]);
    std::swap(points.payloads[kept], points.payloads[from]);
    std::memmove(&vectors[kept * vector_bytes], &vectors[from * vector_bytes], vector_bytes);
    ++kept;
  }
  points.ids.resize(kept);
  points.payloads.resize(kept);
  vectors.resize(kept * vector_bytes);
  return std::move(points);
}

}  // namespace gorgeous::backup
