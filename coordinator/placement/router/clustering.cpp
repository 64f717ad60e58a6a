#include "coordinator/placement/router/clustering.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

#include "common/vector/kmeans.h"

namespace gorgeous::coordinator {
namespace {

constexpr int kLloydIterations = 8;
constexpr std::size_t kCentroidsComparedWithRow = 384;
// These two bound the time and memory of one k-means, however unequal the groups are.
constexpr std::size_t kMaxRowsPerCluster = 96;
constexpr std::size_t kLargestGroupOverMean = 8;

std::vector<float> ReadRows(const Sample& sample, std::span<const std::uint32_t> rows) {
  const std::size_t dimension = sample.space.dimension;
  std::vector<float> values(rows.size() * dimension);
  for (std::size_t i = 0; i < rows.size(); ++i) {
    sample.Read(rows[i], {&values[i * dimension], dimension});
  }
  return values;
}

// Runs k-means on the rows less their mean, since its distances lose precision far from the origin.
std::vector<float> ClusterRows(const Sample& sample, std::span<const std::uint32_t> rows,
                               std::size_t clusters) {
  const std::size_t dimension = sample.space.dimension;
  std::vector<float> values =
      ReadRows(sample, rows.first(std::min(rows.size(), clusters * kMaxRowsPerCluster)));
  std::vector<float> mean = Mean(values, dimension);
  if (clusters == 1) return mean;
  const auto shift = [&](std::vector<float>& matrix, float sign) {
    for (std::size_t at = 0; at < matrix.size(); at += dimension) {
      for (std::size_t i = 0; i < dimension; ++i) matrix[at + i] += sign * mean[i];
    }
  };
  shift(values, -1);
  std::vector<float> centroids = KMeans(values, dimension, clusters, kLloydIterations);
  shift(centroids, 1);
  return centroids;
}

// Assigns every row to one of `count` clusters, and returns the rows of each.
Result<std::vector<RowNumbers>> AssignRows(
    const Sample& sample, std::size_t count, const Stage& stage,
    const std::function<std::size_t(std::span<const float>)>& cluster_of) {
  RowNumbers clusters(sample.size());
  RETURN_IF_ERROR(stage.ForRows(sample, [&](std::size_t row, std::span<const float> values) {
    clusters[row] = cluster_of(values);
  }));
  std::vector<RowNumbers> members(count);
  for (std::uint32_t row = 0; row < clusters.size(); ++row) members[clusters[row]].push_back(row);
  return members;
}

// Divides at most `total` centroids among the sets of rows by size, with at least one for each set
// that has rows.
std::vector<std::size_t> ShareOut(const std::vector<RowNumbers>& members, std::size_t rows,
                                  std::size_t total) {
  const std::size_t most = kLargestGroupOverMean * total / members.size();
  std::vector<std::size_t> parts(members.size());
  for (std::size_t i = 0; i < members.size(); ++i) {
    if (members[i].empty()) continue;
    parts[i] = std::min(most, 1 + members[i].size() * (total - members.size()) / rows);
  }
  return parts;
}

// Returns how many centroids each cluster should become: normally one, if it has rows. In many
// dimensions k-means leaves some clusters huge and others with one row, so the smallest give up
// their centroids to split the largest.
std::vector<std::size_t> EvenOut(const std::vector<RowNumbers>& members, std::size_t rows) {
  std::vector<std::size_t> by_size(members.size());
  std::iota(by_size.begin(), by_size.end(), 0);
  std::ranges::stable_sort(by_size, {}, [&](std::size_t i) { return members[i].size(); });
  std::vector<std::size_t> parts(members.size());
  for (std::size_t i = 0; i < members.size(); ++i) parts[i] = members[i].empty() ? 0 : 1;
  const std::size_t mean = (rows + members.size() - 1) / members.size();
  std::size_t small = 0;
  for (std::size_t large = members.size() - 1; large > small; --large) {
    const std::size_t cluster = by_size[large];
    const std::size_t wanted =
        std::min(kLargestGroupOverMean, 1 + members[cluster].size() / (2 * mean));
    while (parts[cluster] < wanted && 3 * members[by_size[small]].size() <= mean) {
      parts[by_size[small++]] = 0;
      ++parts[cluster];
    }
  }
  return parts;
}

// More groups make a scan more accurate, but it reads every centre in floats.
std::size_t GroupsFor(std::size_t centroids) {
  return static_cast<std::size_t>(2.5 * std::sqrt(static_cast<double>(centroids)));
}

}  // namespace

Result<std::vector<float>> ClusterEach(const Sample& sample, const std::vector<RowNumbers>& members,
                                       std::span<const std::size_t> parts, const Stage& stage) {
  std::vector<std::vector<float>> found(members.size());
  const auto cluster = [&](std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      if (parts[i] > 0) found[i] = ClusterRows(sample, members[i], parts[i]);
    }
  };
  RETURN_IF_ERROR(stage.ForChunks(members.size(), 1 + members.size() / 512, cluster));
  std::vector<float> centroids;
  for (const auto& some : found) centroids.insert(centroids.end(), some.begin(), some.end());
  return centroids;
}

std::vector<float> GroupCentres(std::uint32_t dimension, std::span<const float> centroids) {
  RowNumbers all(centroids.size() / dimension);
  std::iota(all.begin(), all.end(), 0);
  std::ranges::shuffle(all, std::mt19937(1));
  const Sample as_rows{{dimension}, std::as_bytes(centroids), all};
  RowNumbers in_order(all.size());
  std::iota(in_order.begin(), in_order.end(), 0);
  return ClusterRows(as_rows, in_order, std::min(GroupsFor(all.size()), all.size()));
}

Result<CentroidTable> LearnCentroids(const Sample& sample, std::size_t centroids,
                                     const Stage& stage) {
  const std::uint32_t dimension = sample.space.dimension;
  const std::size_t groups = GroupsFor(centroids);
  RowNumbers all(sample.size());
  std::iota(all.begin(), all.end(), 0);
  const std::vector<float> centres = ClusterRows(sample, all, groups);
  ASSIGN_OR_RETURN(
      std::vector<RowNumbers> members,
      AssignRows(sample, groups, stage.Part(0.05, 0.2),
                 [&](std::span<const float> row) { return NearestRow(centres, row); }));
  ASSIGN_OR_RETURN(std::vector<float> means,
                   ClusterEach(sample, members, ShareOut(members, sample.size(), centroids),
                               stage.Part(0.2, 0.4)));
  const CentroidTable table = CentroidTable::Quantise(dimension, centres, means);

  // Assign the rows again, this time to the nearest centroid of any nearby group.
  const auto nearest = [&](std::span<const float> row) {
    thread_local std::vector<ScoredCentroid> scanned;
    table.ScanByDistance(row, kCentroidsComparedWithRow, scanned);
    return std::min_element(scanned.begin(), scanned.end())->centroid;
  };
  ASSIGN_OR_RETURN(members, AssignRows(sample, table.size(), stage.Part(0.4, 0.9), nearest));
  ASSIGN_OR_RETURN(
      means, ClusterEach(sample, members, EvenOut(members, sample.size()), stage.Part(0.9, 1)));
  return CentroidTable::Quantise(dimension, centres, means);
}

}  // namespace gorgeous::coordinator
