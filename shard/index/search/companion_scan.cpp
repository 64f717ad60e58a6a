#include "shard/index/search/companion_scan.h"

#include <algorithm>

namespace gorgeous {
namespace {

// An overlay's trial may have seen few hits. So whatever it showed, a search looks up this many
// vertices for each place in its walk's queue, and for each hit.
constexpr double kLeastDepthPerQueuePlace = 1.25;
constexpr double kLeastDepthPerHit = 3;
// Much past its queue size, a walk no longer knows which vertices are the nearest.
constexpr double kMostDepthPerQueuePlace = 2;

}  // namespace

void CompanionScan::Reset(const Query& query, std::span<const Companion> companions) {
  query_ = &query;
  companions_ = companions;
  codes_scored_ = 0;
  depths_.assign(companions.size(), 0);
  if (companions.empty()) return;
  scan_.Reset();
  effort_ = CodeScan::EffortWithoutGraph(*query.options).value_or(Effort());
  if (found_.size() < companions.size()) found_.resize(companions.size());
  for (std::size_t i = 0; i < companions.size(); ++i) {
    found_[i].query.ResetBeside(query, companions[i].segment->data(), companions[i].eligible.get(),
                                query.bound);
  }
}

void CompanionScan::DistrustError() {
  for (std::size_t i = 0; i < companions_.size(); ++i) found_[i].query.trusts_error = false;
}

float CompanionScan::KthEstimate(std::span<const Candidate> own) const {
  const std::size_t k = query_->k;
  if (companions_.empty()) return own.size() < k ? HUGE_VALF : own[k - 1].distance;
  thread_local std::vector<float> estimates;
  estimates.clear();
  const auto add = [k](std::span<const Candidate> candidates) {
    for (const Candidate& candidate : candidates.first(std::min(k, candidates.size())))
      estimates.push_back(candidate.distance);
  };
  add(own);
  for (const Found& each : found()) add(each.candidates);
  if (estimates.size() < k) return HUGE_VALF;
  std::ranges::nth_element(estimates, estimates.begin() + static_cast<std::ptrdiff_t>(k - 1));
  return estimates[k - 1];
}

std::uint64_t CompanionScan::eligible_rows() const {
  std::uint64_t rows = 0;
  for (const Found& each : found()) rows += each.query.eligible_rows();
  return rows;
}

std::size_t CompanionScan::CountWithin(float distance) const {
  std::size_t count = 0;
  for (const Found& each : found()) {
    count += std::ranges::upper_bound(each.candidates, distance, {}, &Candidate::distance) -
             each.candidates.begin();
  }
  return count;
}

std::size_t CompanionScan::PlanForWalk(const Effort& effort, double width) {
  const SearchOptions& options = *query_->options;
  const std::uint32_t k = std::max(options.k, Overlay::kMeasuredK);
  const double least =
      std::max(kLeastDepthPerQueuePlace * effort.queue_size, kLeastDepthPerHit * k);
  const double most = std::max(kMostDepthPerQueuePlace * effort.queue_size,
                               1.0 * Overlay::kMeasuredDepth * k / Overlay::kMeasuredK);
  std::size_t deepest = 0;
  for (std::size_t i = 0; i < companions_.size(); ++i) {
    depths_[i] = 0;
    const Overlay* overlay = companions_[i].overlay.get();
    if (overlay == nullptr || query_->is_unfamiliar) continue;
    // A search that is given a queue size has no target, and the depth follows that alone.
    const double needed =
        options.queue_size > 0
            ? 0
            : overlay->DepthFor(options.k, options.target_recall) * options.factors.familiar;
    const double depth = std::max(least, needed) * width;
    const Query& companion = found_[i].query;
    const double rows_per_vertex = static_cast<double>(companion.segment->header.rows) *
                                   Overlay::kLinksPerRow /
                                   static_cast<double>(query_->segment->header.rows);
    if (needed > most ||
        depth * (1 + rows_per_vertex) > static_cast<double>(CodeScan::CostOf(companion)))
      continue;
    depths_[i] = static_cast<std::size_t>(depth);
    deepest = std::max(deepest, depths_[i]);
  }
  return deepest;
}

Status CompanionScan::Run(std::span<const Candidate> own, std::span<const std::uint32_t> nearest) {
  if (companions_.empty()) return {};
  float bound = query_->bound;
  if (own.size() >= query_->k) {
    const float kth = own[query_->k - 1].distance - query_->estimate_bias;
    bound =
        std::min(bound, kth + CodeScan::KthDistanceError(query_->segment->header.rows, query_->k) *
                                  query_->ErrorDeviation(kth));
  }
  for (std::size_t i = 0; i < companions_.size(); ++i) {
    Found& found = found_[i];
    found.query.bound = bound;
    const Overlay* overlay = companions_[i].overlay.get();
    const bool looks_up = depths_[i] > 0 && !nearest.empty();
    if (overlay != nullptr) overlay->NoteSearch(looks_up);
    if (looks_up) {
      rows_.clear();
      overlay->FindRows(nearest.first(std::min(depths_[i], nearest.size())), rows_);
      distinct_rows_.Reset(rows_.size() / 2);
      rows_.resize(distinct_rows_.KeepNew(rows_));
    }
    ASSIGN_OR_RETURN(
        const std::span<const Candidate> candidates,
        looks_up ? scan_.RunOn(found.query, effort_, rows_) : scan_.Run(found.query, effort_));
    found.candidates.assign(candidates.begin(), candidates.end());
    codes_scored_ += scan_.codes_scored();
  }
  return {};
}

}  // namespace gorgeous
