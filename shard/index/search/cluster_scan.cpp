#include "shard/index/search/cluster_scan.h"

#include <algorithm>
#include <cmath>

namespace gorgeous {
namespace {

// The search for the nearest means starts from at least this many evenly spaced clusters, and keeps
// at least this many.
constexpr std::size_t kMinStartClusters = 32;
constexpr std::size_t kMinClustersKept = 8;
// Coarse codes leave many candidates within the re-rank margin. The calibration makes room for them
// by raising the queue size.
constexpr std::size_t kCandidatesPerCluster = 3;
// Each insertion moves a share of the candidates, so a huge queue size adds only clusters: the room
// ends at this many, and some more for each hit.
constexpr std::size_t kMostSpareCandidates = 16384;
constexpr std::size_t kMostSpareCandidatesPerHit = 16;
// Following one link between means costs as much as scoring this many codes in a scan.
constexpr double kCostPerMeanLink = 1.5;
constexpr std::size_t kStepsPerCluster = 128;  // For the WorkSlicer.

double RowsPerEligibleRow(const Query& query) {
  return static_cast<double>(query.segment->header.rows) /
         static_cast<double>(std::max<std::uint64_t>(query.eligible_rows(), 1));
}

// How many times more clusters make up for following only this share of the usual lists.
double WidthForLostLists(const SegmentData& segment, double share_followed) {
  return std::pow(segment.unaided_factor, 1 - share_followed);
}

// If a tenth of the rows are eligible, the hits are among ten times as many nearest rows, which lie
// in far fewer than ten times as many clusters. But few links lead from one hit to another.
double WidthForEligible(const Query& query) {
  const double rarity = RowsPerEligibleRow(query);
  return std::sqrt(rarity) * WidthForLostLists(*query.segment, 1 / rarity);
}

double RowsPerCluster(const SegmentData& segment) {
  return static_cast<double>(segment.header.rows) / segment.clusters.size();
}

}  // namespace

std::size_t ClusterScan::CandidatesToKeep(const Query& query, const Effort& effort) {
  const std::size_t spare =
      std::min<std::size_t>(kCandidatesPerCluster * effort.queue_size,
                            kMostSpareCandidates + kMostSpareCandidatesPerHit * query.k);
  return std::min<std::uint64_t>(2 * query.k + spare, query.segment->header.rows);
}

double ClusterScan::CostOf(const Query& query, const Effort& effort, double width) {
  return effort.queue_size * width * WidthForEligible(query) *
         (ClusterIndex::kDegree * kCostPerMeanLink +
          RowsPerCluster(*query.segment) / RowsPerEligibleRow(query));
}

Status ClusterScan::Run(const Query& query, const Effort& effort, double width) {
  query_ = &query;
  index_ = &query.segment->clusters;
  const double usual = effort.queue_size * WidthForEligible(query);
  const auto count =
      static_cast<std::size_t>(std::clamp<double>(std::round(usual * width), 1, index_->size()));
  WorkSlicer slicer(query.options->deadline);
  FindClusters(count, slicer);
  RETURN_IF_ERROR(slicer.status());

  queue_.Reset(CandidatesToKeep(query, effort));
  scanned_.Reset(count);
  const std::span<const Candidate> nearest =
      clusters_.items().first(std::min(count, clusters_.items().size()));
  std::size_t rows = 0;
  for (std::size_t i = 0; i < nearest.size(); ++i) {
    if (!slicer.Continue(2 * kStepsPerCluster + queue_.items().size() / 4)) return slicer.status();
    if (i + 1 < nearest.size()) PrefetchCodes(nearest[i + 1].vertex);
    rows += Scan(nearest[i]);
  }

  width_to_retry_.reset();
  if (count < index_->size()) ChooseRetry(effort, width, usual, rows);

  followed_ = 2 * query.k + effort.queue_size / 2;
  seen_.Reset(followed_ * query.segment->header.degree / 4);
  unscored_.Reset(query.segment->codes.data(), query.segment->quantizer->code_bytes());
  return {};
}

// `usual` is the number of clusters for a width of 1, and `rows` are the eligible ones scanned.
void ClusterScan::ChooseRetry(const Effort& effort, double width, double usual, std::size_t rows) {
  constexpr double kLeastRise = 1.5;
  constexpr double kMostRise = 8;
  const SegmentData& segment = *query_->segment;
  const auto k = static_cast<double>(query_->k);
  // The rows that a filter passes may lie farther out than their share suggests.
  const double expected = query_->eligible == nullptr
                              ? 0
                              : usual * RowsPerCluster(segment) / RowsPerEligibleRow(*query_);
  double rise = std::max(expected, kLeastRise * k) / (static_cast<double>(rows) + 0.5);
  // A bound spares the reads of the candidates beyond it, and so their lists are not followed. That
  // needs less making up for than under a filter, since only the very nearest rows are wanted.
  if (const float farthest = query_->FarthestEstimate(effort.rerank_margin); farthest < HUGE_VALF) {
    const auto read = std::ranges::count_if(
        queue_.items(), [farthest](const Candidate& each) { return each.distance <= farthest; });
    const double eligible = 1 / RowsPerEligibleRow(*query_);
    const double followed = eligible * std::min(1.0, static_cast<double>(read) / k);
    const double lacking =
        WidthForLostLists(segment, followed) / WidthForLostLists(segment, eligible);
    rise = std::max(rise, std::sqrt(lacking) / width);
  }
  if (rise > kLeastRise) width_to_retry_ = width * std::min(rise, kMostRise);
}

// A best-first search of the graph over the means, which leaves the nearest in `clusters_`.
void ClusterScan::FindClusters(std::size_t count, WorkSlicer& slicer) {
  const std::size_t depth = std::max(count, kMinClustersKept);
  const std::uint32_t total = index_->size();
  clusters_.Reset(depth);
  seen_.Reset(std::min<std::size_t>(total, depth * ClusterIndex::kDegree / 2));
  unscored_.Reset(index_->means(), query_->segment->quantizer->code_bytes());
  // Clusters are numbered by locality, so every region gets its share of these. The neighbours of
  // an unfamiliar query may lie in many.
  const std::size_t starts = std::max(kMinStartClusters, query_->trusts_error ? 0 : 4 * count);
  const std::uint32_t stride = std::max<std::size_t>(total / starts, 1);
  for (std::uint32_t cluster = stride / 2; cluster < total; cluster += stride) {
    *unscored_.incoming() = cluster;
    unscored_.Add(1, seen_);
    ScoreMeans(false);
  }
  ScoreMeans(true);
  while (slicer.Continue(kStepsPerCluster + depth / 4)) {
    Candidate* next = clusters_.NextOpen(depth);
    if (next == nullptr && unscored_.empty()) return;
    if (next != nullptr) {
      next->visit = Visit::kExpanded;
      const std::uint32_t cluster = next->vertex;
      std::uint32_t* links = std::copy_n(index_->LinksOf(cluster).begin(), ClusterIndex::kDegree,
                                         unscored_.incoming());
      links[0] = (cluster == 0 ? total : cluster) - 1;
      links[1] = cluster + 1 == total ? 0 : cluster + 1;
      unscored_.Add(ClusterIndex::kDegree + 2, seen_);
    }
    ScoreMeans(next == nullptr);
  }
}

void ClusterScan::ScoreMeans(bool all) {
  codes_scored_ += unscored_.Score(
      all,
      [&](Picks clusters, float* out) {
        query_->segment->quantizer->Score(*query_->prepared, index_->means(), clusters, out);
      },
      [&](float distance, std::uint32_t cluster) {
        if (clusters_.Offer(distance, cluster))
          PrefetchBytes(index_->LinksOf(cluster).data(), index_->LinksOf(cluster).size_bytes());
      });
}

// The kernel prefetches the later codes of a run itself.
void ClusterScan::PrefetchCodes(std::uint32_t cluster) const {
  const std::size_t code_bytes = query_->segment->quantizer->code_bytes();
  const std::size_t first = index_->StartOf(cluster);
  PrefetchBytes(&query_->segment->codes[first * code_bytes],
                std::min(Picks::kAhead, index_->StartOf(cluster + 1) - first) * code_bytes);
}

// Offers the cluster's eligible rows to the queue, and returns their number.
std::size_t ClusterScan::Scan(const Candidate& cluster) {
  const SegmentData& segment = *query_->segment;
  const float of_mean =
      segment.has_residual_codes() ? cluster.distance - query_->prepared->distance_offset : 0;
  const std::uint32_t end = index_->StartOf(cluster.vertex + 1);
  scanned_.Insert(cluster.vertex);
  std::size_t rows = 0;
  for (std::uint32_t vertex = index_->StartOf(cluster.vertex); vertex < end;) {
    std::size_t count = 0;
    for (; vertex < end && count < kMaxScanned; ++vertex) {
      vertices_[count] = vertex;
      count += MayBeHit(vertex) ? 1 : 0;
    }
    if (count == 0) break;
    segment.quantizer->Score(*query_->prepared, segment.codes.data(),
                             std::span(vertices_).first(count), scores_.data());
    for (std::size_t i = 0; i < count; ++i) queue_.Offer(scores_[i] + of_mean, vertices_[i]);
    rows += count;
  }
  codes_scored_ += rows;
  return rows;
}

// Returns the vertex's candidate if it is near enough to be expanded, or else null.
Candidate* ClusterScan::FindFollowed(std::uint32_t vertex) {
  constexpr std::size_t kMostCompared = 256;
  constexpr float kRounding = 1e-5F;
  std::span<Candidate> nearest = queue_.items().first(std::min(followed_, queue_.items().size()));
  // In a long queue it is quicker to score the vertex again, and look where that puts it.
  if (nearest.size() > kMostCompared && vertex < query_->segment->header.rows) {
    float estimate = 0;
    query_->ScoreCodes(std::span(&vertex, 1), &estimate);
    if (!std::isfinite(estimate)) return nullptr;
    const float rounding = kRounding * std::abs(estimate);
    nearest = {std::ranges::lower_bound(nearest, estimate - rounding, {}, &Candidate::distance),
               std::ranges::upper_bound(nearest, estimate + rounding, {}, &Candidate::distance)};
  }
  for (Candidate& candidate : nearest) {
    if (candidate.vertex == vertex) return &candidate;
  }
  return nullptr;
}

Status ClusterScan::UseLists(const BlockView& block) {
  Status status;
  block.ForEachList([&](std::uint32_t vertex, PackedList list) {
    Candidate* candidate = FindFollowed(vertex);
    if (candidate == nullptr || candidate->visit == Visit::kExpanded) return;
    candidate->visit = Visit::kExpanded;
    std::uint32_t* neighbours = unscored_.incoming();
    const int listed = query_->segment->list_codec.Decode(list, neighbours);
    if (listed < 0) {
      status = Error(Code::kCorruption, "vertex {}: invalid adjacency list", vertex);
      return;
    }
    const std::uint32_t* end =
        std::remove_if(neighbours, neighbours + listed, [&](std::uint32_t other) {
          return !MayBeHit(other) || scanned_.Contains(index_->ClusterOf(other));
        });
    unscored_.Add(end - neighbours, seen_);
    codes_scored_ += unscored_.Score(
        true, [&](Picks vertices, float* out) { query_->ScoreCodes(vertices, out); },
        [&](float distance, std::uint32_t other) { queue_.Offer(distance, other); });
  });
  return status;
}

}  // namespace gorgeous
