#pragma once

#include <vector>

#include "coordinator/query/activity.h"
#include "coordinator/upkeep/correction.h"
#include "coordinator/upkeep/own_searches.h"

namespace gorgeous::coordinator {

// Scores a sample of queries: it asks each as its client did, and compares the hits with the true
// neighbours. Those come from an exact search where one pass over the shards serves enough queries,
// and otherwise from a nearly exact one. For one task at a time.
class RecallMeter {
 public:
  // `searches` and `activity` outlive it. With `is_written`, writes are expected meanwhile.
  RecallMeter(OwnSearches& searches, CollectionPtr collection, std::uint64_t points,
              const Activity& activity, bool is_written, std::vector<SampledQuery> sample);

  // Leaves out the queries that have no neighbour, or that are no longer valid. A later call uses
  // the same true neighbours, unless points have changed.
  Task<Result<std::vector<QueryScore>>> Score(const RecallCorrection& correction);

 private:
  // Queries with equal settings, which go out together.
  struct Batch {
    SampledQuery::Settings settings;
    std::vector<float> queries;
    bool is_exact = false;
    std::vector<OwnSearches::Answer> truth;  // Empty until it is first needed.
    std::uint64_t writes = 0;                // The activity's count when that was asked for.
  };

  bool IsOutdated(const Batch& batch) const;

  OwnSearches& searches_;
  const CollectionPtr collection_;
  const std::uint64_t points_;
  const Activity& activity_;
  std::vector<Batch> batches_;
};

}  // namespace gorgeous::coordinator
