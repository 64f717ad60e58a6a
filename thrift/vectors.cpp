#include "thrift/vectors.h"

#include "common/vector/hit.h"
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

std::string PackFloats(std::span<const float> values) {
  return {reinterpret_cast<const char*>(values.data()), values.size_bytes()};
}

std::vector<float> UnpackFloats(std::string_view bytes) {
  std::vector<float> values(bytes.size() / sizeof(float));
  ToFloats(ElementType::kFloat32, reinterpret_cast<const std::byte*>(bytes.data()), values);
  return values;
}

Status CheckSampleQueries(const Space& space, std::span<const float> queries) {
  if (queries.size() % space.dimension != 0)
    return Error(Code::kInvalidArgument, "the sample queries are not of dimension {}",
                 space.dimension);
  if (const std::size_t count = queries.size() / space.dimension;
      count > MostSampleQueries(space.dimension)) {
    return Error(Code::kLimitExceeded,
                 "there are {} sample queries, but the limit at dimension {} is {}", count,
                 space.dimension, MostSampleQueries(space.dimension));
  }
  return CheckVectors(space, queries, "sample query", 0);
}

}  // namespace gorgeous
