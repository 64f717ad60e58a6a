#include "tools/command/batches.h"

#include <vector>

#include "thrift/convert.h"

namespace gorgeous::command {

std::string_view NounFor(const readers::FileNotes& file, std::string_view row_noun) {
  if (file.unit == readers::kRowUnit) return row_noun;
  return file.unit == readers::kLineUnit ? "the vector on line" : "the vector of record";
}

Status CheckRow(const Space& space, std::span<const float> row, std::string_view noun,
                std::uint64_t number) {
  RETURN_IF_ERROR(CheckVectors(space, row, noun, number));
  if (space.type == ElementType::kFloat32) return {};
  std::vector<std::byte> packed(space.vector_bytes());
  const Status fits = FromFloats(space, row, number, packed.data());
  if (fits.ok()) return {};
  // That message starts with the word "row", which `noun` replaces.
  return Error(fits.code(), "{}{}", noun, fits.message().substr(fits.message().find(' ')));
}

Status CheckBatch(const readers::VectorFileInfo& file, const readers::VectorBatch& batch,
                  const Space& space, std::string_view noun) {
  // Values of the collection's own type need not be packed to see that they fit.
  Space checked = space;
  if (space.type == file.type) checked.type = ElementType::kFloat32;
  // Converting one row at a time keeps the work in the CPU's cache.
  std::vector<float> row(file.dimension);
  const auto* const data = reinterpret_cast<const std::byte*>(batch.data.data());
  for (std::size_t i = 0; i < batch.rows; ++i) {
    ToFloats(file.type, data + i * file.row_bytes(), row);
    const std::uint64_t place = batch.places.empty() ? batch.first_row + i : batch.places[i];
    const Status outcome = CheckRow(checked, row, NounFor(file, noun), place);
    if (!outcome.ok()) return outcome.In(file.name);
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
