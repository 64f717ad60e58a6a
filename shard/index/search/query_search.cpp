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
  companions_.Reset(query_, extras.companions);
  if (!segment.has_graph()) return ScanCodes();
  if (query_.eligible == nullptr) return StartFirstStage(1);
  StartFirstStage(static_cast<double>(segment.header.rows) /
                  std::max(query_.eligible->count(), 1U));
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
  StartReranking(*candidates, {});
}

// The arguments are those of CompanionScan::Run.
void QuerySearch::StartReranking(std::span<const Candidate> candidates,
                                 std::span<const std::uint32_t> nearest) {
  reranker_.Start(candidates, effort_);
  if (Status scanned = companions_.Run(candidates, nearest); !scanned.ok())
    return Fail(std::move(scanned));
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
    if (const std::optional<double> wider = walk_.Finish()) {
      StartFirstStage(*wider);
    } else {
      walking_ = false;
      StartReranking(walk_.candidates(), walk_.nearest());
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
