#include "shard/store/merge.h"

#include <algorithm>
#include <vector>

namespace gorgeous::store {
namespace {

constexpr std::size_t kCopyBytes = 1 << 20;

Status ScanRows(const RowFile& rows, const Segment::RowVisitor& visit) {
  const std::size_t vector_bytes = rows.space().vector_bytes();
  const std::size_t step = kCopyBytes / (vector_bytes + sizeof(std::int64_t));
  std::vector<std::int64_t> ids;
  std::vector<std::byte> vectors;
  for (std::uint64_t first = 0; first < rows.rows(); first += step) {
    ids.resize(std::min<std::uint64_t>(step, rows.rows() - first));
    vectors.resize(ids.size() * vector_bytes);
    RETURN_IF_ERROR(rows.ReadIds(first, ids));
    RETURN_IF_ERROR(rows.ReadVectors(first, vectors));
    RETURN_IF_ERROR(visit(static_cast<std::uint32_t>(first), ids, vectors));
  }
  return {};
}

}  // namespace

Result<RowFile> MergeRows(const std::string& directory, const Space& space,
                          std::span<const std::shared_ptr<const Segment>> segments,
                          std::optional<RowFile> staged,
                          const std::function<Status(double)>& progress) {
  if (segments.empty() && staged) return *std::move(staged);

  std::uint64_t total = staged ? staged->rows() : 0;
  for (const auto& segment : segments) total += segment->info().rows;
  ASSIGN_OR_RETURN(RowFile merged, RowFile::Create(directory, space));
  const auto append = [&](std::uint32_t, std::span<const std::int64_t> ids,
                          std::span<const std::byte> vectors) {
    RETURN_IF_ERROR(merged.Append(ids, vectors));
    return progress(static_cast<double>(merged.rows()) / static_cast<double>(total));
  };
  for (const auto& segment : segments) RETURN_IF_ERROR(segment->Scan(append));
  if (staged) RETURN_IF_ERROR(ScanRows(*staged, append));
  return merged;
}

}  // namespace gorgeous::store
