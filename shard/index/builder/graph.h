#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "shard/index/builder/point_set.h"

namespace gorgeous {

// A graph under construction: an adjacency list of bounded length for each point of a PointSet.
class Graph {
 public:
  Graph(std::uint32_t points, std::uint32_t capacity)
      : stride_(capacity + 1), slots_(std::size_t{points} * stride_) {}

  std::uint32_t capacity() const { return stride_ - 1; }

  std::span<const std::uint32_t> operator[](std::uint32_t point) const {
    return {&slots_[point * stride_] + 1, slots_[point * stride_]};
  }

  void Set(std::uint32_t point, std::span<const std::uint32_t> neighbours) {
    slots_[point * stride_] = neighbours.size();
    std::ranges::copy(neighbours, &slots_[point * stride_] + 1);
  }

  // Adds a neighbour to a list that is shorter than capacity(), or returns false if it is there.
  bool Add(std::uint32_t point, std::uint32_t neighbour) {
    // Without an early exit, this loop vectorises.
    std::uint32_t matches = 0;
    for (const std::uint32_t known : (*this)[point]) matches += known == neighbour ? 1 : 0;
    if (matches > 0) return false;
    const std::uint32_t length = ++slots_[point * stride_];
    slots_[point * stride_ + length] = neighbour;
    return true;
  }

  // The lists from the first up to `end`, each as its length and then capacity() places.
  std::span<std::byte> BytesUpTo(std::size_t end) {
    return std::as_writable_bytes(std::span(slots_).first(end * stride_));
  }

  void Prefetch(std::uint32_t point) const {
    PrefetchBytes(&slots_[point * stride_], stride_ * sizeof(std::uint32_t));
  }

 private:
  std::size_t stride_;
  LargeArray<std::uint32_t> slots_;
};

// How many links to held-out points (see GraphRequest) a list may have beyond its degree.
inline constexpr std::uint32_t kSpareLinks = 4;

// What is left of a point's list in an earlier graph.
struct KeptLinks {
  std::vector<std::uint32_t> neighbours;
  std::size_t lost = 0;  // How many of its neighbours are gone.
  // The neighbours of those, which may take their places. They may repeat, or be in `neighbours`.
  std::vector<std::uint32_t> beyond_lost;
};

struct GraphRequest {
  const PointSet& points;
  // Every point, ordered so that nearby points are close together.
  std::span<const std::uint32_t> order;
  // Points to link last, without displacing any edge. Hiding one then leaves the graph as if it had
  // never been there, so that a search for it behaves like a search for a user's query.
  std::span<const std::uint32_t> held_out;
  std::uint32_t degree;
  unsigned threads;
  // Called with the share of the work that is done. An error ends the build.
  std::function<Status(double)> report;
  // Inserting every point takes longer, but gives more of the long edges that a walk needs if it
  // starts far from its query.
  bool inserts_all = false;
  // If set, it gives the links of each point that is to keep them, and returns false for a point
  // that must be inserted, as every held-out one must. No link leads to a held-out point. Several
  // threads call it at once.
  std::function<Result<bool>(std::uint32_t point, KeptLinks&)> kept_links;
};

// An algorithm that builds a proximity graph: one in which a greedy walk leads to a query's nearest
// neighbours.
class GraphBuilder {
 public:
  virtual ~GraphBuilder() = default;

  // The most memory that Build takes for each point, its result included.
  virtual std::size_t BytesPerPoint(std::uint32_t degree) const = 0;

  // Builds the graph. Each list is nearest first, and has at most the degree, plus kSpareLinks if
  // there are held-out points.
  virtual Result<Graph> Build(const GraphRequest& request) const = 0;
};

}  // namespace gorgeous
