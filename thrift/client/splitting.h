#pragma once

#include <cstddef>
#include <functional>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"
#include "thrift/api_limits.h"

// Cuts batches that are too large for one call.
namespace gorgeous::client {

// The rest of a frame is left for the fields that do not grow with a batch.
inline constexpr std::size_t kBatchBytes = kMaxFrameBytes - (64 << 10);

// Counts of 0 mean that the batch is malformed. It is then sent whole, for the server to explain.
struct Shape {
  std::size_t rows = 0;
  std::size_t row_bytes = 0;
};

Shape ShapeOf(const api::Vectors& vectors);

// Neighbouring rows of a batch.
struct Part {
  std::size_t first = 0;
  std::size_t rows = 0;

  template <typename Value>
  std::vector<Value> Of(const std::vector<Value>& values) const {
    return {values.begin() + first, values.begin() + first + rows};
  }
  api::Vectors Of(const api::Vectors& vectors) const;

  // The server counts the rows of each call from 0, so an error says where that is.
  Status Place(const Status& outcome, std::string_view noun) const;
};

// A batch, by the columns that it has.
struct Columns {
  std::size_t rows = 0;
  std::size_t vector_bytes = 0;
  const std::vector<api::PointId>* ids = nullptr;
  const std::vector<std::string>* payloads = nullptr;
};

// At least one part, each within kBatchBytes and `max_rows`. Refuses columns of other lengths than
// `rows`, unless the batch is small enough for the server to do so.
Result<std::vector<Part>> Cut(const Columns& columns, std::size_t max_rows);

// Reads `rows` rows in parts of at most `max_rows`. Only the server knows how large a reply is, so
// parts are halved for as long as `read` fails with kLimitExceeded.
Status ReadInParts(std::size_t rows, std::size_t max_rows,
                   const std::function<Status(const Part&)>& read);

}  // namespace gorgeous::client
