#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/metrics/metrics.h"
#include "gen/shard_types.h"
#include "shard/index/search_engine.h"
#include "shard/server/disk_meter.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// Makes the report of the node's replicas and health that heartbeats carry to the coordinator.
// Thread-safe; only the constructor touches the disk.
class Reporter {
 public:
  Reporter(store::Store& store, const SearchEngine& engine);

  // The coordinator compares these two with those of its last report, to see whether it needs a new
  // one.
  std::int64_t run_id() const { return run_id_; }
  std::int64_t revision() const { return store_.changes() + disk_.reading()->revision; }

  internal::NodeReport Report() const;
  // Sets the gauges that hold the report's totals.
  void Sample(Metrics& metrics) const;

 private:
  const store::Store& store_;
  const SearchEngine& engine_;
  const std::int64_t run_id_;
  const bool folder_has_direct_io_;
  DiskMeter disk_;
};

}  // namespace gorgeous::node
