#include "coordinator/row_splitter.h"

#include <algorithm>
#include <limits>

#include "coordinator/partition.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {
namespace {

// Ids and a wider element type can make a batch many times larger than its frame.
constexpr std::size_t kPieceBytes = 4 << 20;

// Checks one row and appends it to `out`. `number` is for errors; `floats` is scratch for one row.
Status AppendRow(const Space& space, const VectorsView& view, std::size_t index,
                 std::uint64_t number, std::span<float> floats, std::string& out) {
  view.ToFloats(index, floats);
  RETURN_IF_ERROR(CheckVectors(space, floats, "row", number));
  if (view.type == space.type) {
    out.append(reinterpret_cast<const char*>(view.data) + index * view.row_bytes, view.row_bytes);
    return {};
  }
  out.resize(out.size() + space.vector_bytes());
  auto* stored = reinterpret_cast<std::byte*>(out.data() + out.size() - space.vector_bytes());
  RETURN_IF_ERROR(FromFloats(space, floats, number, stored));
  if (space.type != ElementType::kFloat16) return {};
  ToFloats(space.type, stored, floats);  // Rounding can make it a zero vector.
  return CheckVectors(space, floats, "as float16, row", number);
}

}  // namespace

Status RowSplitter::Split(const api::ImportBatchRequest& batch, const Sink& sink) {
  ASSIGN_OR_RETURN(const VectorsView view, VectorsView::Of(batch.vectors, space_.dimension));
  const auto first_row = static_cast<std::uint64_t>(batch.first_row);
  if (view.rows == last_batch_rows_ && first_row == rows_ - last_batch_rows_) return {};
  if (first_row != rows_) {
    return Error(Code::kInvalidArgument, "the batch starts at row {}, but the next row is {}",
                 batch.first_row, rows_);
  }
  if (batch.__isset.ids && batch.ids.size() != view.rows) {
    return Error(Code::kInvalidArgument, "the batch has {} vectors but {} ids", view.rows,
                 batch.ids.size());
  }

  const auto shards = static_cast<std::uint32_t>(rows_by_shard_.size());
  const std::size_t piece_rows = kPieceBytes / (space_.vector_bytes() + sizeof(std::int64_t));
  std::vector<float> floats(space_.dimension);
  for (std::size_t begin = 0; begin < view.rows; begin += piece_rows) {
    std::vector<internal::ShardRows> piece(shards);
    for (std::size_t i = begin; i < std::min(view.rows, begin + piece_rows); ++i, ++rows_) {
      ASSIGN_OR_RETURN(const std::int64_t id, TakeId(batch, i));
      const std::uint32_t shard = ShardOfId(id, shards);
      RETURN_IF_ERROR(AppendRow(space_, view, i, rows_, floats, piece[shard].vectors));
      piece[shard].ids.append(reinterpret_cast<const char*>(&id), sizeof(id));
      ++rows_by_shard_[shard];
    }
    RETURN_IF_ERROR(sink(std::move(piece)));
  }
  last_batch_rows_ = view.rows;
  return {};
}

Result<std::int64_t> RowSplitter::TakeId(const api::ImportBatchRequest& batch, std::size_t index) {
  const std::int64_t highest = std::max<std::int64_t>(highest_id_.value_or(-1), -1);
  std::int64_t id = 0;
  if (batch.__isset.ids) {
    if (!batch.ids[index].__isset.number) {
      return Error(Code::kInvalidArgument, "row {}: its id has no number", rows_);
    }
    id = batch.ids[index].number;
  } else if (highest == std::numeric_limits<std::int64_t>::max()) {
    return Error(Code::kLimitExceeded, "row {}: no id is left above {}, so give the rows ids",
                 rows_, highest);
  } else {
    id = highest + 1;
    ++numbered_rows_;
  }
  highest_id_ = std::max(highest, id);
  return id;
}

}  // namespace gorgeous::coordinator
