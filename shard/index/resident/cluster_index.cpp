#include "shard/index/resident/cluster_index.h"

#include <algorithm>
#include <array>
#include <functional>

namespace gorgeous {

ClusterIndex::ClusterIndex(std::uint32_t rows, LargeArray<std::uint32_t> starts,
                           LargeArray<std::uint8_t> means, LargeArray<std::uint32_t> links,
                           const EstimateError& plain_error, float stretch)
    : starts_(std::move(starts)),
      means_(std::move(means)),
      links_(std::move(links)),
      plain_error_(plain_error),
      stretch_(stretch) {
  starts_.push_back(rows);
  MakeDirectory(rows);
}

std::uint64_t ClusterIndex::BytesFor(std::uint64_t rows, std::uint64_t clusters,
                                     std::uint32_t code_bytes) {
  const std::uint64_t words = clusters * (1 + kDegree) + (rows - 1) / kDirectoryStep + 1;
  return clusters * code_bytes + words * sizeof(std::uint32_t);
}

std::uint64_t ClusterIndex::bytes() const {
  return empty() ? 0 : BytesFor(starts_.back(), size(), (means_.size() - kCodeSpareBytes) / size());
}

void ClusterIndex::MakeDirectory(std::uint32_t rows) {
  directory_.resize((rows - 1) / kDirectoryStep + 1);
  std::uint32_t cluster = 0;
  for (std::size_t i = 0; i < directory_.size(); ++i) {
    while (starts_[cluster + 1] <= i * kDirectoryStep) ++cluster;
    directory_[i] = cluster;
  }
}

void ClusterIndex::AddMeans(const Quantizer& quantizer, const PreparedQuery& query,
                            std::span<const std::uint32_t> vertices, float* scores) const {
  constexpr std::size_t kBatch = 128;
  std::array<std::uint32_t, kBatch> clusters;  // Without immediate repeats.
  std::array<std::uint8_t, kBatch> places;     // Of each vertex's cluster among those.
  std::array<float, kBatch> estimates;
  for (std::size_t first = 0; first < vertices.size(); first += kBatch) {
    const std::size_t count = std::min(kBatch, vertices.size() - first);
    std::size_t distinct = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const std::uint32_t cluster = ClusterOf(vertices[first + i]);
      if (distinct == 0 || clusters[distinct - 1] != cluster) clusters[distinct++] = cluster;
      places[i] = distinct - 1;
    }
    quantizer.Score(query, means(), std::span(clusters).first(distinct), estimates.data());
    for (std::size_t i = 0; i < count; ++i)
      scores[first + i] += estimates[places[i]] - query.distance_offset;
  }
}

void ClusterIndex::Write(SectionWriter& out) const {
  out.PutArray(std::span(starts_).first(size()));
  if (empty()) return;
  out.PutArray(std::span(means_).first(means_.size() - kCodeSpareBytes));
  out.PutArray(links_);
  out.Put(plain_error_);
  out.Put(stretch_);
}

Status ClusterIndex::Read(SectionReader& in, std::uint64_t rows, std::uint32_t code_bytes) {
  RETURN_IF_ERROR(in.GetArray(starts_, 1));
  const std::size_t count = starts_.size() - 1;
  if (count == 0) return {};
  starts_.back() = rows;
  RETURN_IF_ERROR(in.GetArray(means_, kCodeSpareBytes));
  RETURN_IF_ERROR(in.GetArray(links_));
  RETURN_IF_ERROR(in.Get(plain_error_));
  RETURN_IF_ERROR(in.Get(stretch_));
  RETURN_IF_ERROR(
      in.Expect(stretch_ >= 0 && stretch_ <= 1 && starts_.front() == 0 &&
                    std::adjacent_find(starts_.begin(), starts_.end(), std::greater_equal()) ==
                        starts_.end() &&
                    means_.size() - kCodeSpareBytes == count * code_bytes &&
                    links_.size() == count * kDegree && std::ranges::max(links_) < count,
                "clusters"));
  MakeDirectory(rows);
  return {};
}

}  // namespace gorgeous
