#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "common/base/background.h"
#include "coordinator/placement/router/centroid_router.h"

namespace gorgeous::coordinator {

// Makes a Router in two passes: it learns from a sample, and is calibrated on all rows as they are
// placed. For one thread at a time.
class RouterBuilder {
 public:
  struct Options {
    Space space;
    std::uint32_t shards = 0;
    std::uint64_t rows = 0;  // Of the whole collection.
    unsigned threads = 1;
    // Told the share of Learn that is done, several times a second. Its error ends the work.
    // Called on one thread, which is not Learn's caller.
    std::function<Status(double)> progress;
    Urgency urgency = Urgency::kLow;
    // Empty, or [n][dimension] of queries like those that users will ask, to calibrate with.
    std::span<const float> sample_queries;

    // Fewer would calibrate worse than rows do.
    bool has_enough_sample_queries() const {
      return sample_queries.size() / space.dimension >= 200;
    }
  };

  // The most centroids that such a collection should have.
  static std::uint64_t CentroidsFor(const Options& options);

  // How many rows Learn wants, drawn evenly from all. 0 if no router is worth having, or if
  // 256 MiB of floats cannot hold 32 rows a shard.
  static std::uint64_t SampleRows(const Options& options);

  // `sample` is [about SampleRows][dimension] in the space's element type, in any order. Returns
  // null if its rows are too few or too alike for balanced shards.
  static Result<std::unique_ptr<RouterBuilder>> Learn(const Options& options,
                                                      std::span<const std::byte> sample);

  virtual ~RouterBuilder() = default;

  // As Router::Place. Every row of the collection must pass through here once, best in
  // batches of a thousand or more.
  virtual Status Place(std::span<const float> rows, std::span<std::uint32_t> shards) = 0;

  // Takes a few tenths of a second.
  virtual std::shared_ptr<const Router> Finish() = 0;
};

}  // namespace gorgeous::coordinator
