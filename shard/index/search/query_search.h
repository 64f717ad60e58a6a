#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "shard/index/search/candidate_queue.h"
#include "shard/index/search/frontier.h"
#include "shard/index/search/top_hits.h"
#include "shard/index/search_engine.h"
#include "shard/index/segment_data.h"

namespace gorgeous {

inline constexpr std::uint32_t kNoNode = ~0U;

// A block that a search wants, for the sake of `node`.
struct BlockRequest {
  const Region* region = nullptr;
  std::uint32_t node = 0;

  std::uint32_t block() const { return region->BlockOf(node); }
};

// One query's two-stage search: a walk over the graph on codes, then a re-ranking on exact
// vectors. It does no I/O. Its owner calls Advance, reads the blocks that this asks for, hands each
// to Deliver, and calls Advance again. Reusing the object for the next query saves its allocations.
class QuerySearch {
 public:
  // `segment` and `options` outlive the search. The `hidden` node is treated as absent.
  void Start(const SegmentData& segment, std::span<const float> query, const SearchOptions& options,
             const Effort& effort, std::uint32_t hidden = kNoNode);

  // After Start: candidates that are surely farther than `distance` are left unread.
  void Bound(float distance) { bound_ = distance; }

  // Works until it needs blocks, and appends those to `requests`. Returns whether it is done.
  bool Advance(std::vector<BlockRequest>& requests);

  // `bytes` is the block as read, which is verified here.
  void Deliver(const BlockRequest& request, const std::byte* bytes);

  // Ends the search: Advance returns true as soon as no requested block is outstanding.
  void Fail(Status error);
  // Stands in for Deliver when the block could not be read.
  void Abandon(const BlockRequest& request, Status error);

  Result<QueryResult> Finish();

 private:
  // A candidate for the result, by exact distance or, with a node, by estimate.
  struct Ranked {
    float distance;
    std::uint32_t unread_node;
  };

  void SwapSpareSet();
  void StartWalk(double width);
  void Navigate();
  void Walk();
  void ExpandCachedCandidates();
  std::size_t WalkDepth();
  void RequestLists();
  void Expand(std::uint32_t node, PackedList list);
  void Meet(std::uint32_t node);
  void ScoreFrontier(bool all);
  void UseLists(const BlockRequest& request, const BlockView& block);

  void StartFiltered(double width);
  void ScanAdmittedCodes();
  // Returns false if it has started the first stage again.
  bool EndFilteredWalk();

  void Rerank();
  void RankCandidates();
  bool ResolveTopK();
  bool ResolveDoubtful();
  bool ResolveBoundary();
  float Deviation(float distance) const;
  bool Resolve(std::uint32_t node);
  void UseVector(std::uint32_t node, std::int64_t id, const std::byte* vector);

  void Request(const BlockRequest& request);
  void Settle(const BlockRequest& request);
  bool UsesWholeBlocks() const { return segment_->header.layout != Layout::kFlat; }

  const SegmentData* segment_ = nullptr;
  const SearchOptions* options_ = nullptr;
  std::vector<BlockRequest>* requests_ = nullptr;  // During Advance.
  Effort effort_;
  const RowSet* admitted_ = nullptr;
  std::uint32_t hidden_ = kNoNode;
  float bound_ = 0;
  std::size_t k_ = 0;
  // The walk looks for `width_` times as many rows, so that k of them are admitted.
  double width_ = 1;
  std::size_t walk_k_ = 0;
  // Bounds on how many of the nearest candidates are expanded.
  std::size_t least_depth_ = 0;
  std::size_t most_depth_ = 0;
  std::size_t least_candidates_ = 0;
  double uncached_share_ = 0;

  bool estimates_ = false;
  bool walking_ = false;
  Status status_;
  QueryResult result_;

  std::vector<float> query_;
  float query_norm_ = 0;
  float estimate_bias_ = 0;
  PreparedQuery prepared_;

  CandidateQueue queue_;
  NodeSet met_;
  Frontier frontier_;
  NodeSet resolved_;  // Nodes whose exact distance is known.
  TopHits exact_;
  std::vector<BlockRequest> outstanding_;
  std::vector<Ranked> ranking_;
  std::vector<std::uint32_t> entries_;
  std::vector<float> widened_;
};

}  // namespace gorgeous
