#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <thread>

#include "common/base/mutex.h"
#include "common/process/stop_signal.h"
#include "shard/store/store.h"

namespace gorgeous::node {

// Measures the node's use of its disk, about once a second. It has a thread of its own, so that
// heartbeats and metrics can give the last figures without waiting for the disk. Thread-safe.
class DiskMeter {
 public:
  struct Reading {
    std::uint64_t folder_bytes = 0;           // Of the whole data folder.
    std::optional<std::uint64_t> free_bytes;  // Unset if the file system does not say.
    // What each replica has in RocksDB: its log, and its segments' records.
    std::map<store::ReplicaKey, std::uint64_t> record_bytes;
    // Rises when some figure has changed by more than a hundredth. Until then the figures stay as
    // they are, so that a busy disk does not make the node send a report with every heartbeat.
    std::int64_t revision = 0;
  };

  // Takes the first reading before it returns.
  explicit DiskMeter(store::Store& store);
  ~DiskMeter() { stop_.Raise(); }

  std::shared_ptr<const Reading> reading() const;

 private:
  Reading Measure();
  void Run();

  store::Store& store_;
  mutable Mutex mutex_;
  std::shared_ptr<const Reading> reading_ GUARDED_BY(mutex_);
  StopSignal stop_;
  std::jthread thread_;
};

}  // namespace gorgeous::node
