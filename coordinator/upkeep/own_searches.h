#pragma once

#include <span>
#include <vector>

#include "coordinator/query/query_sample.h"
#include "coordinator/query/searcher.h"

namespace gorgeous::coordinator {

// Runs the searches that the cluster makes of its own accord, at low priority, and adds up what
// they cost. For one task at a time.
class OwnSearches {
 public:
  // Each query's hits, with their keys and shards, and the shards that it asked.
  struct Answer {
    MergedResults::Query found;
    std::vector<std::int32_t> shards;
  };

  // How a search departs from a client's.
  enum class Mode : std::uint8_t {
    kAsClients,  // Not at all.
    kEveryShard,
    kExact,
    // A search of every shard that is far deeper than any target needs, and trusts no calibration.
    kNearlyExact,
  };

  OwnSearches(const Cluster& cluster, Searcher& searcher)
      : cluster_(cluster), searcher_(searcher) {}

  // `queries` is [n][dimension], and goes out in one request. The collection's own correction is
  // ignored in favour of `correction`.
  Task<Result<std::vector<Answer>>> Search(const CollectionPtr& collection,
                                           const SampledQuery::Settings& settings,
                                           std::span<const float> queries, Mode mode,
                                           const RecallCorrection& correction);

  // An estimate of the CPU time that nodes have spent on all those, by the codes and pages they
  // took.
  Clock::duration work() const { return std::chrono::duration_cast<Clock::duration>(work_); }

 private:
  const Cluster cluster_;
  Searcher& searcher_;
  std::chrono::duration<double, std::micro> work_{0};
};

}  // namespace gorgeous::coordinator
