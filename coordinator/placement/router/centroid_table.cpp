#include "coordinator/placement/router/centroid_table.h"

#include <algorithm>
#include <limits>
#include <numeric>
#include <utility>

#include "common/vector/distance.h"
#include "common/vector/kmeans.h"

namespace gorgeous::coordinator {

// A vector in signed bytes, to multiply with codes.
struct ByteWeights {
  void Set(std::span<const float> vector) {
    const float scale = ScaleTo(127, LargestMagnitude(vector));
    values.resize(CentroidTable::CodeBytes(vector.size()));
    std::int8_t* out = values.data();
    int total = 0;
    for (std::size_t i = 0; i < vector.size(); ++i) {
      const int weight = RoundToInt(vector[i] * scale);
      out[i] = static_cast<std::int8_t>(weight);
      total += weight;
    }
    std::fill(out + vector.size(), out + values.size(), 0);
    step = scale > 0 ? 1 / scale : 0;
    product_with_zero = static_cast<float>(total * CentroidTable::kZeroCode);
  }

  std::vector<std::int8_t> values;
  float step = 0;
  float product_with_zero = 0;
};

namespace {

void AppendCode(std::span<const float> offset, CentroidTable::Parts& parts) {
  const float scale =
      ScaleTo(CentroidTable::kLargestCode - CentroidTable::kZeroCode, LargestMagnitude(offset));
  for (const float value : offset) {
    parts.codes.push_back(CentroidTable::kZeroCode + RoundToInt(value * scale));
  }
  parts.steps.push_back(scale > 0 ? 1 / scale : 0);
  parts.stretches.push_back(1);
  parts.spreads.push_back(0);
  parts.codes.resize(parts.steps.size() * CentroidTable::CodeBytes(offset.size()));
}

}  // namespace

struct CentroidTable::Workspace {
  std::vector<ScoredCentroid> groups;
  std::vector<std::uint32_t> picks;  // The centroids of `groups`.
  std::vector<float> offset;
  ByteWeights weights;
  std::vector<float> products;
};

std::size_t CentroidTable::CodeBytes(std::size_t dimension) {
  return (dimension + kWindowBytes - 1) / kWindowBytes * kWindowBytes;
}

CentroidTable CentroidTable::Quantise(std::uint32_t dimension, std::span<const float> centres,
                                      std::span<const float> centroids,
                                      std::vector<std::uint32_t>* origins) {
  std::vector<std::vector<std::size_t>> members(centres.size() / dimension);
  for (std::size_t at = 0; at < centroids.size(); at += dimension) {
    members[NearestRow(centres, centroids.subspan(at, dimension))].push_back(at);
  }
  Parts parts{.dimension = dimension};
  std::vector<float> offset;
  for (std::size_t group = 0; group < members.size(); ++group) {
    if (members[group].empty()) continue;
    const auto centre = centres.subspan(group * dimension, dimension);
    for (const std::size_t at : members[group]) {
      Subtract(centroids.subspan(at, dimension), centre, offset);
      AppendCode(offset, parts);
      if (origins != nullptr) origins->push_back(at / dimension);
    }
    parts.centres.insert(parts.centres.end(), centre.begin(), centre.end());
    parts.group_ends.push_back(parts.steps.size());
  }
  return CentroidTable(std::move(parts));
}

CentroidTable::CentroidTable(Parts parts) : parts_(std::move(parts)) {
  const std::size_t dimension = parts_.dimension;
  mean_centre_ = Mean(parts_.centres, dimension);
  std::vector<float> offset(dimension);
  std::vector<float> from_mean;
  for (std::size_t group = 0; group < parts_.group_ends.size(); ++group) {
    Subtract({Centre(group), dimension}, mean_centre_, from_mean);
    const float squared_centre = SquaredNorm({Centre(group), dimension});
    float stretch = 1;
    for (std::size_t c = GroupBegin(group); c < parts_.group_ends[group]; ++c) {
      const std::uint8_t* code = &parts_.codes[c * CodeBytes(dimension)];
      const float step = parts_.steps[c];
      for (std::size_t i = 0; i < dimension; ++i) offset[i] = step * (code[i] - kZeroCode);
      squared_offsets_.push_back(SquaredNorm(offset));
      terms_from_mean_.push_back(squared_offsets_.back() +
                                 2 * BestKernels().dot(offset.data(), from_mean.data(), dimension));
      if (squared_centre == 0) continue;
      const float along = BestKernels().dot(offset.data(), Centre(group), dimension);
      stretch = std::max(stretch, (1 + along / squared_centre) * parts_.stretches[c]);
    }
    group_stretches_.push_back(std::min(stretch, kMaxStretch));
  }
}

void CentroidTable::Reconstruct(std::uint32_t centroid, std::span<float> out) const {
  const float* centre =
      Centre(std::ranges::upper_bound(parts_.group_ends, centroid) - parts_.group_ends.begin());
  const std::uint8_t* code = &parts_.codes[centroid * CodeBytes(out.size())];
  const float step = parts_.steps[centroid];
  for (std::size_t i = 0; i < out.size(); ++i) out[i] = centre[i] + step * (code[i] - kZeroCode);
}

CentroidTable::Workspace& CentroidTable::ThreadWorkspace() {
  thread_local Workspace workspace;
  return workspace;
}

// Keeps the best of the workspace's scored groups, enough to hold `breadth` centroids, and lists
// those centroids in its `picks`.
void CentroidTable::PickGroups(std::size_t breadth, Workspace& work) const {
  const auto worse = [](const ScoredCentroid& a, const ScoredCentroid& b) { return b < a; };
  auto rest_end = work.groups.end();
  std::make_heap(work.groups.begin(), rest_end, worse);
  std::size_t count = 0;
  while (count < breadth && rest_end != work.groups.begin()) {
    std::pop_heap(work.groups.begin(), rest_end--, worse);
    count += parts_.group_ends[rest_end->centroid] - GroupBegin(rest_end->centroid);
  }
  work.groups.erase(work.groups.begin(), rest_end);
  std::ranges::reverse(work.groups);
  work.picks.resize(count);
  auto next = work.picks.begin();
  for (const auto& [distance, group] : work.groups) {
    const auto end = next + (parts_.group_ends[group] - GroupBegin(group));
    std::iota(std::exchange(next, end), end, GroupBegin(group));
  }
}

// The inner products of the workspace's weights with the offsets of a group's centroids.
std::span<const float> CentroidTable::MultiplyOffsets(std::size_t group, std::size_t first_pick,
                                                      Workspace& work) const {
  const std::size_t count = parts_.group_ends[group] - GroupBegin(group);
  const std::size_t stride = CodeBytes(parts_.dimension);
  const WeightedFields run{.windows = static_cast<std::uint32_t>(stride / kWindowBytes),
                           .field_bits = 8,
                           .scale = 1,
                           .weights = work.weights.values.data()};
  work.products.resize(count);
  BestKernels().weigh_codes({&run, 1}, parts_.codes.data(), stride,
                            Picks(std::span(work.picks).subspan(first_pick), count),
                            work.products.data());
  const float* steps = &parts_.steps[GroupBegin(group)];
  const float zero = work.weights.product_with_zero;
  const float step = work.weights.step;
  for (std::size_t i = 0; i < count; ++i) {
    work.products[i] = (work.products[i] - zero) * step * steps[i];
  }
  return work.products;
}

void CentroidTable::ScanByDistance(std::span<const float> vector, std::size_t breadth,
                                   std::vector<ScoredCentroid>& out) const {
  Workspace& work = ThreadWorkspace();
  work.groups.resize(parts_.group_ends.size());
  for (std::uint32_t group = 0; group < work.groups.size(); ++group) {
    work.groups[group] = {Distance(Metric::kL2, vector, Centre(group)), group};
  }
  PickGroups(breadth, work);
  out.resize(work.picks.size());
  // Rounding the vector to bytes costs more than scanning a group, so it is done once, around the
  // mean. Its error grows with the distance from there, so a group that is far nearer than the mean
  // has the vector rounded around its own centre. Such groups come first.
  constexpr float kMostSquaredRatio = 16;
  const float to_mean = Distance(Metric::kL2, vector, mean_centre_.data());
  bool around_mean = false;
  std::size_t at = 0;
  for (const auto [to_centre, group] : work.groups) {
    if (!around_mean) {
      around_mean = to_mean <= kMostSquaredRatio * to_centre;
      Subtract(vector, {around_mean ? mean_centre_.data() : Centre(group), vector.size()},
               work.offset);
      work.weights.Set(work.offset);
    }
    const float* terms = (around_mean ? terms_from_mean_ : squared_offsets_).data();
    std::uint32_t c = GroupBegin(group);
    for (const float product : MultiplyOffsets(group, at, work)) {
      out[at++] = {to_centre - 2 * product + terms[c], c};
      ++c;
    }
  }
}

void CentroidTable::ScanByProduct(std::span<const float> vector, std::size_t breadth,
                                  std::vector<ScoredCentroid>& out) const {
  Workspace& work = ThreadWorkspace();
  work.groups.resize(parts_.group_ends.size());
  for (std::uint32_t group = 0; group < work.groups.size(); ++group) {
    const float to_centre = Distance(Metric::kInnerProduct, vector, Centre(group));
    work.groups[group] = {to_centre * group_stretches_[group], group};
  }
  PickGroups(breadth, work);
  out.resize(work.picks.size());
  work.weights.Set(vector);
  std::size_t at = 0;
  for (const auto [stretched, group] : work.groups) {
    const float to_centre = stretched / group_stretches_[group];
    for (const float product : MultiplyOffsets(group, at, work)) {
      const std::uint32_t c = work.picks[at];
      out[at++] = {(to_centre - product) * parts_.stretches[c], c};
    }
  }
}

void KeepBest(std::size_t count, std::vector<ScoredCentroid>& scored) {
  const auto end = scored.begin() + std::min(count, scored.size());
  std::nth_element(scored.begin(), end, scored.end());
  std::sort(scored.begin(), end);
  scored.erase(end, scored.end());
}

std::size_t NearestRow(std::span<const float> rows, std::span<const float> vector) {
  std::pair<float, std::size_t> best = {std::numeric_limits<float>::infinity(), 0};
  for (std::size_t row = 0; row * vector.size() < rows.size(); ++row) {
    best = std::min(best, {Distance(Metric::kL2, vector, &rows[row * vector.size()]), row});
  }
  return best.second;
}

}  // namespace gorgeous::coordinator
