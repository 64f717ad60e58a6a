#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "common/vector/space.h"
#include "gen/shard_types.h"

namespace gorgeous::coordinator {

// Turns an import's batches into rows for its shards: checked, in the collection's element type,
// and each with an id. After an error it is of no further use.
class RowSplitter {
 public:
  // Takes one entry for each shard, some of them empty, and at most about 4 MiB in all.
  using Sink = std::function<Status(std::vector<internal::ShardRows>)>;

  // `highest_id` is the collection's, if it has any points.
  RowSplitter(const Space& space, std::uint32_t shards, std::optional<std::int64_t> highest_id)
      : space_(space), highest_id_(highest_id), rows_by_shard_(shards) {}

  // A repeat of the last batch is accepted and ignored.
  Status Split(const api::ImportBatchRequest& batch, const Sink& sink);

  std::uint64_t rows() const { return rows_; }
  // The rows that were given new ids, and so replace no point.
  std::uint64_t numbered_rows() const { return numbered_rows_; }
  const std::vector<std::uint64_t>& rows_by_shard() const { return rows_by_shard_; }

 private:
  Result<std::int64_t> TakeId(const api::ImportBatchRequest& batch, std::size_t index);

  const Space space_;
  std::optional<std::int64_t> highest_id_;
  std::vector<std::uint64_t> rows_by_shard_;
  std::uint64_t rows_ = 0;
  std::uint64_t numbered_rows_ = 0;
  std::uint64_t last_batch_rows_ = 0;
};

}  // namespace gorgeous::coordinator
