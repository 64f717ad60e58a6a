#include "thrift/client/splitting.h"

#include <algorithm>

#include "common/vector/space.h"
#include "thrift/convert.h"

namespace gorgeous::client {
namespace {

// What an id and a payload take in the binary protocol, besides their text.
constexpr std::size_t kIdBytes = 12;
constexpr std::size_t kPayloadBytes = 4;

std::size_t BytesOfRow(const Columns& columns, std::size_t row) {
  // Count an id even for a row without one, since the coordinator adds it before forwarding the
  // row.
  std::size_t bytes = columns.vector_bytes + kIdBytes;
  if (columns.ids != nullptr && row < columns.ids->size()) bytes += (*columns.ids)[row].text.size();
  if (columns.payloads != nullptr && row < columns.payloads->size()) {
    bytes += kPayloadBytes + (*columns.payloads)[row].size();
  }
  return bytes;
}

template <typename Value>
Status CheckLength(const std::vector<Value>* column, std::size_t rows, std::string_view noun) {
  if (column == nullptr || column->size() == rows) return {};
  return Error(Code::kInvalidArgument, "the batch has {} points but {} {}", rows, column->size(),
               noun);
}

}  // namespace

Shape ShapeOf(const api::Vectors& vectors) {
  if (vectors.dimension < 1 || vectors.dimension > static_cast<int>(kMaxDimension)) return {};
  const Result<ElementType> type =
      vectors.__isset.element_type ? FromApi(vectors.element_type) : ElementType::kFloat32;
  if (!type.ok()) return {};
  const std::size_t row_bytes = vectors.dimension * ElementBytes(*type);
  if (vectors.data.size() % row_bytes != 0) return {};
  return {.rows = vectors.data.size() / row_bytes, .row_bytes = row_bytes};
}

api::Vectors Part::Of(const api::Vectors& vectors) const {
  const std::size_t row_bytes = ShapeOf(vectors).row_bytes;
  api::Vectors part;
  part.dimension = vectors.dimension;
  if (vectors.__isset.element_type) part.__set_element_type(vectors.element_type);
  part.data.assign(vectors.data, first * row_bytes, rows * row_bytes);
  return part;
}

Status Part::Place(const Status& outcome, std::string_view noun) const {
  if (first == 0 || outcome.ok()) return outcome;
  return outcome.In(fmt::format("counting from {} {}", noun, first));
}

Result<std::vector<Part>> Cut(const Columns& columns, std::size_t max_rows) {
  std::vector<Part> parts(1);
  std::size_t part_bytes = 0;
  for (std::size_t row = 0; row < columns.rows; ++row) {
    const std::size_t bytes = BytesOfRow(columns, row);
    if (row > 0 && (parts.back().rows == max_rows || part_bytes + bytes > kBatchBytes)) {
      parts.push_back({.first = row});
      part_bytes = 0;
    }
    ++parts.back().rows;
    part_bytes += bytes;
  }
  if (parts.size() > 1) {
    RETURN_IF_ERROR(CheckLength(columns.ids, columns.rows, "ids"));
    RETURN_IF_ERROR(CheckLength(columns.payloads, columns.rows, "payloads"));
  }
  return parts;
}

Status ReadInParts(std::size_t rows, std::size_t max_rows,
                   const std::function<Status(const Part&)>& read) {
  std::size_t first = 0;
  while (true) {
    const Part part{.first = first, .rows = std::min(max_rows, rows - first)};
    Status outcome = read(part);
    if (outcome.code() == Code::kLimitExceeded && part.rows > 1) {
      max_rows = (part.rows + 1) / 2;
      continue;
    }
    first += part.rows;
    if (!outcome.ok() || first == rows) return outcome;
  }
}

}  // namespace gorgeous::client
