#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/quantize/estimate_error.h"
#include "shard/index/quantize/quantizer.h"
#include "shard/index/resident/large_array.h"

namespace gorgeous {

// What a segment keeps in memory in place of adjacency lists when its budget is small. Its vertices
// are numbered so that each small cluster of rows is a run of them. A search finds the clusters
// whose means are nearest by a graph over the means, and scans their codes.
//
// Unless they are product codes, those are residuals: each describes its row less the cluster's
// mean (see LinearQuantizer::EncodeResiduals). An estimate then needs the mean's code too.
class ClusterIndex {
 public:
  // Besides these links, each cluster links to the previous and the next number.
  static constexpr std::uint32_t kDegree = 16;

  static bool TakesResiduals(const Quantizer& quantizer) {
    return quantizer.kind() != QuantizerKind::kProduct;
  }

  ClusterIndex() = default;
  // `starts` is each cluster's first vertex, rising from 0. `means` is [cluster][code_bytes], then
  // kCodeSpareBytes. `links` is [cluster][kDegree]; unused slots hold the cluster itself.
  ClusterIndex(std::uint32_t rows, LargeArray<std::uint32_t> starts, LargeArray<std::uint8_t> means,
               LargeArray<std::uint32_t> links, const EstimateError& plain_error, float stretch);

  static std::uint64_t BytesFor(std::uint64_t rows, std::uint64_t clusters,
                                std::uint32_t code_bytes);
  std::uint64_t bytes() const;

  bool empty() const { return links_.empty(); }
  std::uint32_t size() const { return links_.size() / kDegree; }

  // The cluster's vertices are those from its start to that of the next, which may be size().
  std::uint32_t StartOf(std::uint32_t cluster) const { return starts_[cluster]; }
  std::uint32_t ClusterOf(std::uint32_t vertex) const {
    std::uint32_t cluster = directory_[vertex / kDirectoryStep];
    while (starts_[cluster + 1] <= vertex) ++cluster;
    return cluster;
  }
  std::span<const std::uint32_t> LinksOf(std::uint32_t cluster) const {
    return std::span(links_).subspan(std::size_t{cluster} * kDegree, kDegree);
  }
  const std::uint8_t* means() const { return means_.data(); }

  // The quantizer's error on codes that are no residuals, as those of a companion are.
  const EstimateError& plain_error() const { return plain_error_; }
  // What the residuals were encoded with.
  float stretch() const { return stretch_; }

  // Turns what Quantizer::Score has made of residual codes into estimated distances.
  void AddMeans(const Quantizer& quantizer, const PreparedQuery& query,
                std::span<const std::uint32_t> vertices, float* scores) const;

  void Write(SectionWriter& out) const;
  Status Read(SectionReader& in, std::uint64_t rows, std::uint32_t code_bytes);

 private:
  static constexpr std::uint32_t kDirectoryStep = 64;

  void MakeDirectory(std::uint32_t rows);

  LargeArray<std::uint32_t> starts_;  // Ends with the number of rows.
  LargeArray<std::uint8_t> means_;
  LargeArray<std::uint32_t> links_;
  LargeArray<std::uint32_t> directory_;  // The cluster of every kDirectoryStep-th vertex.
  EstimateError plain_error_;
  float stretch_ = 0;
};

}  // namespace gorgeous
