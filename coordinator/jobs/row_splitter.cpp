#include "coordinator/jobs/row_splitter.h"

#include <algorithm>
#include <limits>

#include "common/points/payload.h"
#include "coordinator/placement/partitioner.h"
#include "thrift/convert.h"
#include "thrift/request_checks.h"

namespace gorgeous::coordinator {
namespace {

// Ids and a wider element type can make a batch many times larger than its frame.
constexpr std::size_t kPieceBytes = 4 << 20;
constexpr std::size_t kPieceRows = 65536;
// A node may have to look for each of a piece's ids in every shard.
constexpr std::size_t kPieceLookups = 1 << 18;

}  // namespace

Status RowSplitter::Begin(const api::ImportBatchRequest& batch) {
  ASSIGN_OR_RETURN(const VectorsView view, VectorsView::Of(batch.vectors, space_.dimension));
  const auto first_row = static_cast<std::uint64_t>(batch.first_row);
  if (view.rows == view_.rows && first_row == rows_ - view_.rows) return {};
  if (first_row != rows_) {
    return Error(Code::kInvalidArgument, "the batch starts at row {}, but the next row is {}",
                 batch.first_row, rows_);
  }
  if (batch.__isset.ids && batch.ids.size() != view.rows) {
    return Error(Code::kInvalidArgument, "the batch has {} vectors but {} ids", view.rows,
                 batch.ids.size());
  }
  if (batch.__isset.payloads && batch.payloads.size() != view.rows) {
    return Error(Code::kInvalidArgument, "the batch has {} vectors but {} payloads", view.rows,
                 batch.payloads.size());
  }
  batch_ = &batch;
  view_ = view;
  next_ = 0;
  return {};
}

Result<std::vector<internal::Rows>> RowSplitter::TakePiece() {
  std::vector<internal::Rows> piece(rows_by_shard_.size());
  const std::size_t end =
      std::min(view_.rows, next_ + std::min(kPieceRows, kPieceLookups / piece.size()));
  for (std::size_t bytes = 0; next_ < end && bytes < kPieceBytes; ++next_, ++rows_) {
    ASSIGN_OR_RETURN(const std::size_t added, TakeRow(*batch_, view_, next_, piece));
    bytes += added;
  }
  return piece;
}

Result<std::size_t> RowSplitter::TakeRow(const api::ImportBatchRequest& batch,
                                         const VectorsView& view, std::size_t index,
                                         std::vector<internal::Rows>& piece) {
  Result<std::string> key = TakeKey(batch, index);
  if (!key.ok()) return key.status().In(fmt::format("row {}", rows_));
  Result<std::string> payload =
      batch.__isset.payloads ? CompactPayload(batch.payloads[index]) : std::string();
  if (!payload.ok()) {
    return payload.status().In(fmt::format("row {} (id {})", rows_, DescribeKey(id_type_, *key)));
  }
  const std::size_t bytes = key->size() + space_.vector_bytes() + payload->size();
  const auto shards = static_cast<std::uint32_t>(piece.size());
  const std::uint32_t shard = HashShardOfKey(id_type_, *key, shards);
  internal::Rows& rows = piece[shard];
  AppendPayload(rows.keys.size(), *std::move(payload), rows.payloads);
  RETURN_IF_ERROR(AppendVector(space_, view, index, rows_, floats_, rows.vectors));
  rows.keys.push_back(*std::move(key));
  ++rows_by_shard_[shard];
  return bytes;
}

Result<std::string> RowSplitter::TakeKey(const api::ImportBatchRequest& batch, std::size_t index) {
  const std::int64_t highest = std::max<std::int64_t>(highest_id_.value_or(-1), -1);
  if (batch.__isset.ids) {
    highest_id_ = std::max(highest, batch.ids[index].number);
    return KeyOf(id_type_, batch.ids[index]);
  }
  if (id_type_ == IdType::kString) {
    return Status(Code::kInvalidArgument, "it has no id, which a collection of string ids needs");
  }
  if (highest == std::numeric_limits<std::int64_t>::max()) {
    return Error(Code::kLimitExceeded, "no id is left above {}, so give the rows ids", highest);
  }
  ++numbered_rows_;
  highest_id_ = highest + 1;
  return KeyOfNumber(highest + 1);
}

}  // namespace gorgeous::coordinator
