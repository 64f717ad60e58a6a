#include "shard/index/search/query_search.h"

#include <algorithm>

namespace gorgeous {

void QuerySearch::Start(const SegmentData& segment, std::span<const float> query,
                        const SearchOptions& options, const Effort& effort,
                        const QueryExtras& extras) {
  query_.Reset(segment, query, options, extras);
  effort_ = effort;
  codes_scanned_ = 0;
  status_ = {};
  failed_segment_ = &segment;
  reads_.Reset(segment.header);
  reranker_.Reset(query_);
  walk_.Reset(query_, effort);
  scan_.Reset();
  companions_.Reset(query_, extras.companions);
  if (!segment.has_graph()) return ScanCodes();
  // Companions mostly hold the points that replace the dead rows, and then make up for those.
  const std::uint64_t eligible = query_.eligible_rows() + companions_.eligible_rows();
  StartFirstStage(std::max(1.0, static_cast<double>(segment.header.rows) /
                                    static_cast<double>(std::max<std::uint64_t>(eligible, 1))));
}

// Starts a walk of this width, or runs a scan in its place and goes on to the re-ranking.
void QuerySearch::StartFirstStage(double width) {
  walking_ = query_.eligible == nullptr || !CodeScan::IsCheaperThanWalk(query_, effort_, width);
  if (walking_) return walk_.Start(width, companions_.PlanForWalk(effort_, width));
  effort_.rerank_margin = CodeScan::RerankMargin(query_, effort_);
  ScanCodes();
}

void QuerySearch::ScanCodes() {
  walking_ = false;
  const Result<std::span<const Candidate>> candidates = scan_.Run(query_, effort_);
  if (!candidates.ok()) return Fail(candidates.status());
  codes_scanned_ = scan_.codes_scored();
  Fail(companions_.Run(*candidates, {}));
  if (status_.ok()) StartReranking(*candidates);
}

void QuerySearch::StartReranking(std::span<const Candidate> candidates) {
  walking_ = false;
  reranker_.Start(candidates, effort_);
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
    } else {
      StartReranking(walk_.candidates());
    }
  }
}

void QuerySearch::Deliver(const BlockRequest& request, const std::byte* bytes) {
  reads_.Remove(request);
  const BlockView block(SegmentOf(request).header, *request.region, request.block(), bytes);
  FailAt(request, block.Verify());
  if (!status_.ok()) return;
  reranker_.UseVectors(request, block);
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
  if (!status_.ok()) return status_.In(failed_segment_->file.path());
  QueryResult result{
      .pages_read = reads_.pages_requested(),
      .codes_scored = walk_.codes_scored() + codes_scanned_ + companions_.codes_scored(),
      .graph_cache = walk_.cache_counts()};
  reranker_.Finish(result);
  return result;
}

}  // namespace gorgeous
