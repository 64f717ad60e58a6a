#pragma once

#include <atomic>
#include <map>
#include <memory>

#include "common/base/mutex.h"
#include "coordinator/catalog/catalog.h"
#include "coordinator/query/query_sample.h"
#include "coordinator/query/rest_gate.h"

namespace gorgeous::coordinator {

// What clients have lately done with one collection, for the work that follows it in the
// background. None of it is stored. Thread-safe.
struct Activity {
  explicit Activity(std::shared_ptr<std::atomic<std::size_t>> sampled_bytes)
      : queries(std::move(sampled_bytes)) {}

  std::uint64_t writes() const { return points_changed + payloads_set; }

  QuerySample queries;
  // These only rise.
  std::atomic<std::uint64_t> points_changed = 0;  // By upserts and deletes.
  std::atomic<std::uint64_t> payloads_set = 0;
  // A rebuild has brought sample queries that the router has not yet been calibrated on.
  std::atomic<bool> has_new_sample_queries = false;

  std::atomic<bool> is_relocating = false;
  // Cheap searches have a gate of their own, so that they go on while a relocation waits for the
  // costly ones and for deletes by filter.
  const std::shared_ptr<RestGate> cheap_calls = std::make_shared<RestGate>();
  const std::shared_ptr<RestGate> costly_calls = std::make_shared<RestGate>();
};

// The Activity of each collection. Thread-safe.
class Activities {
 public:
  Activities();

  // Takes no lock if the calling thread has lately asked for this collection.
  std::shared_ptr<Activity> Of(const Collection& collection);
  // Forgets those of the collections that are gone, and with them their sampled queries.
  void ForgetDropped(const Catalog& catalog);

 private:
  const std::uint64_t serial_;  // Tells it from the others in this process.
  const std::shared_ptr<std::atomic<std::size_t>> sampled_bytes_ =
      std::make_shared<std::atomic<std::size_t>>(0);
  Mutex mutex_;
  std::map<std::int64_t, std::shared_ptr<Activity>> by_id_ GUARDED_BY(mutex_);
};

// Erases the entries, by a collection's id, of the collections that `view` does not have.
template <typename Map>
void EraseDropped(const ClusterView& view, Map& by_id) {
  Map kept;
  for (const auto& [name, collection] : view.collections())
    kept.insert(by_id.extract(collection->id));
  by_id = std::move(kept);
}

}  // namespace gorgeous::coordinator
