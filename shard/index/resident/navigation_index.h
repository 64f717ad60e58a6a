#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/format/section.h"

namespace gorgeous {

// Finds a starting place near the query, which shortens the walk over the main graph. It is a small
// graph in memory over a sample of the vertices, called navigation points. A search enters it at
// point 0. If that is the only point, every walk starts at its vertex.
struct NavigationIndex {
  static constexpr std::uint32_t kDegree = 16;
  static constexpr std::size_t kPointBytes = (1 + kDegree) * sizeof(std::uint32_t);

  std::vector<std::uint32_t> vertices;  // [point]
  std::vector<std::uint32_t> links;     // [point][kDegree]; unused slots hold the point itself.

  std::span<const std::uint32_t> LinksOf(std::uint32_t point) const {
    return std::span(links).subspan(std::size_t{point} * kDegree, kDegree);
  }

  // The memory that counts towards the budget. A single point, which every segment needs, is free.
  std::uint64_t bytes() const { return vertices.size() > 1 ? vertices.size() * kPointBytes : 0; }

  void KeepEntryOnly() {
    vertices = {vertices.front()};
    links = std::vector<std::uint32_t>(kDegree, 0);
  }

  void Write(SectionWriter& out) const {
    out.PutArray(vertices);
    out.PutArray(links);
  }

  Status Read(SectionReader& in, std::uint64_t rows) {
    RETURN_IF_ERROR(in.GetArray(vertices));
    RETURN_IF_ERROR(in.GetArray(links));
    return in.Expect(!vertices.empty() && links.size() == vertices.size() * kDegree &&
                         std::ranges::max(vertices) < rows &&
                         std::ranges::max(links) < vertices.size(),
                     "navigation index");
  }
};

}  // namespace gorgeous
