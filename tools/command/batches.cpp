#include "tools/command/batches.h"

#include <vector>

#include "thrift/convert.h"

namespace gorgeous::command {

Status CheckBatch(const readers::VectorFileInfo& file, const readers::VectorBatch& batch,
                  const Space& space, std::string_view noun) {
  // A row at a time stays in the CPU's cache.
  std::vector<float> row(file.dimension);
  std::vector<std::byte> packed(space.vector_bytes());
  const auto* const data = reinterpret_cast<const std::byte*>(batch.data.data());
  for (std::size_t i = 0; i < batch.rows; ++i) {
    ToFloats(file.type, data + i * file.row_bytes(), row);
    RETURN_IF_ERROR(CheckVectors(space, row, noun, batch.first_row + i));
    if (space.type == file.type) continue;
    RETURN_IF_ERROR(FromFloats(space, row, batch.first_row + i, packed.data()));
  }
  return {};
}

api::Vectors ToVectors(const readers::VectorFileInfo& file, readers::VectorBatch batch) {
  api::Vectors vectors;
  vectors.data = std::move(batch.data);
  vectors.dimension = static_cast<std::int32_t>(file.dimension);
  vectors.__set_element_type(ToApi(file.type));
  return vectors;
}

}  // namespace gorgeous::command
