#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "common/base/mutex.h"

namespace gorgeous::coordinator {

struct SearchPlan;

// A query that a client has asked, with all that decides its recall.
struct SampledQuery {
  struct Settings {
    std::uint32_t k = 0;
    double target_recall = 0;
    bool estimate_distances = false;
    std::optional<double> max_distance;
    // The filter's expression and parameters.
    std::optional<std::pair<std::string, std::string>> filter;

    bool operator==(const Settings&) const = default;
  };

  Settings settings;
  std::vector<float> vector;
};

// A random sample of one collection's recent queries. They are users' data, and are kept in memory
// only. Thread-safe.
class QuerySample {
 public:
  // Enough to tell a recall to about 0.005.
  static constexpr std::size_t kMaxQueries = 512;
  static constexpr std::size_t kMaxBytes = 4 << 20;
  static constexpr std::size_t kMaxBytesOfAll = 128 << 20;
  // A search with a longer filter is not sampled.
  static constexpr std::size_t kMaxFilterBytes = 64 << 10;

  // `bytes_of_all` counts what the samples of all collections hold.
  explicit QuerySample(std::shared_ptr<std::atomic<std::size_t>> bytes_of_all)
      : bytes_of_all_(std::move(bytes_of_all)) {}
  QuerySample(const QuerySample&) = delete;
  QuerySample& operator=(const QuerySample&) = delete;
  ~QuerySample() { *bytes_of_all_ -= bytes_; }

  // Offers the queries of a search. One without a target recall promises none, and is passed over.
  void Offer(const SearchPlan& plan);
  // Offers a query from a standby's sample.
  void Offer(SampledQuery query);

  // How many queries have been offered since the last Take.
  std::uint64_t offered() const { return offered_; }

  // Returns an even sample of those, filled up with the latest of the earlier samples.
  std::vector<SampledQuery> Take();
  // For a standby: returns only that even sample, and keeps nothing.
  std::vector<SampledQuery> Drain();

 private:
  // Counts an offer, and returns its place in `fresh_`, or kMaxQueries or more for none.
  std::uint64_t NextPlace() REQUIRES(mutex_);
  void Store(std::size_t place, SampledQuery query) REQUIRES(mutex_);
  void DropOldest() REQUIRES(mutex_);

  const std::shared_ptr<std::atomic<std::size_t>> bytes_of_all_;
  std::atomic<std::uint64_t> offered_ = 0;

  Mutex mutex_;
  std::vector<SampledQuery> fresh_ GUARDED_BY(mutex_);    // Since the last Take.
  std::vector<SampledQuery> earlier_ GUARDED_BY(mutex_);  // Latest first.
  std::size_t bytes_ GUARDED_BY(mutex_) = 0;
  std::mt19937_64 random_ GUARDED_BY(mutex_){1};
};

}  // namespace gorgeous::coordinator
