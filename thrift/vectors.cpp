#include "thrift/vectors.h"

#include "thrift/convert.h"

namespace gorgeous {

Result<VectorsView> VectorsView::Of(const api::Vectors& vectors, std::uint32_t dimension) {
  if (vectors.dimension != static_cast<std::int32_t>(dimension)) {
    return Error(Code::kInvalidArgument,
                 "the vectors have dimension {}, but the collection has dimension {}",
                 vectors.dimension, dimension);
  }
  VectorsView view{.data = reinterpret_cast<const std::byte*>(vectors.data.data())};
  if (vectors.__isset.element_type) {
    ASSIGN_OR_RETURN(view.type, FromApi(vectors.element_type));
  }
  view.row_bytes = dimension * ElementBytes(view.type);
  view.rows = vectors.data.size() / view.row_bytes;
  if (view.rows * view.row_bytes != vectors.data.size()) {
    return Error(Code::kInvalidArgument,
                 "the vectors are truncated: {} bytes are not whole rows of {} bytes ({} {})",
                 vectors.data.size(), view.row_bytes, dimension, Name(view.type));
  }
  return view;
}

void VectorsView::ToFloats(std::size_t first_row, std::span<float> out) const {
  gorgeous::ToFloats(type, data + first_row * row_bytes, out);
}

}  // namespace gorgeous
