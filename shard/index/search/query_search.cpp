#include "shard/index/search/query_search.h"

#include <algorithm>

namespace gorgeous {

void QuerySearch::Start(const SegmentData& segment, std::span<const float> query,
                        const SearchOptions& options, const Effort& effort,
                        const QueryExtras& extras) {
  query_.Reset(segment, query, options, extras);
  familiar_effort_ = effort_ = effort;
  codes_scanned_ = 0;
  follows_lists_ = false;
  status_ = {};
  failed_segment_ = &segment;
  reads_.Reset(segment.header);
  reranker_.Reset(query_);
  walk_.Reset(query_);
  scan_.Reset();
  companions_.Reset(query_, extras.companions);
  has_final_effort_ = options.queue_size > 0 || !segment.has_graph() ||
                      !(segment.familiarity.is_known() || options.distrusts_calibration);
  // A calibration that has needed this much correction cannot be right about the error either.
  constexpr float kFactorOfDistrust = 2;
  if (options.distrusts_calibration ||
      (options.queue_size == 0 && options.factors.familiar >= kFactorOfDistrust))
    DistrustError();
  if (!segment.has_graph()) return ScanCodes(effort_);
  // Companions mostly hold the points that replace the dead rows, and then make up for those.
  const std::uint64_t eligible = query_.eligible_rows() + companions_.eligible_rows();
  least_width_ = std::max(1.0, static_cast<double>(segment.header.rows) /
                                   static_cast<double>(std::max<std::uint64_t>(eligible, 1)));
  // If familiar queries are this costly, a short walk first finds out whether this is one.
  constexpr std::uint32_t kShortQueue = 48;
  constexpr std::uint32_t kLeastSaving = 8;
  if (!has_final_effort_ && (options.distrusts_calibration ||
                             effort.queue_size >= kLeastSaving * (kShortQueue + options.k)))
    effort_ = {kShortQueue + options.k, effort.rerank_margin};
  StartFirstStage(least_width_);
}

void QuerySearch::DistrustError() {
  query_.trusts_error = query_.estimates = false;
  companions_.DistrustError();
}

// Starts a walk of this width, or runs a scan of clusters or of all codes in its place.
void QuerySearch::StartFirstStage(double width) {
  width_ = width;
  // Without a filter, a walk stays a walk if it is shallow, since that is what was calibrated, or
  // if the user has chosen its depth.
  const bool may_scan = query_.eligible != nullptr || (effort_.queue_size >= GraphWalk::kDeepWalk &&
                                                       query_.options->queue_size == 0);
  // A scan of clusters makes up for the rows that are not eligible in its own way.
  const bool has_clusters = query_.segment->has_clusters();
  if (has_clusters) width /= least_width_;
  walking_ = !may_scan || query_.hidden != kNoVertex ||
             !CodeScan::IsCheaperThanWalk(query_, effort_, width);
  if (!walking_) return ScanCodes({effort_.queue_size, CodeScan::RerankMargin(query_, effort_)});
  if (has_clusters) return ScanClusters(width);
  walk_.Start(effort_, width, companions_.PlanForWalk(effort_, width));
}

void QuerySearch::ScanClusters(double width) {
  walking_ = false;
  Fail(cluster_scan_.Run(query_, effort_, width));
  if (!status_.ok()) return;
  if (const auto wider = cluster_scan_.WidthToRetry())
    return StartFirstStage(*wider * least_width_);
  Fail(companions_.Run(cluster_scan_.candidates(), {}));
  if (!status_.ok()) return;
  if (ChooseEffort(cluster_scan_.candidates())) return StartFirstStage(width_);
  StartReranking(cluster_scan_.candidates(), effort_);
  follows_lists_ = query_.options->tuning.follows_lists;
}

void QuerySearch::ScanCodes(const Effort& effort) {
  walking_ = false;
  const Result<std::span<const Candidate>> candidates = scan_.Run(query_, effort);
  if (!candidates.ok()) return Fail(candidates.status());
  codes_scanned_ += scan_.codes_scored();
  Fail(companions_.Run(*candidates, {}));
  if (!status_.ok()) return;
  if (ChooseEffort(*candidates)) return StartFirstStage(width_);
  StartReranking(*candidates, effort);
}

// Returns how unfamiliar the candidates show the query to be, from 0 to 1.
float QuerySearch::UnfamiliarityOf(std::span<const Candidate> candidates) const {
  const SegmentData& segment = *query_.segment;
  const float kth = companions_.KthEstimate(candidates) - query_.estimate_bias;
  const float wanted = std::min(kth, query_.bound);
  const float unit = EstimateError::BiasUnit(segment.header.metric, query_.norm);
  // With fewer than k eligible rows all are found, and with a product of 0 all tie.
  if (std::isinf(wanted) || unit == 0) return 0;
  const float error = query_.ErrorDeviation(wanted);
  return segment.familiarity.Unfamiliarity(query_.options->k * least_width_,
                                           (wanted - error) / unit, (kth + error) / unit);
}

// Chooses the query's effort by its first candidates. Returns whether those fall short of that, so
// that the first stage must be run again.
bool QuerySearch::ChooseEffort(std::span<const Candidate> candidates) {
  // A smaller rise of the queue is not worth another walk.
  constexpr double kLeastRise = 1.25;
  // However easy the unfamiliar queries so far have been, the next may be of another kind.
  constexpr double kLeastShareOfCautious = 0.25;
  if (std::exchange(has_final_effort_, true)) return false;
  const SearchOptions& options = *query_.options;
  Effort chosen = familiar_effort_;
  const float unfamiliarity = options.distrusts_calibration ? 1 : UnfamiliarityOf(candidates);
  const bool is_unfamiliar = unfamiliarity >= 0.5F;
  if (unfamiliarity > 0) {
    Effort cautious = Effort::Cautious(options.k, options.target_recall);
    // Data that is hard for familiar queries is hard for the others too.
    const double calibrated = familiar_effort_.queue_size / options.factors.familiar;
    const double factor = (1 + calibrated / cautious.queue_size) * options.factors.unfamiliar;
    cautious = cautious.Scaled(std::max(factor, kLeastShareOfCautious));
    // The rows that a wider retry had to pass through need no more than the usual care.
    cautious.queue_size = std::max<double>(cautious.queue_size * least_width_ / width_,
                                           std::min(cautious.queue_size, 3 * options.k));
    chosen = Effort::Between(chosen, cautious, unfamiliarity);
    chosen.termination_slack = 0;
  }
  if (!is_unfamiliar && chosen.queue_size < kLeastRise * effort_.queue_size) return false;
  chosen.queue_size = std::max(chosen.queue_size, effort_.queue_size);
  effort_ = chosen;
  if (is_unfamiliar) {
    query_.is_unfamiliar = true;
    DistrustError();
  }
  return true;
}

void QuerySearch::StartReranking(std::span<const Candidate> candidates, const Effort& effort) {
  walking_ = false;
  reranker_.Start(candidates, effort);
  for (const CompanionScan::Found& found : companions_.found())
    reranker_.AddCompanion(found.query, found.candidates, companions_.rerank_margin());
}

bool QuerySearch::Advance(std::vector<BlockRequest>& requests) {
  const std::size_t requested_before = reads_.size();
  if (walking_ && status_.ok()) Walk();
  if (!walking_ && status_.ok() && reads_.empty()) reranker_.Advance(reads_);
  for (const BlockRequest& request : reads_.oldest_first().subspan(requested_before)) {
    requests.push_back(request);
  }
  return reads_.empty();
}

// Returns when the walk fails, or waits for blocks, or the first stage is over.
void QuerySearch::Walk() {
  while (walking_) {
    walk_.Advance(reads_);
    if (!walk_.status().ok()) return Fail(walk_.status());
    if (!reads_.empty()) return;
    walk_.Finish();
    Fail(companions_.Run(walk_.candidates(), walk_.nearest()));
    if (!status_.ok()) return;
    if (const auto wider = walk_.WidthToRetry(companions_.CountWithin(walk_.reach()))) {
      StartFirstStage(*wider);
    } else if (ChooseEffort(walk_.candidates())) {
      StartFirstStage(width_);
    } else {
      StartReranking(walk_.candidates(), effort_);
    }
  }
}

void QuerySearch::Deliver(const BlockRequest& request, const std::byte* bytes) {
  reads_.Remove(request);
  const BlockView block(SegmentOf(request).header, *request.region, request.block(), bytes);
  FailAt(request, block.Verify());
  if (!status_.ok()) return;
  reranker_.UseVectors(request, block);
  if (follows_lists_ && request.segment == 0) {
    Fail(cluster_scan_.UseLists(block));
    reranker_.ReplaceCandidates(cluster_scan_.candidates());
  }
  if (!walking_) return;
  walk_.UseLists(request, block);
  if (!walk_.status().ok()) Fail(walk_.status());
}

void QuerySearch::Abandon(const BlockRequest& request, Status error) {
  reads_.Remove(request);
  FailAt(request, std::move(error));
}

void QuerySearch::FailAt(const BlockRequest& request, Status error) {
  if (status_.ok() && !error.ok()) failed_segment_ = &SegmentOf(request);
  Fail(std::move(error));
}

void QuerySearch::Fail(Status error) {
  if (status_.ok()) status_ = std::move(error);
}

Result<QueryResult> QuerySearch::Finish() {
  codes_scanned_ += cluster_scan_.TakeCodesScored();
  if (!status_.ok()) return status_.In(failed_segment_->file.path());
  QueryResult result{
      .pages_read = reads_.pages_requested(),
      .codes_scored = walk_.codes_scored() + codes_scanned_ + companions_.codes_scored(),
      .graph_cache = walk_.cache_counts(),
      .unfamiliar = query_.is_unfamiliar};
  reranker_.Finish(result);
  return result;
}

}  // namespace gorgeous
