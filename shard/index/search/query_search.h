#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/search/cluster_scan.h"
#include "shard/index/search/code_scan.h"
#include "shard/index/search/companion_scan.h"
#include "shard/index/search/graph_walk.h"
#include "shard/index/search/pending_reads.h"
#include "shard/index/search/query.h"
#include "shard/index/search/reranker.h"

namespace gorgeous {

// Searches one segment for one query, in two stages. The first finds candidates by their codes,
// with a GraphWalk, a ClusterScan or a CodeScan, and then those of any companions with a
// CompanionScan. In the second, a Reranker gives the best candidates exact distances.
//
// If the candidates show that the query is unfamiliar (see Familiarity), the first stage is run
// again with more effort.
//
// It does no I/O itself, so one thread can interleave many searches. Its owner drives it:
//
//   search.Start(segment, query, options, effort);
//   while (!search.Advance(requests)) {
//     // Begin to read the new requests, and pass each block that arrives to Deliver.
//   }
//   return search.Finish();
//
// For one thread at a time, and not to be moved between Start and Finish. Reusing the object for
// the next query saves its allocations.
class QuerySearch {
 public:
  // `segment` has codes, and it and `options` outlive the search.
  void Start(const SegmentData& segment, std::span<const float> query, const SearchOptions& options,
             const Effort& effort, const QueryExtras& extras = {});

  // Works until it needs blocks, and appends those to `requests`. Returns whether it is done.
  bool Advance(std::vector<BlockRequest>& requests);

  // The segment that a block is to be read from.
  const SegmentData& SegmentOf(const BlockRequest& request) const {
    return *(request.segment == 0 ? query_ : companions_.found()[request.segment - 1].query)
                .segment;
  }

  // Hands over a requested block, which is verified here. `bytes` may be reused after the call.
  void Deliver(const BlockRequest& request, const std::byte* bytes);

  // Takes the place of Deliver when the block could not be read, and fails the search.
  void Abandon(const BlockRequest& request, Status error);

  // Fails the search, unless `error` is OK. Each requested block must still be delivered or
  // abandoned before Advance returns true.
  void Fail(Status error);

  // Returns the hits or the first error, once Advance has returned true.
  Result<QueryResult> Finish();

 private:
  void DistrustError();
  void StartFirstStage(double width);
  void ScanCodes(const Effort& effort);
  void ScanClusters(double width);
  void Walk();
  void FailAt(const BlockRequest& request, Status error);
  float UnfamiliarityOf(std::span<const Candidate> candidates) const;
  bool ChooseEffort(std::span<const Candidate> candidates);
  void StartReranking(std::span<const Candidate> candidates, const Effort& effort);

  Query query_;
  Effort familiar_effort_;
  Effort effort_;           // That of the latest first stage, as is the width.
  double least_width_ = 1;  // What the share of eligible rows calls for.
  double width_ = 1;
  bool has_final_effort_ = false;
  bool walking_ = false;        // False once the re-ranking has started.
  bool follows_lists_ = false;  // Whether `cluster_scan_` has the candidates, and adds to them.
  std::uint32_t codes_scanned_ = 0;
  Status status_;
  const SegmentData* failed_segment_ = nullptr;  // The one that an error is to name.
  PendingReads reads_;
  Reranker reranker_;
  CodeScan scan_;
  ClusterScan cluster_scan_;
  CompanionScan companions_;
  GraphWalk walk_;
};

}  // namespace gorgeous
