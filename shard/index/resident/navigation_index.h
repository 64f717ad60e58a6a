#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/format/section.h"

namespace gorgeous {

// A small graph over a sample of the nodes, walked on their codes to find where the real walk
// should start. A search enters it at point 0. With one point, that is simply the entry node.
struct NavigationIndex {
  static constexpr std::uint32_t kDegree = 16;
  static constexpr std::size_t kPointBytes = (1 + kDegree) * sizeof(std::uint32_t);

  std::vector<std::uint32_t> nodes;  // [point]
  std::vector<std::uint32_t> links;  // [point][kDegree]; spare places hold the point itself.

  std::span<const std::uint32_t> LinksOf(std::uint32_t point) const {
    return std::span(links).subspan(std::size_t{point} * kDegree, kDegree);
  }

  // The entry node is no more a cost than the header is.
  std::uint64_t bytes() const { return nodes.size() > 1 ? nodes.size() * kPointBytes : 0; }

  void KeepEntryOnly() {
    nodes = {nodes.front()};
    links = std::vector<std::uint32_t>(kDegree, 0);
  }

  void Write(SectionWriter& out) const {
    out.PutArray(nodes);
    out.PutArray(links);
  }

  Status Read(SectionReader& in, std::uint64_t rows) {
    RETURN_IF_ERROR(in.GetArray(nodes));
    RETURN_IF_ERROR(in.GetArray(links));
    return in.Expect(!nodes.empty() && links.size() == nodes.size() * kDegree &&
                         std::ranges::max(nodes) < rows && std::ranges::max(links) < nodes.size(),
                     "navigation index");
  }
};

}  // namespace gorgeous
