#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/vector/hit.h"
#include "common/vector/space.h"

namespace gorgeous::test {

using Hits = std::vector<Hit>;

// Rows shaped like embeddings: overlapping clusters near a subspace of few dimensions. The shape
// depends on the space alone, so two seeds give data and queries that belong together. Every value
// is exact in the space's element type.
std::vector<float> MakeVectors(const Space& space, std::size_t rows, std::uint32_t seed);

// Rows in `topics` well separated clusters, with a deviation of 1 around each centre. Row r is in
// topic first_topic + r % topics. A topic's centre depends on its number and the dimension alone.
std::vector<float> MakeTopics(std::uint32_t dimension, std::size_t rows, std::uint32_t topics,
                              std::uint32_t seed, std::uint32_t first_topic = 0);

// Queries that are unlike MakeVectors' rows: they share a long offset, and vary along other axes.
std::vector<float> MakeUnlikeQueries(std::uint32_t dimension, std::size_t count,
                                     std::uint32_t seed);

// A plain loop in double precision.
double PlainDistance(Metric metric, std::span<const float> a, std::span<const float> b);

// Each query's k nearest rows by brute force. A row's id is its number.
std::vector<Hits> ExactNeighbours(const Space& space, std::span<const float> rows,
                                  std::span<const float> queries, std::size_t k);

// The share of the ids in `exact` that `found` holds for the same query.
double Recall(const std::vector<Hits>& found, const std::vector<Hits>& exact);

}  // namespace gorgeous::test
