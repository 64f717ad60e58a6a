#pragma once

#include <cstddef>
#include <functional>
#include <string_view>
#include <vector>

#include "common/base/status.h"
#include "gen/gorgeous_types.h"
#include "thrift/api_limits.h"

// Splits a batch that is too large for one request into parts that fit.
namespace gorgeous::client {

// The bytes of a frame that a part may fill. The rest is left for the request's other fields.
inline constexpr std::size_t kBatchBytes = kMaxFrameBytes - (64 << 10);

// The size of a batch of vectors. Both are 0 for a malformed batch, which is then sent whole so
// that the server can name the fault.
struct Shape {
  std::size_t rows = 0;
  std::size_t row_bytes = 0;
};

Shape ShapeOf(const api::Vectors& vectors);

// A range of consecutive rows of a batch.
struct Part {
  std::size_t first = 0;
  std::size_t rows = 0;

  template <typename Value>
  std::vector<Value> Of(const std::vector<Value>& values) const {
    return {values.begin() + first, values.begin() + first + rows};
  }
  api::Vectors Of(const api::Vectors& vectors) const;

  // Adds the part's first row to an error, since the server counts the rows of each request from 0.
  Status Place(const Status& outcome, std::string_view noun) const;
};

// The parts of a batch that grow with its rows. A pointer is null for a column that it lacks.
struct Columns {
  std::size_t rows = 0;
  std::size_t vector_bytes = 0;
  const std::vector<api::PointId>* ids = nullptr;
  const std::vector<std::string>* payloads = nullptr;
};

// Returns at least one part, each within kBatchBytes and `max_rows`. Refuses a column whose length
// is not `rows`, unless the batch fits one request, in which case the server refuses it.
Result<std::vector<Part>> Cut(const Columns& columns, std::size_t max_rows);

// Reads `rows` rows in parts of at most `max_rows`. Only the server knows how large a reply is, so
// parts are halved for as long as `read` fails with kLimitExceeded.
Status ReadInParts(std::size_t rows, std::size_t max_rows,
                   const std::function<Status(const Part&)>& read);

}  // namespace gorgeous::client
