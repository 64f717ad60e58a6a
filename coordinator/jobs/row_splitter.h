#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "common/points/point_key.h"
#include "common/vector/space.h"
#include "gen/shard_types.h"
#include "thrift/vectors.h"

namespace gorgeous::coordinator {

// Turns an import's batches into rows for its shards: checked, in the collection's element type,
// and each with an id. After an error it is of no further use.
class RowSplitter {
 public:
  // `highest_id` is the collection's, if it has any points.
  RowSplitter(const Space& space, IdType id_type, std::uint32_t shards,
              std::optional<std::int64_t> highest_id)
      : space_(space),
        id_type_(id_type),
        highest_id_(highest_id),
        rows_by_shard_(shards),
        floats_(space.dimension) {}

  // `batch` must live until all its pieces are taken. A repeat of the last batch is accepted, and
  // has none.
  Status Begin(const api::ImportBatchRequest& batch);
  bool has_piece() const { return next_ < view_.rows; }
  // One entry for each shard, some of them empty: at most 65,536 rows and about 4 MiB.
  Result<std::vector<internal::Rows>> TakePiece();

  std::uint64_t rows() const { return rows_; }
  // The rows that were given new ids, and so replace no point.
  std::uint64_t numbered_rows() const { return numbered_rows_; }
  const std::vector<std::uint64_t>& rows_by_shard() const { return rows_by_shard_; }

 private:
  // Returns the bytes that it added to `piece`.
  Result<std::size_t> TakeRow(const api::ImportBatchRequest& batch, const VectorsView& view,
                              std::size_t index, std::vector<internal::Rows>& piece);
  Result<std::string> TakeKey(const api::ImportBatchRequest& batch, std::size_t index);

  const Space space_;
  const IdType id_type_;
  std::optional<std::int64_t> highest_id_;
  std::vector<std::uint64_t> rows_by_shard_;
  std::vector<float> floats_;  // Scratch for one row.
  std::uint64_t rows_ = 0;
  std::uint64_t numbered_rows_ = 0;
  // The latest batch, and the index of its next row.
  const api::ImportBatchRequest* batch_ = nullptr;
  VectorsView view_;
  std::size_t next_ = 0;
};

}  // namespace gorgeous::coordinator
