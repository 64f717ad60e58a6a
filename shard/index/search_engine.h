#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "common/vector/hit.h"
#include "common/vector/row_set.h"
#include "shard/index/segment.h"
#include "shard/index/tuning.h"

namespace gorgeous {

struct SearchOptions {
  std::uint32_t k = 10;  // From 1 to kMaxK.
  // Effort: `exact` if set, else `queue_size` if above 0, else `target_recall`, in (0, 1].
  double target_recall = 0.95;
  std::uint32_t queue_size = 0;  // At most kMaxQueueSize; raised to k if below it.
  bool exact = false;
  // Read only the candidates whose place in the top k is in doubt.
  bool estimate_distances = false;
  std::chrono::steady_clock::time_point deadline = std::chrono::steady_clock::time_point::max();
  // Once it is true, the deadline counts as past. Must live until the task is done.
  const std::atomic<bool>* abandoned = nullptr;
  // Only these nodes can be hits. Null admits all.
  std::shared_ptr<const RowSet> admitted;
  SearchTuning tuning;

  Status CheckDeadline() const {
    if (abandoned != nullptr && *abandoned) {
      return Error(Code::kDeadlineExceeded, "the search's sender no longer waits");
    }
    if (std::chrono::steady_clock::now() < deadline) return {};
    return Error(Code::kDeadlineExceeded, "the search ran past its deadline");
  }
};

struct CacheCounts {
  std::uint32_t hits = 0;
  std::uint32_t misses = 0;
};

struct QueryResult {
  std::vector<Hit> hits;  // Sorted; k of them, unless fewer are admitted or within the bound.
  // 4 KiB pages. The queries of one exact search share its pages between them.
  std::uint32_t pages_read = 0;
  std::uint32_t codes_scored = 0;
  CacheCounts graph_cache;
  CacheCounts vector_cache;
  bool estimated = false;  // Whether some distance in `hits` is an estimate.
};

struct SearchTask {
  std::shared_ptr<const Segment> segment;
  std::vector<float> queries;  // Whole rows of the segment's dimension, passed by CheckVectors.
  SearchOptions options;
  // Runs once, on an engine thread or inside Submit, with one result a query. Must not block.
  std::function<void(Result<std::vector<QueryResult>>)> done;
  // Empty, or for each query a distance past which hits are of no use, and so need not be read.
  std::vector<float> bounds;
};

class BlockReader;

struct EngineOptions {
  unsigned threads = 0;  // 0 is every core.
  bool use_io_uring = true;
  // Tasks beyond this many waiting queries are refused as overloaded.
  std::size_t max_waiting_queries = 65536;
  // Lets tests put faults between a worker and its disk.
  std::function<std::unique_ptr<BlockReader>(std::unique_ptr<BlockReader>)> wrap_reader;
};

// The threads that search a process's segments. Each has its own ring and interleaves several
// queries on it. Thread-safe.
class SearchEngine {
 public:
  explicit SearchEngine(const EngineOptions& options);
  // Finishes every submitted task first.
  ~SearchEngine();

  void Submit(SearchTask task);

  // Submits and waits.
  Result<std::vector<QueryResult>> Search(std::shared_ptr<const Segment> segment,
                                          std::vector<float> queries, const SearchOptions& options);

  // Those that no worker has begun.
  std::size_t waiting_queries() const;

  // Empty while blocks are read through io_uring; otherwise why pread threads do it.
  const std::string& fallback_reason() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace gorgeous
