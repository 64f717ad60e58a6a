#pragma once

// How to search segments: submit a SearchTask to the process's SearchEngine. docs/index.md explains
// the algorithm.

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/base/background.h"
#include "common/base/deadline.h"
#include "common/vector/effort_factors.h"
#include "common/vector/hit.h"
#include "common/vector/row_set.h"
#include "shard/index/overlay.h"
#include "shard/index/segment.h"
#include "shard/index/tuning.h"

namespace gorgeous {

struct SearchOptions {
  std::uint32_t k = 10;  // From 1 to kMaxK.
  // The first of these that applies decides how hard the search tries: `exact` if set, `queue_size`
  // if above 0, and `target_recall`, which is in (0, 1].
  double target_recall = 0.95;
  std::uint32_t queue_size = 0;  // At most kMaxQueueSize; raised to k if below it.
  bool exact = false;
  // Treats every query as unfamiliar, and so relies on no calibration. With a target near 1 that
  // stands in for an exact search, at a cost that hardly grows with the rows.
  bool distrusts_calibration = false;
  EffortFactors factors;  // They apply to a target recall only.
  // Lets hits have estimated distances. Only the candidates that might fall on either side of the
  // k-th are then read.
  bool estimate_distances = false;
  // Lets a query's bound (see SearchTask) end its walk early, as its own k-th distance does. This
  // is for a shard's small segments, which mostly have only a hit or two within the bound.
  bool bound_ends_walk = false;
  Deadline deadline;
  // The eligible set: the vertices that may be hits, such as the rows that are not deleted and pass
  // a filter. Null stands for all.
  std::shared_ptr<const RowSet> eligible;
  SearchTuning tuning;
};

struct CacheCounts {
  std::uint32_t hits = 0;
  std::uint32_t misses = 0;
};

struct QueryResult {
  // Sorted; k of them, unless fewer are eligible or within the bound. With companions, others that
  // tie with the k-th may follow, since the ids of different segments may not tell their order.
  std::vector<Hit> hits;
  // With companions, the segment of each hit: 0 for the task's own, and 1 for its first companion.
  std::vector<std::uint8_t> segment_of_hit;
  // In pages of 4 KiB. The queries of one exact search divide its pages between them.
  std::uint32_t pages_read = 0;
  std::uint32_t codes_scored = 0;
  CacheCounts graph_cache;
  CacheCounts vector_cache;
  bool estimated = false;   // Whether some distance in `hits` is an estimate.
  bool unfamiliar = false;  // Whether it had mostly the effort of an unfamiliar query.
};

struct SharedPreparation;

// Lets the tasks that have the same queries, for segments with the same quantizer, prepare each
// query only once. Null if the queries are too many to keep.
std::shared_ptr<SharedPreparation[]> SharePreparation(const Segment& segment, std::size_t queries);

// Whether such a search picks candidates by their codes. If not, it reads the whole segment.
bool SearchesByCodes(const Segment& segment, const SearchOptions& options);

// A segment without a graph that is searched together with another, whose quantizer it shares. The
// candidates of both are ranked together, so only those that may be hits overall are read.
struct Companion {
  static constexpr std::size_t kMaxPerTask = 63;

  std::shared_ptr<const Segment> segment;
  std::shared_ptr<const RowSet> eligible;  // Null for all.
  std::shared_ptr<const Overlay> overlay;  // Null, or one over the task's own segment.
};

// Whether a search of `leader` with these options can have `segment` as a companion.
bool CanAccompany(const Segment& leader, const Segment& segment, const SearchOptions& options);

// A batch of queries for one segment.
struct SearchTask {
  std::shared_ptr<const Segment> segment;
  std::vector<float> queries;  // Whole rows of the segment's dimension, valid by CheckVectors.
  SearchOptions options;
  // Runs once, on an engine thread or inside Submit, with a result for each query. Must not block.
  std::function<void(Result<std::vector<QueryResult>>)> done;
  // Either empty, or a bound for each query: the distance past which the caller has no use for
  // hits, which then need not be read.
  std::vector<float> bounds;
  // Tasks with different keys, such as those of different collections, take turns.
  std::int64_t key = 0;
  // Costly tasks have threads of their own, of a lower priority. The engine counts a scan of a
  // segment that has codes as costly whatever this says.
  Cost cost = Cost::kCheap;
  std::shared_ptr<SharedPreparation[]> preparation;  // Null, or from SharePreparation.
  std::vector<Companion> companions;  // If there are any, all the segments need SearchesByCodes.
  // Lets it go to one worker with the other tasks that are submitted under one DeferredWork. That
  // is not for the tasks of one request, which should run side by side.
  bool may_share_wake_up = false;
};

class BlockReader;

struct EngineOptions {
  unsigned threads = 0;  // For each kind of search. 0 is every core.
  bool use_io_uring = true;
  // Limits the waiting queries of each key and cost, as FitsFairShare describes.
  std::size_t max_waiting_queries = 65536;
  // Lets tests put faults between a worker and its disk.
  std::function<std::unique_ptr<BlockReader>(std::unique_ptr<BlockReader>)> wrap_reader;
};

// Runs the searches of all segments in a process, on pools of threads. Each thread for graph
// searches has its own io_uring ring and interleaves several queries on it. Thread-safe.
class SearchEngine {
 public:
  explicit SearchEngine(const EngineOptions& options);
  // Finishes every submitted task first.
  ~SearchEngine();

  // Queues the task without blocking. Every outcome, even a refusal, goes to its `done`.
  void Submit(SearchTask task);

  // Submits a task and blocks until it is done.
  Result<std::vector<QueryResult>> Search(std::shared_ptr<const Segment> segment,
                                          std::vector<float> queries, const SearchOptions& options);

  // The number of queries that no worker has started, not counting exact searches.
  std::size_t waiting_queries() const;

  // Empty while blocks are read through io_uring; otherwise why pread threads do it.
  const std::string& fallback_reason() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace gorgeous
