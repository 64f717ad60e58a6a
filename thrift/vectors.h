#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/vector/space.h"
#include "gen/gorgeous_types.h"

namespace gorgeous {

// A checked view of the rows in an api::Vectors, which must outlive it.
struct VectorsView {
  // Refuses vectors of another dimension than `dimension`, or that are not whole rows.
  static Result<VectorsView> Of(const api::Vectors& vectors, std::uint32_t dimension);

  // Converts rows to float32, from `first_row` on, until `out` is full. `out` holds whole rows.
  void ToFloats(std::size_t first_row, std::span<float> out) const;

  const std::byte* data = nullptr;
  ElementType type = ElementType::kFloat32;
  std::size_t row_bytes = 0;
  std::size_t rows = 0;
};

// Floats as the servers send them to each other, and back.
std::string PackFloats(std::span<const float> values);
std::vector<float> UnpackFloats(std::string_view bytes);

// Refuses a build's sample queries, as [n][dimension], if they are invalid or past their limits.
Status CheckSampleQueries(const Space& space, std::span<const float> queries);

}  // namespace gorgeous
